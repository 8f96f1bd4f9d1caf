"""The language in which rules are declared and shown. It knows no table, and runs nothing."""

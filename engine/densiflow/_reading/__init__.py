"""The one way from bytes to a table."""

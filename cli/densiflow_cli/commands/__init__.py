"""The commands and their flags. Imports are late, so that `--help` is instant."""

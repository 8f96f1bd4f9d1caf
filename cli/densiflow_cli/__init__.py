"""The `densiflow` command. Its commands and flags are public; its Python names are not."""

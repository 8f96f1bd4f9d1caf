"""The one way from bytes to a table."""

from densiflow._reading.long_files import long_file
from densiflow._reading.read import as_table, is_file

__all__ = ["as_table", "is_file", "long_file"]

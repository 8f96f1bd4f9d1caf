"""One column's law given other columns."""

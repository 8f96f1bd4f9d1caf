"""The law of a whole row, as a product of each column's law given those before it."""

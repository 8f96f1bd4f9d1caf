"""A learned law for each column, given any of the others."""

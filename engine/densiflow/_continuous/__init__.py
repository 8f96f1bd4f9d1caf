"""Densities of numbers: the maps of the papers, what is built of them, and its integrals."""

"""Small neural networks, one for each column and fold, as conditionals."""

"""What `outliers`, `impute`, `predict` and `synthesize` do."""

"""What a distribution says of some rows, and of itself: outlier scores and the report."""

"""The one table that every source becomes."""

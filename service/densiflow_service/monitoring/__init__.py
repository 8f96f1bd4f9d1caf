"""Counts the rows that callers send to monitored models, and judges them window by window."""

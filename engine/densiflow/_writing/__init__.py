"""Writes tables as files, in the way that their source was written."""

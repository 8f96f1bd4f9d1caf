"""Tools that need no fitted model."""

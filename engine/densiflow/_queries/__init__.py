"""Questions to a fitted model, in the user's names and units."""

"""From a user's table to the standardised rows that every method fits."""

"""What each column is, and so how its cells become floats and come back."""

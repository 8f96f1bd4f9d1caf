"""One column at a time: its encoder, and its own law."""

"""From a table to a model: `fit`, `compare` and `cluster`."""

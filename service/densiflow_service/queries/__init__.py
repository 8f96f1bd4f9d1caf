"""Questions to a model: their routes, their schemas and their encodings."""

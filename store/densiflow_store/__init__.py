"""Datasets, models, aliases and jobs at rest; the queue; settings. Not a public interface."""

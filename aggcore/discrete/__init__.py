"""Models in discrete time."""

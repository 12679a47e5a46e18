"""Non-negative matrices: graph structure, Perron vectors and contraction."""

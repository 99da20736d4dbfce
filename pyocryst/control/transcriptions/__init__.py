"""A DAE model over the horizon: collocation and shooting."""

"""Training neural networks."""

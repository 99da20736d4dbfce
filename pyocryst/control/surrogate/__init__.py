"""A surrogate over the horizon."""

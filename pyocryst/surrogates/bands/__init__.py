"""Error bands around a surrogate's prediction."""

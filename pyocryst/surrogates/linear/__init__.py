"""Subspace identification of linear models."""

"""Orthogonal collocation on finite elements."""

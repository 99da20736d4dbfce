"""Solving NLPs."""

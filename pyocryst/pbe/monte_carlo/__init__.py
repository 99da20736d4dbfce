"""Weighted constant-number Monte Carlo."""

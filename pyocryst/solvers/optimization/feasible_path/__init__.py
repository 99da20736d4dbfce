"""Optimisation in the decisions alone, where every iterate is a simulation."""

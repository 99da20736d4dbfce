"""Fitting a case's parameters to tables of experiments."""

"""Integrating a DAE in time."""

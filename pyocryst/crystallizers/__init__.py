"""IDAES unit models."""

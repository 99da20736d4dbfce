"""Finite volumes, also called the method of classes."""

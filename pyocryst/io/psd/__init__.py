"""Particle size distributions from sizers and sieves."""

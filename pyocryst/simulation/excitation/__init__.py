"""Exciting a plant with random inputs, for training data."""

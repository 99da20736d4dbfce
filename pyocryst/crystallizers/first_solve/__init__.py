"""The steps of `initialize`."""

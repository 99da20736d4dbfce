"""Parameter fitting and state estimation."""

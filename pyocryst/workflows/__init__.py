"""What the commands do: run, fit, sample, campaign and compare."""

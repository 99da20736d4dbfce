"""Control up to the end of a batch: a shrinking horizon, final terms, and a free final time."""

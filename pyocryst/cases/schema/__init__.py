"""The tables of a case file and their fields. Nothing here builds a model."""

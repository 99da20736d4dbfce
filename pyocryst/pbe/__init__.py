"""Population balance methods, one file each, and the seeds and grids that they share."""

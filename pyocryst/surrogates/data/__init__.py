"""Records for training: reading, resampling and splitting them."""

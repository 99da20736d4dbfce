"""What restricts the inputs: bounds that vary in time, and relations between them."""

"""The phenomena of a crystallizer, one to a file. Each gives the rates at which it changes a compartment's amounts."""

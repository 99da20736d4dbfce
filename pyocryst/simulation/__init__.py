"""The plant: steps any Pyomo DAE model through time."""

"""Translating Pyomo models to CasADi's expression graphs."""

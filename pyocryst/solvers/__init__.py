"""Pyomo to IPOPT and SUNDIALS, in-process. The only folder that imports casadi."""

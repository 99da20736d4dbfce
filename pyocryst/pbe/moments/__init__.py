"""The standard and the quadrature method of moments."""

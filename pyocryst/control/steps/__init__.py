"""The solvers of a control step, behind one interface."""

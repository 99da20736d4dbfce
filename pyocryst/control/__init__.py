"""Objectives and limits, the optimal control problem, and the receding-horizon driver."""

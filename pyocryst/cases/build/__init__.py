"""What turns a checked case into models: the flowsheet, the goal, controllers and estimators."""

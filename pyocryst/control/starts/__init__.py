"""Where the solves of a control step start, and the plan that they keep in hand."""

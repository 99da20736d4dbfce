"""Any feed-forward network: its normal form, its derivatives and its place in a Pyomo model."""

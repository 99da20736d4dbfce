"""Materials: formulas, solubility and kinetics."""

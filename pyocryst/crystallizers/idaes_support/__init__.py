"""What lets IDAES's own units, reports and initializers work with slurry."""

"""The case-file schema, and building models, plants and controllers from it."""

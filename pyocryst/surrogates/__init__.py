"""Data-driven models: training, ONNX files, and embedding in Pyomo through OMLT."""

"""Reading and writing networks as ONNX files."""

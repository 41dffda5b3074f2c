"""Load the networks from the bundled ONNX graphs and the pretrained encoders' weights."""

"""Small convolutional networks, which `training/` makes and onnxruntime runs."""

"""One ONNX graph from a recording's keypoints to its answer. Each step is the twin of one in `pdnet.preprocess`."""

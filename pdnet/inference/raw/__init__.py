"""One ONNX graph from a recording's keypoints to its answer."""

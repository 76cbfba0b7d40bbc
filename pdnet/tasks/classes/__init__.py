"""Classes, learnt by a network from windows of keypoints."""

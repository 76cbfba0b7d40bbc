"""3D poses from 2D keypoints."""

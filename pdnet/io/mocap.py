"""What the readers of motion capture markers share."""

import numpy as np


def without_fake_depth(points: np.ndarray, title: str) -> np.ndarray:
    """Sports2D sees no depth, and gives each marker the fixed z of a standard body. That z becomes 0."""
    if "sports2d" in title.lower() and len(points) > 1:
        depth = points[..., 2]
        if not (np.fmax.reduce(depth) > np.fmin.reduce(depth)).any():
            return points * [1, 1, 0]
    return points

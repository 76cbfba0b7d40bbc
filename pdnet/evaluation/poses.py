"""Errors of 3D poses [frame, joint, 3], in their own units."""

import numpy as np


def mpjpe(predicted: np.ndarray, true: np.ndarray) -> float:
    """The mean per-joint position error of poses [frame, joint, 3], in their units, with the root joints aligned."""
    return float(np.linalg.norm((predicted - predicted[:, :1]) - (true - true[:, :1]), axis=-1).mean())


def p_mpjpe(predicted: np.ndarray, true: np.ndarray) -> float:
    """MPJPE after Procrustes alignment of each frame: the best shift, rotation and scale, but no reflection."""
    predicted, true = (poses - poses.mean(axis=1, keepdims=True) for poses in (predicted, true))
    left, spread, right = np.linalg.svd(predicted.transpose(0, 2, 1) @ true)
    sign = np.sign(np.linalg.det(left @ right))
    left[:, :, 2] *= sign[:, None]
    spread[:, 2] *= sign
    scale = spread.sum(axis=1) / np.maximum((predicted**2).sum(axis=(1, 2)), 1e-12)
    return float(np.linalg.norm(scale[:, None, None] * predicted @ left @ right - true, axis=-1).mean())

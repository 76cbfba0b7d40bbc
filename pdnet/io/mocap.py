"""What the readers of motion capture markers share."""

from collections.abc import Sequence

import numpy as np

from pdnet.errors import listed


def distinct_markers(points: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """The points [frame, marker, 3] under names that do not repeat, those names, and notes.

    Markers that share a name are one marker if they are never seen in two places at once. Otherwise none of them keeps
    the name, so that none is taken for a joint.
    """
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(name, []).append(column)
    if len(columns) == len(names):
        return points, tuple(names), ()
    markers: list[tuple[str, np.ndarray]] = []
    apart = []
    for name, own in columns.items():
        copies = points[:, own]
        if len(own) > 1:
            copies = np.where(copies.any(axis=2, keepdims=True), copies, np.nan)  # (0, 0, 0) is a lost marker
        joined = np.fmax.reduce(copies, axis=1)
        if (joined > np.fmin.reduce(copies, axis=1)).any():
            apart += [f"{name}_copy{number}" for number in range(1, len(own) + 1)]
            markers += zip(apart[-len(own) :], copies.swapaxes(0, 1), strict=True)
        else:
            markers.append((name, joined))
    notes = (f"different markers share a name, so they are read as {listed(apart)}, and none is taken for a joint",)
    return np.stack([track for _, track in markers], axis=1), tuple(name for name, _ in markers), notes if apart else ()


def without_fake_depth(points: np.ndarray, title: str) -> np.ndarray:
    """Sports2D sees no depth, and gives each marker the fixed z of a standard body. That z becomes 0."""
    if "sports2d" in title.lower() and len(points) > 1:
        depth = points[..., 2]
        if not (np.fmax.reduce(depth) > np.fmin.reduce(depth)).any():
            return points * [1, 1, 0]
    return points

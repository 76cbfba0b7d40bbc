"""Follow hands by place. A detector numbers them in the order that it finds them, and its left and right flicker."""

import numpy as np

from pdnet.preprocess.returns import Scene
from pdnet.preprocess.tracking import extent, link_people

_SURE_ROWS, _SURE_SHARE = 15, 0.75  # fewer labels, or less agreement, can be a flicker


def usual_side(labels: np.ndarray) -> tuple[str, float]:
    """The commoner of `left` and `right` and its share of the two, or no side."""
    left, right = (labels == "left").sum(), (labels == "right").sum()
    return ("left" if left > right else "right", max(left, right) / (left + right)) if left + right else ("", 0.0)


def follow_hands(scene: Scene, rows: np.ndarray, labels: np.ndarray) -> list[list[np.ndarray]]:
    """Each hand's tracks among `rows`. One that was lost is known again by a steady label, or else by its place."""
    points = scene.points[rows]
    centred = (
        points.shape[2] == 3 and np.median(np.linalg.norm(np.nanmean(points, axis=1), axis=1) / extent(points)) < 0.6
    )
    if centred and len(set(scene.times_s[rows])) < len(rows) and len(set(labels[rows])) > 1:
        # World landmarks put both hands at the origin, so only their labels tell them apart.
        return [[scene.rows_of([rows[labels[rows] == label]])] for label in dict.fromkeys(labels[rows])]
    linked = link_people(points, scene.times_s[rows])
    tracks = sorted((stay for each in linked for stay in scene.stays(rows[each])), key=lambda t: scene.times_s[t[0]])

    def sure_side(track: np.ndarray) -> str:
        side, share = usual_side(labels[track])
        return side if len(track) >= _SURE_ROWS and share >= _SURE_SHARE else ""

    def doubt(hand: np.ndarray, track: np.ndarray) -> float:
        if np.isin(scene.times_s[track], scene.times_s[hand]).sum() > min(2, 0.1 * len(track)):
            return np.inf
        last, first = scene.points[hand[-1]], scene.points[track[0]]
        apart = float(np.linalg.norm(np.nanmedian(last, axis=0) - np.nanmedian(first, axis=0)) / extent(last))
        if all(sides := (sure_side(hand), sure_side(track))):
            return apart if sides[0] == sides[1] else np.inf
        return apart if apart < 1 else np.inf

    hands: list[list[np.ndarray]] = []
    whole: list[np.ndarray] = []
    for track in tracks:
        doubts = np.array([*(doubt(hand, track) for hand in whole), np.inf])
        if np.isfinite(doubts[best := int(doubts.argmin())]):
            hands[best].append(track)
            whole[best] = scene.rows_of([whole[best], track])
        else:
            hands.append([track])
            whole.append(track)
    return hands

"""One person in 3D from several calibrated, synchronised cameras."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.pose.calibration import Calibrated
from pdnet.preprocess.gaps import bridge, fill_gaps, running_median
from pdnet.preprocess.people import people_in
from pdnet.preprocess.tracking import extent, prominence
from pdnet.settings import Count, NonNegative, Positive, Share, settings
from pdnet.skeleton import PoseSequence

_CANDIDATES = 4  # people per camera that are tried
_AGREE, _SAME_PERSON = 0.04, 0.15  # reprojection errors, as shares of the body's size in the picture


@settings
class Triangulation:
    """conf/triangulate.yaml explains each field."""

    min_confidence: Share = 0.3
    max_error_px: Positive = 15.0
    max_gap_s: NonNegative = 0.3
    median_s: NonNegative = 0.08
    savgol_s: NonNegative = 0.2
    person: Count | None = None


@dataclass(frozen=True)
class Triangulated:
    """`errors_px` [camera, frame, joint] is NaN where a view was not used; `rejected` marks those thrown out."""

    body: PoseSequence
    errors_px: np.ndarray
    rejected: np.ndarray
    people: int
    notes: tuple[str, ...] = ()

    def bone_variation(self) -> dict[str, float]:
        """Each bone's standard deviation over its mean length."""
        joints, points = self.body.joints, self.body.keypoints
        lengths = {
            f"{joints[a]} to {joints[b]}": np.linalg.norm(points[:, a] - points[:, b], axis=1)
            for a, b in self.body.layout.edges
        }
        return {name: float(np.nanstd(v) / np.nanmean(v)) for name, v in lengths.items() if (v > 0).any()}


def solve(cameras: list[Calibrated], views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Confidence-weighted points [..., 3] and each view's error in pixels, from [camera, ..., (x, y, confidence)]."""
    weights = np.nan_to_num(views[..., 2]) * np.isfinite(views[..., 0])
    normal = np.zeros((*views.shape[1:-1], 4, 4))
    for camera, view, weight in zip(cameras, views, weights, strict=True):
        rows = camera.rays(np.nan_to_num(view[..., :2]))[..., None] * camera.pose[2] - camera.pose[:2]
        normal += weight[..., None, None] ** 2 * (rows.swapaxes(-1, -2) @ rows)
    points = np.linalg.solve(normal[..., :3, :3] + 1e-12 * np.eye(3), -normal[..., :3, 3:])[..., 0]
    points[(weights > 0).sum(axis=0) < 2] = np.nan
    errors = [
        np.linalg.norm(c.project(points) - view[..., :2], axis=-1) for c, view in zip(cameras, views, strict=True)
    ]
    return points, np.where(weights > 0, errors, np.nan)


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the finite values; infinite if there are none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.inf)


def solve_robustly(cameras: list[Calibrated], views: np.ndarray, max_error_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the mean error is too high, drop the view without which the others agree best, down to two."""
    views = views.copy()
    points, errors = solve(cameras, views)
    for _ in cameras[2:]:
        bad = (_mean(errors, 0) > max_error_px) & (np.isfinite(errors).sum(axis=0) > 2)
        if not bad.any():
            break
        trials = np.stack([views[:, bad]] * len(cameras))
        trials[np.diag_indices(len(cameras))] = np.nan
        worst = np.argmin([_mean(solve(cameras, trial)[1], 0) for trial in trials], axis=0)
        views[:, bad] = trials[worst, :, np.arange(len(worst))].swapaxes(0, 1)
        points[bad], errors[:, bad] = solve(cameras, views[:, bad])
    return points, errors


def _match(cameras: list[Calibrated], found: list[Detections], frames: int) -> list[np.ndarray]:
    """A rough 3D track of each person whom two cameras agree on, the likely subject first."""
    tracks = {}
    for index, scene in enumerate(found):
        for number, rows in enumerate(people_in(scene)[:_CANDIDATES]):
            tracks[index, number] = np.full((frames, *scene.values.shape[1:]), np.nan)
            tracks[index, number][scene.frame[rows]] = scene.values[rows]
    seen = {key: track[np.isfinite(track[..., 0]).any(axis=1), :, :2] for key, track in tracks.items()}
    size, stride = {key: np.median(extent(points)) for key, points in seen.items()}, 1 + frames // 50
    agree = set()
    for pair in combinations(tracks, 2):
        if pair[0][0] != pair[1][0]:
            errors = solve([cameras[index] for index, _ in pair], np.stack([tracks[key][::stride] for key in pair]))[1]
            shares = errors / np.array([size[key] for key in pair])[:, None, None]
            if np.isfinite(shares).any() and np.nanmedian(shares) < _AGREE:
                agree.add(pair)
    groups = []
    for seed in agree:
        group = list(seed)
        for key in tracks:
            if all((min(key, other), max(key, other)) in agree for other in group):
                group.append(key)
        groups.append(sorted(group))
    people, taken = [], set[tuple[int, int]]()
    for group in sorted(groups, key=lambda keys: (-sum(prominence(seen[key]) for key in keys), keys)):
        if taken.isdisjoint(group):
            taken.update(group)
            people.append(solve([cameras[index] for index, _ in group], np.stack([tracks[key] for key in group]))[0])
    return people


def _nearest_views(cameras: list[Calibrated], found: list[Detections], rough: np.ndarray) -> np.ndarray:
    """In each camera and frame, the body that lies on the rough track, whichever 2D track it fell into."""
    views = np.full((len(cameras), *rough.shape), np.nan)
    for view, camera, scene in zip(views, cameras, found, strict=True):
        expected = camera.project(bridge(rough))[scene.frame]
        distance = _mean(np.linalg.norm(expected - scene.values[..., :2], axis=-1), 1) / extent(scene.values[..., :2])
        for row in np.argsort(-distance):
            if distance[row] < _SAME_PERSON:
                view[scene.frame[row]] = scene.values[row]
    return views


def triangulate(
    cameras: list[Calibrated], found: list[Detections], options: Triangulation, units: str = "m"
) -> Triangulated:
    """`found` holds each camera's settled 2D detections, with frames on one clock."""
    joints, fps, frames = found[0].joints, found[0].fps, max(scene.frames for scene in found)
    assert joints is not None and fps is not None
    people = _match(cameras, found, frames)
    if len(people) < (options.person or 1):
        raise PdnetError(
            f"the cameras agree on {len(people)} people; check the calibration, the cameras' order and their timing"
        )
    views = _nearest_views(cameras, found, people[(options.person or 1) - 1])
    views[views[..., 2] < options.min_confidence] = np.nan
    points, errors = solve_robustly(cameras, views, options.max_error_px)
    hopeless = _mean(errors, 0) > 2 * options.max_error_px
    points[hopeless], errors[:, hopeless] = np.nan, np.nan
    confidence = np.where(hopeless, options.min_confidence, _mean(np.where(np.isnan(errors), np.nan, views[..., 2]), 0))
    body = fill_gaps(PoseSequence(points, joints, fps, units), options.max_gap_s)
    points = (
        running_median(body.keypoints, options.median_s, fps)
        if options.median_s
        else np.nan_to_num(bridge(body.keypoints))
    )
    notes = []
    if 3 < (window := round(options.savgol_s * fps) | 1) <= frames:
        points = scipy.signal.savgol_filter(points, window, 3, axis=0)
    elif options.savgol_s:
        notes.append(
            f"savgol_s={options.savgol_s:g} is not used, since it must span from 4 frames to the whole recording"
        )
    body = replace(body, keypoints=np.where(body.visible[..., None], points, np.nan), confidence=confidence)
    return Triangulated(body, errors, np.isfinite(views[..., 0]) & np.isnan(errors), len(people), tuple(notes))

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

_CANDIDATES_PER_CAMERA = 4  # people
# Limits on the reprojection error, as shares of the body's size in the image.
_MAX_TRACK_ERROR_SHARE = 0.04  # for two cameras' tracks to be one person
_MAX_FRAME_ERROR_SHARE = 0.15  # for a detection to belong to that person
_DISCARD_ERROR_RATIO = 2  # times `max_error_px`; a point with a larger error becomes missing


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
class TriangulationResult:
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


def triangulate_points(cameras: list[Calibrated], views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _finite_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the finite values, or infinity if there are none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.where(count > 0, np.nansum(values, axis=axis) / np.maximum(count, 1), np.inf)


def _triangulate_without_outliers(
    cameras: list[Calibrated], views: np.ndarray, max_error_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where the mean error is too high, drop the view without which the others agree best, down to two."""
    views = views.copy()
    points, errors = triangulate_points(cameras, views)
    for _ in cameras[2:]:
        bad = (_finite_mean(errors, 0) > max_error_px) & (np.isfinite(errors).sum(axis=0) > 2)
        if not bad.any():
            break
        trials = np.stack([views[:, bad]] * len(cameras))
        trials[np.diag_indices(len(cameras))] = np.nan
        worst = np.argmin([_finite_mean(triangulate_points(cameras, trial)[1], 0) for trial in trials], axis=0)
        views[:, bad] = trials[worst, :, np.arange(len(worst))].swapaxes(0, 1)
        points[bad], errors[:, bad] = triangulate_points(cameras, views[:, bad])
    return points, errors


def _match_people(cameras: list[Calibrated], found: list[Detections], frames: int) -> list[np.ndarray]:
    """A rough 3D track of each person whom two cameras agree on, the likely subject first."""
    tracks = {}
    for index, scene in enumerate(found):
        for number, rows in enumerate(people_in(scene)[:_CANDIDATES_PER_CAMERA]):
            tracks[index, number] = np.full((frames, *scene.values.shape[1:]), np.nan)
            tracks[index, number][scene.frame[rows]] = scene.values[rows]
    seen = {key: track[np.isfinite(track[..., 0]).any(axis=1), :, :2] for key, track in tracks.items()}
    size, stride = {key: np.median(extent(points)) for key, points in seen.items()}, 1 + frames // 50
    matches = set()
    for pair in combinations(tracks, 2):
        if pair[0][0] != pair[1][0]:
            errors = triangulate_points(
                [cameras[index] for index, _ in pair], np.stack([tracks[key][::stride] for key in pair])
            )[1]
            shares = errors / np.array([size[key] for key in pair])[:, None, None]
            if np.isfinite(shares).any() and np.nanmedian(shares) < _MAX_TRACK_ERROR_SHARE:
                matches.add(pair)
    groups = []
    for seed in matches:
        group = list(seed)
        for key in tracks:
            if all((min(key, other), max(key, other)) in matches for other in group):
                group.append(key)
        groups.append(sorted(group))
    people, taken = [], set[tuple[int, int]]()
    for group in sorted(groups, key=lambda keys: (-sum(prominence(seen[key]) for key in keys), keys)):
        if taken.isdisjoint(group):
            taken.update(group)
            people.append(
                triangulate_points([cameras[index] for index, _ in group], np.stack([tracks[key] for key in group]))[0]
            )
    return people


def _nearest_views(cameras: list[Calibrated], found: list[Detections], rough: np.ndarray) -> np.ndarray:
    """In each camera and frame, the body that lies on the rough track, whichever 2D track it fell into."""
    views = np.full((len(cameras), *rough.shape), np.nan)
    for view, camera, scene in zip(views, cameras, found, strict=True):
        expected = camera.project(bridge(rough))[scene.frame]
        distance = _finite_mean(np.linalg.norm(expected - scene.values[..., :2], axis=-1), 1) / extent(
            scene.values[..., :2]
        )
        for row in np.argsort(-distance):
            if distance[row] < _MAX_FRAME_ERROR_SHARE:
                view[scene.frame[row]] = scene.values[row]
    return views


def triangulate(
    cameras: list[Calibrated], found: list[Detections], options: Triangulation, units: str = "m"
) -> TriangulationResult:
    """Triangulate one person. `found` holds each camera's 2D detections, with joint names and a shared frame rate."""
    joints, fps, frames = found[0].joints, found[0].fps, max(scene.frames for scene in found)
    assert joints is not None and fps is not None
    people = _match_people(cameras, found, frames)
    if len(people) < (options.person or 1):
        raise PdnetError(
            f"the cameras agree on {len(people)} people; check the calibration, the cameras' order and their timing"
        )
    views = _nearest_views(cameras, found, people[(options.person or 1) - 1])
    views[views[..., 2] < options.min_confidence] = np.nan
    points, errors = _triangulate_without_outliers(cameras, views, options.max_error_px)
    discarded = _finite_mean(errors, 0) > _DISCARD_ERROR_RATIO * options.max_error_px
    points[discarded], errors[:, discarded] = np.nan, np.nan
    confidence = np.where(
        discarded, options.min_confidence, _finite_mean(np.where(np.isnan(errors), np.nan, views[..., 2]), 0)
    )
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
    return TriangulationResult(body, errors, np.isfinite(views[..., 0]) & np.isnan(errors), len(people), tuple(notes))

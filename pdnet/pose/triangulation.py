"""Triangulate one person from several calibrated, synchronised cameras, and check that the cameras agree."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import scipy

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.pose.camera import CalibratedCamera
from pdnet.settings import FROM_CONF, Count, NonNegative, Positive, Share, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.gaps import fill_gaps, interpolate_gaps, running_median
from pdnet.transforms.people import people_in
from pdnet.transforms.tracking import extent, prominence

_CANDIDATES_PER_CAMERA = 4  # people
# Limits on the reprojection error, as shares of the body's size in the image.
_MAX_TRACK_ERROR_SHARE = 0.04  # for two cameras' tracks to be one person
_MAX_FRAME_ERROR_SHARE = 0.15  # for a detection to belong to that person
_DISCARD_ERROR_RATIO = 2  # times `max_error_px`; a point with a larger error becomes missing

# The ratios between common picture heights.
_IMAGE_SCALES = (1 / 4, 1 / 3, 4 / 9, 1 / 2, 2 / 3, 3 / 4, 5 / 6, 6 / 5, 4 / 3, 3 / 2, 2, 9 / 4, 3, 4)
_SAMPLED_PEOPLE = 2
_SAMPLED_FRAMES = 12
# Another image size is suggested if its reprojection error is under both of these.
_MAX_FIT_ERROR_SHARE = 0.02  # of the body's size
_MAX_ERROR_RATIO = 0.5  # of the error at the calibration's own size
_NEGLIGIBLE_ERROR_SHARE = _MAX_FIT_ERROR_SHARE / 4
_IMAGE_MARGIN_SHARE = 0.1  # detectors guess at joints a little beyond the image's edge
_MAX_OUTSIDE_SHARE = 0.1  # of the keypoints
_MIN_USED_SHARE = 0.5  # of the points that the most used camera gave


@settings
@defaults_from("triangulate")
class Triangulation:
    """conf/triangulate.yaml explains each field."""

    min_confidence: Share = FROM_CONF
    max_error_px: Positive = FROM_CONF
    max_gap_s: NonNegative = FROM_CONF
    median_s: NonNegative = FROM_CONF
    savgol_s: NonNegative = FROM_CONF
    person: Count | None = FROM_CONF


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
        joints = self.body.joints
        points = self.body.keypoints
        lengths = {
            f"{joints[a]} to {joints[b]}": np.linalg.norm(points[:, a] - points[:, b], axis=1)
            for a, b in self.body.layout.edges
        }
        return {name: float(np.nanstd(v) / np.nanmean(v)) for name, v in lengths.items() if (v > 0).any()}


def triangulate_points(cameras: list[CalibratedCamera], views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    cameras: list[CalibratedCamera], views: np.ndarray, max_error_px: float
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


def _match_people(cameras: list[CalibratedCamera], found: list[Detections], frames: int) -> list[np.ndarray]:
    """A rough 3D track of each person whom two cameras agree on, the likely subject first."""
    tracks = {}
    for index, scene in enumerate(found):
        for number, rows in enumerate(people_in(scene)[:_CANDIDATES_PER_CAMERA]):
            tracks[index, number] = np.full((frames, *scene.values.shape[1:]), np.nan)
            tracks[index, number][scene.frame[rows]] = scene.values[rows]
    seen = {key: track[np.isfinite(track[..., 0]).any(axis=1), :, :2] for key, track in tracks.items()}
    size = {key: np.median(extent(points)) for key, points in seen.items()}
    stride = 1 + frames // 50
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
    people = []
    taken = set[tuple[int, int]]()
    for group in sorted(groups, key=lambda keys: (-sum(prominence(seen[key]) for key in keys), keys)):
        if taken.isdisjoint(group):
            taken.update(group)
            people.append(
                triangulate_points([cameras[index] for index, _ in group], np.stack([tracks[key] for key in group]))[0]
            )
    return people


def _nearest_views(cameras: list[CalibratedCamera], found: list[Detections], rough: np.ndarray) -> np.ndarray:
    """In each camera and frame, the body that lies on the rough track, whichever 2D track it fell into."""
    views = np.full((len(cameras), *rough.shape), np.nan)
    for view, camera, scene in zip(views, cameras, found, strict=True):
        expected = camera.project(interpolate_gaps(rough))[scene.frame]
        distance = _finite_mean(np.linalg.norm(expected - scene.values[..., :2], axis=-1), 1) / extent(
            scene.values[..., :2]
        )
        for row in np.argsort(-distance):
            if distance[row] < _MAX_FRAME_ERROR_SHARE:
                view[scene.frame[row]] = scene.values[row]
    return views


def triangulate(
    cameras: list[CalibratedCamera], found: list[Detections], options: Triangulation, units: str = "m"
) -> TriangulationResult:
    """Triangulate one person. `found` holds each camera's 2D detections, with joint names and a shared frame rate."""
    joints = found[0].joints
    fps = found[0].fps
    frames = max(scene.frames for scene in found)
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
    points[discarded] = np.nan
    errors[:, discarded] = np.nan
    confidence = np.where(
        discarded, options.min_confidence, _finite_mean(np.where(np.isnan(errors), np.nan, views[..., 2]), 0)
    )
    body = fill_gaps(PoseSequence(points, joints, fps, units), options.max_gap_s)
    points = (
        running_median(body.keypoints, options.median_s, fps)
        if options.median_s
        else np.nan_to_num(interpolate_gaps(body.keypoints))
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


def unused_camera_warnings(names: list[str], result: TriangulationResult) -> list[str]:
    used = np.isfinite(result.errors_px).sum(axis=(1, 2))
    shares = used / max(used.max(), 1)
    idle = [
        f"{name} was {f'mostly unused ({share:.0%} of the best view)' if share else 'not used'}"
        for name, share in zip(names, shares, strict=True)
        if share < _MIN_USED_SHARE
    ]
    advice = "check that each sees the person, and its calibration, picture size and timing"
    return [f"camera {listed(idle, len(names))}; {advice}"] if idle else []


def image_size_warnings(cameras: list[CalibratedCamera], found: list[Detections], names: list[str]) -> list[str]:
    """Warn if the keypoints come from images of another size than the calibration's, which their files do not state."""
    samples = _sample_people(found)
    everyone = list(range(len(cameras)))
    as_given = _pairwise_errors(cameras, samples, np.ones(len(cameras)), everyone)
    fixes = []
    for suspects in [everyone, *([index] for index in everyone)]:
        now = _median_error(as_given[suspects])
        if now < _NEGLIGIBLE_ERROR_SHARE:
            continue
        trials = [np.where(np.isin(everyone, suspects), scale, 1) for scale in _IMAGE_SCALES]
        errors = [_median_error(_pairwise_errors(cameras, samples, trial, suspects)[suspects]) for trial in trials]
        if min(errors) < min(_MAX_FIT_ERROR_SHARE, _MAX_ERROR_RATIO * now):
            scale = _IMAGE_SCALES[int(np.argmin(errors))]
            if suspects == everyone:
                return [_rescaling_advice("the cameras", cameras, scale)]
            fixes.append(
                _rescaling_advice(f"camera {names[suspects[0]]} and the others", [cameras[suspects[0]]], scale)
            )
    return fixes or [
        f"the keypoints of camera {name} lie outside the calibration's picture size of {_format_size(camera.size_px)}; "
        "if the picture was larger or turned, give its size_px=[WIDTH,HEIGHT]"
        for camera, scene, name in zip(cameras, found, names, strict=True)
        if camera.size_px and _share_outside(scene, camera.size_px) > _MAX_OUTSIDE_SHARE
    ]


def _format_size(size: tuple[float, ...], scale: float = 1.0, between: str = " × ") -> str:
    return between.join(f"{side * scale:.0f}" for side in size)


def _rescaling_advice(who: str, cameras: list[CalibratedCamera], scale: float) -> str:
    size = cameras[0].size_px
    if size is None or any(camera.size_px != size for camera in cameras):
        return (
            f"{who} agree far better if the picture size was about {scale:.3g} times the calibration's; rescale either"
        )
    advice = "rescale its keypoints or its calibration"
    if len(cameras) > 1:
        advice = f"give the true size, as in size_px=[{_format_size(size, scale, ',')}]"
    return (
        f"{who} agree far better if the picture size was about {_format_size(size, scale)}, "
        f"and not the calibration's {_format_size(size)}; {advice}"
    )


def _share_outside(scene: Detections, size: tuple[float, float]) -> float:
    sure = scene.values[scene.values[..., 2] >= np.nanmedian(scene.values[..., 2])]
    return float((np.abs(sure[:, :2] / size - 0.5) > 0.5 + _IMAGE_MARGIN_SHARE).any(axis=1).mean())


def _sample_people(found: list[Detections]) -> list[list[np.ndarray]]:
    """Each camera's main people [frame, joint, channel], in a few frames that all cameras share."""
    seen = np.sort(np.concatenate([np.unique(scene.frame) for scene in found]))
    frames = np.unique(seen[np.linspace(0, len(seen) - 1, _SAMPLED_FRAMES).astype(int)])
    samples: list[list[np.ndarray]] = [[] for _ in found]
    for people, scene in zip(samples, found, strict=True):
        for rows in people_in(scene)[:_SAMPLED_PEOPLE]:
            if len(rows := rows[np.isin(scene.frame[rows], frames)]):
                people.append(np.full((len(frames), *scene.values.shape[1:]), np.nan))
                people[-1][np.searchsorted(frames, scene.frame[rows])] = scene.values[rows]
    return samples


def _pairwise_errors(
    cameras: list[CalibratedCamera], samples: list[list[np.ndarray]], scales: np.ndarray, suspects: list[int]
) -> np.ndarray:
    """[camera, camera]: the reprojection error of each pair that includes a suspect, or NaN if it shares no person."""
    table = np.full((len(cameras), len(cameras)), np.nan)
    for a, b in combinations(range(len(cameras)), 2):
        for views in product(samples[a], samples[b]) if a in suspects or b in suspects else ():
            pair = np.stack(views)
            pair[..., :2] /= scales[[a, b], None, None, None]
            if not (both := np.isfinite(pair[..., 0]).all(axis=0)).any():
                continue
            sizes = np.median(extent(pair[:, both.any(axis=1), :, :2]), axis=1)
            shares = triangulate_points([cameras[a], cameras[b]], pair)[1][:, both] / sizes[:, None]
            # A point behind a camera has no error, and is the worst kind.
            table[a, b] = table[b, a] = np.fmin(table[a, b], np.median(np.nan_to_num(shares, nan=1.0)))
    return table


def _median_error(errors: np.ndarray) -> float:
    return float(np.nanmedian(errors)) if np.isfinite(errors).any() else 0.0

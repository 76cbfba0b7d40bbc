"""Doubts about a triangulation: cameras that took little part, and pictures of another size than the calibration's."""

from itertools import combinations, product

import numpy as np

from pdnet.errors import listed
from pdnet.io.detections import Detections
from pdnet.pose.calibration import Calibrated
from pdnet.pose.triangulation import TriangulationResult, triangulate_points
from pdnet.preprocess.people import people_in
from pdnet.preprocess.tracking import extent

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


def unused_cameras(names: list[str], result: TriangulationResult) -> list[str]:
    used = np.isfinite(result.errors_px).sum(axis=(1, 2))
    shares = used / max(used.max(), 1)
    idle = [
        f"{name} was {f'mostly unused ({share:.0%} of the best view)' if share else 'not used'}"
        for name, share in zip(names, shares, strict=True)
        if share < _MIN_USED_SHARE
    ]
    advice = "check that each sees the person, and its calibration, picture size and timing"
    return [f"camera {listed(idle, len(names))}; {advice}"] if idle else []


def wrong_sizes(cameras: list[Calibrated], found: list[Detections], names: list[str]) -> list[str]:
    """Warn if the keypoints come from images of another size than the calibration's, which their files do not state."""
    samples, everyone = _sample_people(found), list(range(len(cameras)))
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


def _rescaling_advice(who: str, cameras: list[Calibrated], scale: float) -> str:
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
    cameras: list[Calibrated], samples: list[list[np.ndarray]], scales: np.ndarray, suspects: list[int]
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

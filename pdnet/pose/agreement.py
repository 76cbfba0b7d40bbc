"""Doubts about a triangulation: cameras that took little part, and pictures of another size than the calibration's."""

from itertools import combinations, product

import numpy as np

from pdnet.errors import listed
from pdnet.io.detections import Detections
from pdnet.pose.calibration import Calibrated
from pdnet.pose.triangulation import Triangulated, solve
from pdnet.preprocess.people import people_in
from pdnet.preprocess.tracking import extent

# The ratios between common picture heights.
_SCALES = (1 / 4, 1 / 3, 4 / 9, 1 / 2, 2 / 3, 3 / 4, 5 / 6, 6 / 5, 4 / 3, 3 / 2, 2, 9 / 4, 3, 4)
_PEOPLE, _FRAMES = 2, 12
_FITS, _BETTER = 0.02, 0.5  # an error as a share of the body's size, and as a share of the error as it stands
_MARGIN, _OUTSIDE = 0.1, 0.1  # detectors guess at joints a little beyond the picture's edge
_MOSTLY_UNUSED = 0.5  # of what the most used camera gave


def unused_cameras(names: list[str], result: Triangulated) -> list[str]:
    used = np.isfinite(result.errors_px).sum(axis=(1, 2))
    shares = used / max(used.max(), 1)
    idle = [
        f"{name} was {f'mostly unused ({share:.0%} of the best view)' if share else 'not used'}"
        for name, share in zip(names, shares, strict=True)
        if share < _MOSTLY_UNUSED
    ]
    advice = "check that each sees the person, and its calibration, picture size and timing"
    return [f"camera {listed(idle, len(names))}; {advice}"] if idle else []


def wrong_sizes(cameras: list[Calibrated], found: list[Detections], names: list[str]) -> list[str]:
    """Keypoint files do not state their picture's size, so it is judged by where the keypoints fall."""
    samples, everyone = _samples(found), list(range(len(cameras)))
    as_given = _errors(cameras, samples, np.ones(len(cameras)), everyone)
    fixes = []
    for suspects in [everyone, *([index] for index in everyone)]:
        now = _typical(as_given[suspects])
        if now < _FITS / 4:
            continue
        trials = [np.where(np.isin(everyone, suspects), scale, 1) for scale in _SCALES]
        errors = [_typical(_errors(cameras, samples, trial, suspects)[suspects]) for trial in trials]
        if min(errors) < min(_FITS, _BETTER * now):
            scale = _SCALES[int(np.argmin(errors))]
            if suspects == everyone:
                return [_rescaled("the cameras", cameras, scale)]
            fixes.append(_rescaled(f"camera {names[suspects[0]]} and the others", [cameras[suspects[0]]], scale))
    return fixes or [
        f"the keypoints of camera {name} lie outside the calibration's picture size of {_shown(camera.size_px)}; "
        "if the picture was larger or turned, give its size_px=[WIDTH,HEIGHT]"
        for camera, scene, name in zip(cameras, found, names, strict=True)
        if camera.size_px and _share_outside(scene, camera.size_px) > _OUTSIDE
    ]


def _shown(size: tuple[float, ...], scale: float = 1.0, between: str = " × ") -> str:
    return between.join(f"{side * scale:.0f}" for side in size)


def _rescaled(who: str, cameras: list[Calibrated], scale: float) -> str:
    size = cameras[0].size_px
    if size is None or any(camera.size_px != size for camera in cameras):
        return (
            f"{who} agree far better if the picture size was about {scale:.3g} times the calibration's; rescale either"
        )
    advice = "rescale its keypoints or its calibration"
    if len(cameras) > 1:
        advice = f"give the true size, as in size_px=[{_shown(size, scale, ',')}]"
    return (
        f"{who} agree far better if the picture size was about {_shown(size, scale)}, "
        f"and not the calibration's {_shown(size)}; {advice}"
    )


def _share_outside(scene: Detections, size: tuple[float, float]) -> float:
    sure = scene.values[scene.values[..., 2] >= np.nanmedian(scene.values[..., 2])]
    return float((np.abs(sure[:, :2] / size - 0.5) > 0.5 + _MARGIN).any(axis=1).mean())


def _samples(found: list[Detections]) -> list[list[np.ndarray]]:
    """Each camera's main people [frame, joint, channel], in a few frames that all cameras share."""
    seen = np.sort(np.concatenate([np.unique(scene.frame) for scene in found]))
    frames = np.unique(seen[np.linspace(0, len(seen) - 1, _FRAMES).astype(int)])
    samples: list[list[np.ndarray]] = [[] for _ in found]
    for people, scene in zip(samples, found, strict=True):
        for rows in people_in(scene)[:_PEOPLE]:
            if len(rows := rows[np.isin(scene.frame[rows], frames)]):
                people.append(np.full((len(frames), *scene.values.shape[1:]), np.nan))
                people[-1][np.searchsorted(frames, scene.frame[rows])] = scene.values[rows]
    return samples


def _errors(
    cameras: list[Calibrated], samples: list[list[np.ndarray]], scales: np.ndarray, suspects: list[int]
) -> np.ndarray:
    """[camera, camera]: how far a pair with a suspect disagrees on its best matched person. NaN if it shares none."""
    table = np.full((len(cameras), len(cameras)), np.nan)
    for a, b in combinations(range(len(cameras)), 2):
        for views in product(samples[a], samples[b]) if a in suspects or b in suspects else ():
            pair = np.stack(views)
            pair[..., :2] /= scales[[a, b], None, None, None]
            if not (both := np.isfinite(pair[..., 0]).all(axis=0)).any():
                continue
            sizes = np.median(extent(pair[:, both.any(axis=1), :, :2]), axis=1)
            shares = solve([cameras[a], cameras[b]], pair)[1][:, both] / sizes[:, None]
            # A point behind a camera has no error, and is the worst kind.
            table[a, b] = table[b, a] = np.fmin(table[a, b], np.median(np.nan_to_num(shares, nan=1.0)))
    return table


def _typical(errors: np.ndarray) -> float:
    return float(np.nanmedian(errors)) if np.isfinite(errors).any() else 0.0

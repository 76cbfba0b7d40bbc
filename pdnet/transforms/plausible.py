"""Whether keypoints can be a person's, checked before every measure and model. docs/doubts.md gives the limits."""

from collections.abc import Sequence

import numpy as np

from pdnet.doubts import EVERYTHING, LENGTHS, Doubt
from pdnet.skeleton import LAYOUTS, PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.size import BODY, MOST_FRAMES, POOR_FIT, Proportions, bones_of, lengths_of, median

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_HEIGHT_M = (0.8, 2.5)
_HAND_M = (0.08, 0.35)
# Times a bone's usual length, by dimensions. A picture can shorten any bone, so 2D gets more room.
_SHORTEST_BONE = {2: 0.3, 3: 0.6}
_LONGEST_BONE = {2: 1.8, 3: 1.6}
_LONGEST_LOOSE_BONE = 2.2
_MOST_WOBBLE_SHARE = {2: 0.2, 3: 0.12}  # of a bone's length
_FLAT_SIZES = 0.005
_SIDEWAYS_DEG = 60  # of the trunk from the vertical
_UPSIDE_DOWN_DEG = 135
# An oblique view: the shoulders are over so many body heights apart along x, and the walker grows over so many times.
_OBLIQUE = ((0.17, 0.0), (0.08, 1.19), (0.0, 1.3))
_FACING_HEIGHTS = 0.16  # shoulders that look wider than this face the camera, or away from it
_LEAST_WIDTH_SCALE = 0.9  # of x against y
# That scale is judged only from so many frames, in which the share of a leg's squared length along x varies so much.
_LEAST_SWING_FRAMES = 10
_LEAST_SWING_SHARE = 0.02

SIDEWAYS = Doubt("the body is sideways; models expect it upright, with y pointing down")
UPSIDE_DOWN = Doubt("the body is upside down; models expect it upright, with y pointing down")


def doubts_about(pose: PoseSequence) -> list[Doubt]:
    """Joints that pdnet does not know are not judged, and nor is the way a person moves."""
    if (proportions := Proportions.of(pose)) is None:
        return []
    is_body = bool(set(proportions.ratios) & set(BODY))
    dimensions = pose.keypoints.shape[2]
    if better := _better_layout(pose, proportions):
        given = pose.layout.name
        return [Doubt(f"its bones do not fit the order of {given}, and fit {better}: give layout={better}", EVERYTHING)]
    if proportions.wobble > _MOST_WOBBLE_SHARE[dimensions]:
        reason = "its bones keep changing length, so the keypoints are mostly noise or in the wrong order"
        return [Doubt(reason, EVERYTHING)]
    found = [_odd_bone(proportions, dimensions), _odd_size(proportions, pose.units, is_body)]
    found.append(_flatness(pose, proportions) if dimensions == 3 else _posture(pose))
    return [doubt for doubt in found if doubt]


def doubts_of_view(pose: PoseSequence, spans: Sequence[tuple[int, int]], height: float) -> list[Doubt]:
    """For what takes a 2D walk to be seen from the side. `spans` are the frames of its straight stretches."""
    longest = max((stop - start for start, stop in spans), default=0)
    spans = [(start, stop) for start, stop in spans if stop - start > longest / 2]
    across, growth = np.nan_to_num(_view(pose, spans, height))
    is_oblique = any(across >= most_across and growth >= most_growth for most_across, most_growth in _OBLIQUE)
    if is_oblique or faces_camera(pose, spans, height):
        return [Doubt("it is no side view, since the walker faces or nears the camera: lengths and angles are off")]
    if _width_seen(pose, spans) < _LEAST_WIDTH_SCALE:
        return [Doubt("its legs shorten as they swing: it is no side view, or the picture's width is squeezed")]
    return []


def faces_camera(pose: PoseSequence, spans: Sequence[tuple[int, int]], height: float) -> bool:
    """Whether a 2D body is seen from the front or the back, or from each in turn, in most frames of `spans`."""
    shoulders = pose.select(both("shoulder"), allow_missing=True).keypoints[..., 0]
    widths = np.abs(shoulders[:, 0] - shoulders[:, 1])
    return bool(
        spans and median(np.concatenate([widths[start:stop] for start, stop in spans])) > _FACING_HEIGHTS * height
    )


def _width_seen(pose: PoseSequence, spans: Sequence[tuple[int, int]]) -> float:
    """How x is scaled against y, if thighs and shanks keep their length as they swing. Noise only raises it."""
    points = pose.select(both("hip", "knee", "ankle"), allow_missing=True).keypoints
    points = np.concatenate([points[:0], *(points[start:stop] for start, stop in spans)]).astype(float)
    squares = (points[:, :4] - points[:, 2:]) ** 2
    if len(squares := squares[np.isfinite(squares).all(axis=(1, 2))]) < _LEAST_SWING_FRAMES:
        return 1.0
    squares /= np.maximum(median(squares.sum(axis=-1)), 1e-12)[:, None]
    across, down = (squares - squares.mean(axis=0)).reshape(-1, 2).T
    swings = across.std() > _LEAST_SWING_SHARE and across @ down < 0
    return float(np.sqrt(across @ across / -(across @ down))) if swings else 1.0


def _view(pose: PoseSequence, spans: Sequence[tuple[int, int]], height: float) -> tuple[float, float]:
    """Medians over the spans; NaN where the joints are not seen."""
    firm = [bone for bone in bones_of(pose) if not bone.loose]
    if not firm or not spans:
        return np.nan, np.nan
    sizes = median(lengths_of(pose, firm), 1)
    shoulders = pose.select(both("shoulder"), allow_missing=True).keypoints[..., 0]
    found = []
    for start, stop in spans:
        third = max(1, (stop - start) // 3)
        first, last = np.maximum([median(sizes[start : start + third]), median(sizes[stop - third : stop])], 1e-12)
        # Signed, so that noise and the perspective at the two ends of the picture cancel.
        across = median(shoulders[start:stop, 0] - shoulders[start:stop, 1]) / height
        found.append([abs(across), np.maximum(first / last, last / first)])
    across, growth = median(np.array(found))
    return across, growth


def _better_layout(pose: PoseSequence, proportions: Proportions) -> str | None:
    if proportions.misfit < POOR_FIT or pose.layout.name not in LAYOUTS:
        return None
    others = {
        name: other.misfit
        for name, layout in LAYOUTS.items()
        if len(layout.joints) == len(pose.joints)
        and (other := Proportions.of(pose, layout.joints))
        and other.fits_better_than(proportions)
    }
    return min(others, key=others.__getitem__, default=None)


def _odd_bone(proportions: Proportions, dimensions: int) -> Doubt | None:
    shortest = _SHORTEST_BONE[dimensions]
    longest = _LONGEST_BONE[dimensions]
    odd = {
        bone: ratio
        for bone, ratio in proportions.ratios.items()
        if (ratio > _LONGEST_LOOSE_BONE if bone.loose else not shortest <= ratio <= longest)
    }
    if not odd:
        return None
    bone = max(odd, key=lambda bone: abs(np.log(max(odd[bone], 1e-3))))
    causes = "the picture's width and height" if dimensions == 2 else "that all axes have one unit"
    return Doubt(
        f"its bones do not fit a person, since {bone} is far too {'long' if odd[bone] > 1 else 'short'}: "
        f"check the order of the joints, and {causes}"
    )


def _odd_size(proportions: Proportions, units: str, is_body: bool) -> Doubt | None:
    low, high = _HEIGHT_M if is_body else _HAND_M
    if units not in METRES or low <= (size_m := proportions.size * METRES[units]) <= high:
        return None
    fitting = [name for name, metres in METRES.items() if low <= proportions.size * metres <= high]
    shown = np.format_float_positional(size_m, 2, fractional=False, trim="-")
    what = f"body would be {shown} m tall" if is_body else f"hand would be {shown} m long"
    advice = f"units={fitting[0]} would fit" if fitting else "check its units"
    return Doubt(f"in units of {units} the {what}; {advice}", LENGTHS)


def _flatness(pose: PoseSequence, proportions: Proportions) -> Doubt | None:
    """Each frame is centred, so that a flat figure is flat wherever it moves."""
    points = pose.keypoints[:: -(-len(pose) // MOST_FRAMES)].astype(float)
    points = (points - median(points, 1)[:, None]).reshape(-1, 3)
    points = points[np.isfinite(points[:, 0])]
    if len(points) < 4 or np.linalg.eigvalsh(np.cov(points.T))[0] > (_FLAT_SIZES * proportions.size) ** 2:
        return None
    return Doubt("its 3D keypoints are flat: the third number is no depth, or is in another unit")


def _posture(pose: PoseSequence) -> Doubt | None:
    if not (pose.has("neck") and pose.has("pelvis")):
        return None
    x, y = np.nansum(pose.joint("neck") - pose.joint("pelvis"), axis=0)
    tilt = abs(np.degrees(np.arctan2(x, -y))) if x or y else 0
    if tilt < _SIDEWAYS_DEG:
        return None
    return SIDEWAYS if tilt < _UPSIDE_DOWN_DEG else UPSIDE_DOWN

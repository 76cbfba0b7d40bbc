"""Whether a recording holds the movement that a model knows. `predict` and the raw ONNX graph run the same checks.

The limits were chosen on the public cohorts; docs/doubts.md says how, and with what result.
"""

from collections.abc import Mapping

from pdnet.transforms.events import Check, Events
from pdnet.transforms.movement import NECK_HEIGHT, Movement

Ranges = Mapping[str, tuple[float, float]]
NOTHING_MOVES = "nothing moves, beyond a detector's jitter"

# Lengths are in body heights, and otherwise in the skeleton's own size.
_MAX_MISFIT = {"misfit": 0.3, "worst misfit": 1.0}  # of a bone's length
_MIN_NECK_HEIGHT = 0.06
_NECK_MARGIN = 0.03  # below the lowest in training
_FROZEN_MOTION = 1e-5
_JITTER_MOTION = 0.03
_JITTER_ROUGHNESS = 0.6
_MARGIN = 1.2  # times the most in training
_MIN_SHARE_OF_TRAINED_MOTION = 0.25
# A recording shows another movement if it exceeds one of these, and `_CLEAR_FACTOR` times the most in training.
_CLEAR_FACTOR = 2
_CLEARLY = {"travel": (0.8, "a walk"), "rise": (0.2, "a rise"), "turning": (0.35, "a turn")}

_ALWAYS_WALKS = 0.3  # if every training recording travels further, the model expects a walk
_NO_TRAVEL = 0.08  # as a share of the least travel in training
_LITTLE_TRAVEL = 0.5  # as a share of the least travel in training
_SOME_RISE = 0.1
_SOME_TURNING = 0.2


def checks_of(found: Movement, ranges: Ranges, events: Events | None, has_passes: bool) -> list[Check]:
    """The checks of a recording's movement. Noise looks like any movement, so its checks come first.

    found: the statistics that `Model.movement` gives.
    ranges: the range of each statistic in training, as far as the model stores it.
    has_passes: whether the model reads passes, in which case preprocessing has already found a walk.
    """
    if not found:
        return []
    checks = _skeleton_checks(found, ranges, smooth=events is not None)
    if events is not None:
        return checks + (events.checks(found) if "rise" in found else [])
    return checks if has_passes else checks + _unseen_movement_checks(found, ranges)


def _skeleton_checks(found: Movement, ranges: Ranges, smooth: bool) -> list[Check]:
    """Checks for noise, posture and stillness, which suit any movement. Values seen in training pass them.

    smooth: whether the movement is known to be smooth, so that jitter alone does not count as movement.
    """
    checks = []
    for name, limit in _MAX_MISFIT.items():
        if name in found:
            most = max(limit, _MARGIN * ranges.get(name, (0, 0))[1])
            reason = "its bones do not fit the model's skeleton: the keypoints are noise, or in the wrong order"
            checks.append(Check(found[name] > most, reason, "noise"))
    if NECK_HEIGHT in found:
        lowest = min(_MIN_NECK_HEIGHT, ranges.get(NECK_HEIGHT, (1, 1))[0] - _NECK_MARGIN)
        is_seen = abs(found[NECK_HEIGHT]) > 0
        reason = "the body is upside down or sideways; the model expects it upright, with y pointing down"
        checks.append(Check(is_seen & (found[NECK_HEIGHT] < lowest), reason, "not_upright"))
    least = max(_FROZEN_MOTION, _MIN_SHARE_OF_TRAINED_MOTION * ranges.get("motion", (0, 0))[0])
    still = found["motion"] < min(least, _JITTER_MOTION)
    if smooth or "roughness" in ranges:
        roughest = max(_JITTER_ROUGHNESS, _MARGIN * ranges.get("roughness", (0, 0))[1])
        still = still | ((found["roughness"] > roughest) & (found["motion"] < _JITTER_MOTION))
    return [*checks, Check(still, NOTHING_MOVES, "no_movement")]


def _unseen_movement_checks(found: Movement, ranges: Ranges) -> list[Check]:
    """For a model whose movement pdnet knows only by its training ranges."""
    checks = [
        Check(
            found[name] > max(least, _CLEAR_FACTOR * ranges[name][1]),
            f"it shows {what}, and the training recordings show none",
        )
        for name, (least, what) in _CLEARLY.items()
        if name in found and name in ranges
    ]
    if "travel" in found and (least := ranges.get("travel", (0, 0))[0]) > _ALWAYS_WALKS:
        # A severe patient may walk far more slowly than anybody in training, so slowness alone is not enough.
        does_otherwise = (found["rise"] > _SOME_RISE) | (found["turning"] > _SOME_TURNING)
        stays = (found["travel"] < _NO_TRAVEL * least) | ((found["travel"] < _LITTLE_TRAVEL * least) & does_otherwise)
        checks.append(Check(stays, "it shows no walk, and all the training recordings show one"))
    return checks

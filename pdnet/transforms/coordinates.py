"""Work out what a file's numbers are: 2D or 3D, with or without confidence, and in which units."""

import numpy as np

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.skeleton.anatomy import (
    PARENTS,
    both,
    is_hand,
)
from pdnet.transforms.plausible import METRES
from pdnet.transforms.read_options import ReadOptions

_SIZES_M = (0.04, 4.0)  # from a child's hand to a body with its arms up
_LEAST_PIXELS = 20  # a body that is larger than this is not in metres or in shares of the picture
_LEVELS = (both("shoulder"), both("hip"), both("knee"), both("ankle"))
_ROWS_SAMPLED = 200  # evenly spread, for a body's size and posture
# A third number is a confidence if it lies from 0 to this, and depth if this share of it is negative.
_HIGHEST_CONFIDENCE = 1.5
_MOST_NEGATIVE_SHARE = 0.1
# Coordinates are shares of the picture if their median is below this, or this share of the sure ones is from 0 to 1.
_LARGEST_MEDIAN_OF_SHARES = 2
_LEAST_SHARE_IN_PICTURE = 0.75
_SURE_CONFIDENCE = 0.5
# A depth that stays below this, beside a body of over so many pixels, is on a scale of its own.
_LARGEST_RELATIVE_DEPTH = 5
_SURELY_PIXELS = 100
_MEDIAPIPE_JOINTS = 33
# A root-centred skeleton's root is this near to the origin in this share of the frames, with the body this near to it.
_AT_ORIGIN_SIZES = 0.01
_CENTRED_SHARE = 0.95
_BODY_REACH_SIZES = 0.35
_HAND_REACH_SIZES = 1.0
_CONSTANT_SHARE = 1e-6  # an axis never changes if its range is at most this share of the widest
_ASK_SIZE = "its coordinates look like shares of the image: give size_px=[WIDTH,HEIGHT], or units="


def resolve_coordinates(
    values: np.ndarray, joints: tuple[str, ...], found: Detections, options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, str]:
    """[row, joint, x y (z) confidence] with NaN where missing, and its units. It changes `values` and `notes`."""
    channels = found.channels or _channels(values, options.channels, notes)
    if len(channels) != values.shape[2]:
        raise PdnetError(f"it has {values.shape[2]} numbers per joint, which is not channels={channels}")
    if channels.startswith("yx"):
        values[..., :2] = values[..., [1, 0]]
    points, scores = (values[..., :-1], values[..., -1]) if "c" in channels else (values, np.ones_like(values[..., 0]))
    missing = ~np.isfinite(points).min(axis=-1)
    if found.units is None:
        if negative := (~missing & (scores < 0)).sum():
            notes.append(f"{negative} of {scores.size} keypoints have a negative confidence, and are read as missing")
        missing |= (scores <= 0) | (~points.any(axis=-1) & ("z" not in channels))
    points[missing] = np.nan
    if "z" in channels and not found.exact:
        _blank_zeros(points, joints, notes)
    if np.isnan(points).all():
        raise PdnetError("nobody is detected in any frame")

    own = None if found.units == "unknown" else found.units
    has_depth = "z" in channels and not found.exact
    if has_depth and found.units is None and _depth_is_relative(points, scores, joints, channels, options, notes):
        points = points[..., :2]
    elif has_depth and (plane := _in_plane(points, joints, own, options, notes)) is not None:
        points = plane
        if own == "m" and options.units is None and _size(points) > _LEAST_PIXELS:
            own = "px"
            notes.append(f"it says m, but the body is {_size(points):.0f} high, so it is read as pixels")
    elif has_depth and own is None and not (options.units or options.channels) and _in_picture(points, joints):
        notes.append("it is read as 3D; if its x and y are pixels, give channels=xy")
    flat = points.shape[2] == 2
    dropped = "z" in channels and points.shape[2] == 2
    if options.channels not in (None, channels) and not (dropped and "z" not in str(options.channels)):
        notes.append(f"the file's own channels ({channels}) are used, not channels={options.channels}")
    elif dropped and "z" in (options.channels or ""):
        notes.append(f"channels={options.channels} is not used, since it has no true depth")

    small = flat and found.units is None and np.nanmedian(np.abs(points)) < _LARGEST_MEDIAN_OF_SHARES
    if small and options.size_px and options.units in (None, "px"):
        points = points * np.array(options.size_px, np.float32)
    elif small and options.units is None:
        raise PdnetError(_ASK_SIZE)
    elif options.size_px and not (flat and options.needs_size):
        reason = f"units={options.units} is given" if small else "its coordinates are not shares of the image"
        notes.append(f"size_px= is not used, since {reason}")
    if flat and found.channels is None and channels in ("xy", "xyc") and _lies_along_x(points, joints):
        notes.append(f"the body lies along x; if y comes first, as from MoveNet, give channels=yx{channels[2:]}")
    units = _units(points, own, options.units, notes) or ("px" if flat and found.units is None else "unknown")
    return np.dstack([points, np.where(np.isnan(points[..., 0]), np.nan, scores)]), units


def _channels(values: np.ndarray, given: str | None, notes: list[str]) -> str:
    """What bare numbers are. `xy` and `xyc` also say what to keep of more."""
    count = values.shape[2]
    if given and (count == 2 or given not in ("xy", "xyc")):
        return given
    if count != 3:
        return "xy" if count == 2 else "xyzc"
    values = np.nan_to_num(values)
    third = values[..., 2]
    if given == "xyc":
        # A lost joint may be marked with -1, and a heatmap's peak is now and then below zero.
        if (share := ((third < 0) & (third != third.min())).mean()) < _MOST_NEGATIVE_SHARE:
            return "xyc"
        notes.append(f"its third number is negative for {share:.0%} of keypoints, so it is depth and not confidence")
        return "xyz"
    if 0 <= third.min() <= third.max() <= _HIGHEST_CONFIDENCE and np.abs(values[..., :2]).max() > _LEAST_PIXELS:
        notes.append("its third number per joint is read as confidence")
        return "xyc"
    if given == "xy":
        return "xyz"
    raise PdnetError(
        "its third number per joint may be depth or confidence: give channels=xyz or channels=xyc, "
        "or channels=xy to leave it out; MoveNet's order is channels=yxc"
    )


def _in_picture(points: np.ndarray, joints: tuple[str, ...]) -> bool:
    """Whether x and y could be pixels: large, positive, and with y down."""
    down = _downward(points, joints)
    upright = is_hand(joints) if down is None else down[1] > np.abs(down[[0, 2]]).max()
    return bool(upright and _size(points) > _LEAST_PIXELS and (np.nanmedian(points[..., :2], axis=(0, 1)) > 0).all())


def _lies_along_x(points: np.ndarray, joints: tuple[str, ...]) -> bool:
    """Whether the feet are to the right of the head, as those of an upright body are when x and y change places."""
    down = _downward(points, joints)
    return down is not None and bool(down[0] > abs(down[1]))


def _some_rows(points: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(~np.isnan(points[..., 0]).all(axis=1))
    return points[rows[:: len(rows) // _ROWS_SAMPLED + 1]]


def _size(points: np.ndarray) -> float:
    """The usual length of the longest side of the box around a body."""
    points = _some_rows(points)
    return float(np.median((np.nanmax(points, axis=1) - np.nanmin(points, axis=1)).max(axis=1)))


def _blank_zeros(points: np.ndarray, joints: tuple[str, ...], notes: list[str]) -> None:
    """Motion capture writes a lost marker as (0, 0, 0), which is also where a root-centred skeleton has its root."""
    zero = (points == 0).min(axis=-1)
    if not zero.any():
        return
    points[zero] = np.nan
    seen = ~np.isnan(points[..., 0]).all(axis=1)
    if not seen.any():
        return
    size = _size(points)
    reach = np.linalg.norm(np.nanmean(_some_rows(points), axis=1), axis=1)
    there = zero[seen] | (np.linalg.norm(points[seen], axis=-1) < _AT_ORIGIN_SIZES * size)
    fixed = np.flatnonzero(there.mean(axis=0) > _CENTRED_SHARE)
    for index in fixed:
        # A marker that was never seen is always at zero too, but then the body is not around it.
        name = joints[index]
        if is_hand(joints) and name.endswith(("wrist", "hand_root", "middle_finger_mcp")):
            limit = _HAND_REACH_SIZES
        else:
            may_be_root = name in ("pelvis", "spine", "neck") or (name not in PARENTS and len(fixed) == 1)
            limit = _BODY_REACH_SIZES if may_be_root else 0
        if np.quantile(reach, _CENTRED_SHARE) < limit * size:
            points[zero[:, index] & seen, index] = 0
            zero[:, index] = False
    if zero.any():
        notes.append(f"{zero.sum()} points at (0, 0, 0) are read as missing")


def _depth_is_relative(
    points: np.ndarray,
    scores: np.ndarray,
    joints: tuple[str, ...],
    channels: str,
    options: ReadOptions,
    notes: list[str],
) -> bool:
    """Whether x and y are places in a picture, beside a z on a scale of its own, as MediaPipe gives them."""
    seen = ~np.isnan(points[..., 0])
    sure = seen & (scores > _SURE_CONFIDENCE)  # it also guesses at joints that are outside the picture
    xy = points[sure if sure.any() else seen][:, :2]
    if ((xy > 0) & (xy < 1)).all(axis=1).mean() < _LEAST_SHARE_IN_PICTURE:
        is_shallow = 0 < np.nanmax(np.abs(points[..., 2])) < _LARGEST_RELATIVE_DEPTH
        if options.units in (None, "px") and is_shallow and _size(points) > _SURELY_PIXELS:
            notes.append("its x and y are read as pixels, and its z, which is on another scale, is left out")
            return True
        return False
    as_mediapipe = (
        "c" in channels or len(joints) == _MEDIAPIPE_JOINTS or any(joint.endswith("thumb_tip") for joint in joints)
    )
    if options.units not in (None, "px"):
        if "c" in channels and not options.size_px:
            notes.append(
                f"it is read as 3D in {options.units}, but its x and y look like shares of the image; "
                "if they are, give size_px=[WIDTH,HEIGHT] and no units="
            )
        return False
    if options.size_px or options.channels in ("xy", "xyc"):
        if options.channels not in ("xy", "xyc"):
            notes.append("its x and y are read as shares of the image, and its z is left out")
        return True
    if as_mediapipe and options.channels is None:
        raise PdnetError(f"{_ASK_SIZE}m if they are 3D positions")
    notes.append("it is read as 3D; if its x and y are shares of the image, give size_px=[WIDTH,HEIGHT]")
    return False


def _downward(points: np.ndarray, joints: tuple[str, ...]) -> np.ndarray | None:
    """[axis]: from the highest part of the body that is seen to the lowest."""
    points = _some_rows(points)
    levels = [points[:, [index for index, joint in enumerate(joints) if joint in pair]] for pair in _LEVELS]
    places = [np.nanmean(level, axis=(0, 1)) for level in levels if not np.isnan(level).all()]
    return places[-1] - places[0] if len(places) > 1 else None


def _in_plane(
    points: np.ndarray, joints: tuple[str, ...], units: str | None, options: ReadOptions, notes: list[str]
) -> np.ndarray | None:
    """2D keypoints with y down, if one coordinate never changes or the user asks for no z."""
    spans = np.nanmax(points, axis=(0, 1)) - np.nanmin(points, axis=(0, 1))
    constant = spans <= _CONSTANT_SHARE * spans.max()
    down = _downward(points, joints)
    asked = options.channels in ("xy", "xyc") and (down is None or abs(down[1]) > abs(down[2]))
    if constant[2] or asked:
        axes = [0, 1]
    elif constant.sum() == 1 and down is not None:
        axes = sorted(np.flatnonzero(~constant), key=lambda axis: abs(down[axis]))
    else:
        return None
    plane = points[..., axes]
    in_pixels = (options.units or units) == "px" or (units in (None, "m") and _size(plane) > _LEAST_PIXELS)
    if in_pixels and np.nanmedian(plane[..., 1]) < 0:  # as pdnet writes a picture's coordinates
        is_up = True
    else:
        is_up = bool(down[axes[1]] < 0) if down is not None else units is not None and not in_pixels
    if not asked:
        flat = "xyz"[3 - sum(axes)]
        upright = "xyz"[axes[1]]
        notes.append(f"its {flat} never changes, so it is read as 2D, with {upright} {'up' if is_up else 'down'}")
    return plane * np.array([1, -1 if is_up else 1], np.float32)


def _units(points: np.ndarray, own: str | None, given: str | None, notes: list[str]) -> str | None:
    """One `units=` may serve a folder of mixed files, so it gives way where only the file's own can be right."""
    if own is None or given in (None, own):
        return own or given
    size = _size(points)

    def possible(units: str | None) -> bool:
        if units in METRES:
            return _SIZES_M[0] < size * METRES[units] < _SIZES_M[1]
        return units != "px" or points.shape[2] == 2

    if possible(own) and not possible(given):
        notes.append(f"the file's own units ({own}) are used, not units={given}: no body is {size:.4g} {given} in size")
        return own
    notes.append(f"units={given} is used, not the file's own ({own})")
    return given

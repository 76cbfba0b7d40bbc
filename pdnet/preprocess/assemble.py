"""From a file's detections to one person's pose sequence, asking for whatever the file cannot tell."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.io.detections import Detections
from pdnet.preprocess.base import Bundle
from pdnet.preprocess.resample import on_even_clock
from pdnet.preprocess.tracking import extent, link_people, prominence
from pdnet.settings import Count, Verbatim, settings
from pdnet.skeleton import LAYOUTS, PoseSequence, get_layout
from pdnet.skeleton.anatomy import PARENTS
from pdnet.skeleton.sequence import FPS_RANGE

_LEAST_SHARE = 0.1  # of the longest track's frames; a briefer one is not listed as a person


@settings
class Declared:
    """What the user says of a file. conf/reading.yaml explains each field."""

    layout: str | tuple[str, ...] | None = None
    fps: Annotated[float, Field(ge=FPS_RANGE[0], le=FPS_RANGE[1])] | None = None
    units: str | None = None
    channels: Literal["xy", "xyc", "xyz", "xyzc"] | None = None
    size_px: tuple[Count, Count] | None = None
    person: Count | None = None
    clip: Verbatim | None = None


def assemble(found: Detections, declared: Declared) -> Bundle:
    found = settle(found, declared)
    assert found.joints and found.units and found.channels
    rows, notes = _choose(found, declared.person)
    values = np.full((found.frames, *found.values.shape[1:]), np.nan, dtype=np.float32)
    values[found.frame[rows]] = found.values[rows]
    fps = found.fps
    if found.times_s is not None:
        values, fps = on_even_clock(values, found.times_s)
    assert fps is not None
    if declared.fps and abs(declared.fps / fps - 1) > 0.01:
        notes.append(f"the file's own rate of {fps:g} is used, not fps={declared.fps:g}")
    pose = PoseSequence(values[..., :-1], found.joints, fps, found.units, values[..., -1])
    if declared.layout and pose.layout != get_layout(declared.layout) and not found.more_joints:
        pose = pose.to_layout(declared.layout)
    return Bundle(pose, notes=(*found.notes, *notes, *_posture_notes(pose)))


def settle(found: Detections, declared: Declared) -> Detections:
    """Fill in joints, rate, units and confidence, mark missing joints, and drop empty rows."""
    notes, layout = list(found.notes), get_layout(declared.layout) if declared.layout else None
    values = np.array(found.values, dtype=np.float32)
    if found.channels is None and values.shape[1] == 1:
        if layout is None or values.shape[2] not in [count * len(layout.joints) for count in (2, 3, 4)]:
            raise PdnetError(
                f"its {values.shape[2]} columns have no headings such as left_ankle_x; "
                "give the layout= whose joints they are, with 2 to 4 columns each and no others"
                + (", and give fps=" if declared.fps is None else "")
            )
        values = values.reshape(len(values), len(layout.joints), -1)
    count, joints = values.shape[1] - len(found.more_joints), found.joints
    fitting = [name for name, known in LAYOUTS.items() if len(known.joints) == count]
    asks, fits = [], layout is not None and len(layout.joints) == count
    # Names that mean nothing to pdnet give way to a layout, unless they are its own.
    if joints is None or (layout and fits and not set(joints) & {*PARENTS, *layout.joints}):
        if layout is None and len(fitting) == 1:
            layout = LAYOUTS[fitting[0]]
            notes.append(f"its {count} joints are read as {layout.name}")
        elif not fits:
            choices = " or ".join(f"layout={name}" for name in fitting) or "their names, as in layout=[a,b,c]"
            asks.append(f"it does not name its {count} joints: give {choices}")
        joints = layout.joints if layout else ()
    fps = found.fps if found.fps is not None else declared.fps
    if fps is None and found.times_s is None:
        asks.append("it does not state its frame rate: give fps=")
    if asks:
        raise PdnetError("; ".join(asks))
    if fps is not None and not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
        raise PdnetError(f"expected a frame rate from {FPS_RANGE[0]:g} to {FPS_RANGE[1]:g}, got {fps}")

    channels = found.channels or declared.channels or _channels(values, notes)
    if len(channels) != values.shape[2]:
        raise PdnetError(f"it has {values.shape[2]} numbers per joint, which is not channels={channels}")
    if not channels.endswith("c"):
        values, channels = np.dstack([values, np.ones_like(values[..., 0])]), channels + "c"
    points, units = values[..., :-1], found.units
    missing = ~np.isfinite(points).min(axis=-1)
    if units is None:
        missing |= (values[..., -1] <= 0) | (~points.any(axis=-1) & (channels == "xyc"))
    values[missing] = np.nan
    if missing.all():
        raise PdnetError("nobody is detected in any frame")
    if units is None and channels == "xyc":
        if np.nanmedian(np.abs(points)) < 2 and declared.units is None:
            if declared.size_px is None:
                raise PdnetError(
                    "its coordinates look like shares of the image: give size_px=[WIDTH,HEIGHT], or units="
                )
            points *= declared.size_px
        units = declared.units or "px"
    units = units if units not in (None, "unknown") else declared.units or "unknown"
    seen = ~missing.all(axis=1)
    return replace(
        found,
        frame=found.frame[seen],
        values=values[seen],
        channels=channels,
        joints=(*joints, *found.more_joints),
        fps=fps,
        units=units,
        identity=None if found.identity is None else found.identity[seen],
        notes=tuple(notes),
    )


def _channels(values: np.ndarray, notes: list[str]) -> str:
    if values.shape[2] != 3:
        return "xy" if values.shape[2] == 2 else "xyzc"
    values = np.nan_to_num(values)
    if 0 <= values[..., 2].min() <= values[..., 2].max() <= 1.5 and np.abs(values[..., :2]).max() > 20:
        notes.append("its third number per joint is read as confidence")
        return "xyc"
    raise PdnetError("its third number per joint may be depth or confidence: give channels=xyz or channels=xyc")


def people_in(found: Detections) -> list[np.ndarray]:
    """The rows of each person in settled detections, the likely subject first."""
    points = found.values[..., :-1]
    if found.identity is not None and len(set(zip(found.identity, found.frame, strict=True))) == len(found.frame):
        tracks = [np.flatnonzero(found.identity == name) for name in dict.fromkeys(found.identity)]
    else:
        times = found.frame / (found.fps or 1) if found.times_s is None else found.times_s[found.frame]
        tracks = link_people(points, times)
    longest = max(map(len, tracks))
    tracks = [rows[np.argsort(found.frame[rows])] for rows in tracks if len(rows) >= _LEAST_SHARE * longest]
    return sorted(tracks, key=lambda rows: -prominence(points[rows]))


def _choose(found: Detections, person: int | None) -> tuple[np.ndarray, list[str]]:
    alone = len(set(found.frame)) == len(found.frame) and found.identity is None and not found.may_switch
    tracks = [np.arange(len(found.frame))] if alone else people_in(found)

    def describe(number: int) -> str:
        rows = tracks[number - 1]
        points = found.values[rows][..., :-1]
        start, end = (np.nanmedian(points[index, :, 0]) for index in (0, -1))
        frames = f"frames {found.frame[rows[0]]} to {found.frame[rows[-1]]}"
        return f"{number} ({frames}, x from {start:.4g} to {end:.4g}, size {np.median(extent(points)):.4g})"

    chosen, numbers = person or 1, range(1, len(tracks) + 1)
    if chosen not in numbers:
        raise PdnetError(f"there is no person={chosen}; it shows person {listed(map(describe, numbers))}")
    others = listed(describe(number) for number in numbers if number != chosen)
    notes = [f"followed person {describe(chosen)}; person=N chooses another: {others}"] if others else []
    if not others and (dropped := len(found.frame) - len(tracks[0])):
        notes.append(f"followed person {describe(1)}, and left out {dropped} stray detections")
    return tracks[chosen - 1], notes


def _posture_notes(pose: PoseSequence) -> list[str]:
    if pose.keypoints.shape[2] != 2 or not (pose.has("neck") and pose.has("pelvis")):
        return []
    x, y = np.nansum(pose.joint("neck") - pose.joint("pelvis"), axis=0)
    tilt = abs(np.degrees(np.arctan2(x, -y))) if x or y else 0
    if tilt < 60:
        return []
    return [
        f"the body is {'sideways' if tilt < 135 else 'upside down'}; models expect it upright, with y pointing down"
    ]

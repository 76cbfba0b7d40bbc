"""Tremor at each wrist or hand of a recording: from sensors, from keypoints, or task by task from PADS."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from pdnet.doubts import Doubt, Row
from pdnet.errors import PdnetError, listed
from pdnet.io.imu import Imu
from pdnet.io.sensor_columns import PLACES
from pdnet.io.sensor_headings import GRAVITY
from pdnet.measures.tremor import BAND_HZ, PEAK_COLUMNS, Motion, Tremor, amplitude_at, asymmetry, measure_tremor
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.base import Source, pose_of
from pdnet.transforms.cleaning import confident
from pdnet.transforms.gaps import fill_gaps, remove_jumps
from pdnet.transforms.plausible import METRES
from pdnet.transforms.size import body_height, hand_length
from pdnet.transforms.wrists import RATE_HZ, WRISTS, WristTasks

_MAX_JUMP = {"body_heights": 0.15, "hand_lengths": 1.0}  # a larger one is a tracking error
_MAX_FILLED_GAP_S = 0.07
_MAX_FILLED_SHARE = 0.05  # of the samples
_MAX_HIP_AMPLITUDE_SHARE = 0.5  # of the measured joint's amplitude


@dataclass(frozen=True)
class Site:
    """A place on the body. `still` is the motion of a reference part that should not shake, if there is one."""

    name: str
    motions: list[Motion]
    task: str = ""
    doubts: list[Doubt] = field(default_factory=list)
    still: Motion | None = None


@dataclass(frozen=True)
class Tremors:
    """`found` is keyed by (task, site), where the task is blank except in PADS. `notes` say what was left out."""

    found: dict[tuple[str, str], Tremor]
    notes: list[str]

    def rows(self) -> list[Row]:
        rows = []
        for (task, site), tremor in self.found.items():
            part = site.removeprefix("left_").removeprefix("right_")
            left, right = (self.found.get((task, name)) for name in both(part))
            sides = {"asymmetry": asymmetry(left, right) if left and right and part != site else np.nan}
            rows.append(Row(({"task": task} if task else {}) | {"site": site} | tremor.values | sides, tremor.doubts))
        return rows


def measure_tremor_by_site(source: Source, band_hz: tuple[float, float] = BAND_HZ, at: str | None = None) -> Tremors:
    """`at` names a joint or a sensor's site, with or without its side."""
    found = {}
    errors = []
    for site in _sites(source, at):
        try:
            tremor = measure_tremor(site.motions, band_hz)
        except PdnetError as error:
            errors.append(f"{site.task} {site.name}: {error}".strip())
            continue
        found[site.task, site.name] = replace(
            tremor, doubts=[*tremor.doubts, *site.doubts, *_whole_body_shake_doubts(site, tremor)]
        )
    if not found:
        raise PdnetError(errors[0] if errors else "it holds no signal")
    return Tremors(found, [f"left out: {error}" for error in errors])


def _sites(source: Source, at: str | None) -> Iterator[Site]:
    if isinstance(source, WristTasks):
        names = _select_sites(list(WRISTS), at)
        for task, wrist in np.argwhere(source.usable.any(axis=2)):
            signals = np.where(source.usable[task, wrist, :, None, None], source.signals[task, wrist], np.nan)
            if WRISTS[wrist] in names:
                values = np.c_[GRAVITY * signals[0].T, signals[1].T]
                yield Site(WRISTS[wrist], _inertial_motions(values, RATE_HZ), source.tasks[task])
    elif isinstance(source, Imu):
        for name in _select_sites(list(source.signals), at):
            doubts = [*map(Doubt, source.doubts), *_missing_sample_doubts(source.missing_share)]
            yield Site(name, _inertial_motions(source.signals[name], source.fps), doubts=doubts)
    else:
        yield from _joint_sites(confident(pose_of(source)), at)


def _select_sites(sites: list[str], at: str | None) -> list[str]:
    """The sites that `at` names. The default is the wrists, or every site if there is no wrist."""
    wanted = "_".join(PLACES.get(word, word) for word in (at or "wrist").split("_"))
    chosen = [site for site in sites if site in (wanted, *both(wanted))]
    if at and not chosen:
        raise PdnetError(f"it has no sensor at={at}; they are at {listed(sites, 10)}")
    return chosen or sites


def _inertial_motions(values: np.ndarray, rate_hz: float) -> list[Motion]:
    """Split an `Imu` signal [sample, 6] into gyroscope and accelerometer. One that never changes is left out."""
    motions = [
        Motion("gyroscope", np.degrees(values[:, 3:]), rate_hz, "deg_s"),
        Motion("accelerometer", values[:, :3], rate_hz, "m_s2"),
    ]
    moving = [each for each in motions if any(np.ptp(part, axis=0).max() > 1e-9 for part in each.stretches())]
    return moving or [Motion("gyroscope", np.zeros((len(values), 3)), rate_hz, "deg_s")]


def _joint_sites(pose: PoseSequence, at: str | None) -> Iterator[Site]:
    is_hand = pose.has("index_finger_tip")
    part = at or ("index_finger_tip" if is_hand else "wrist")
    names = [name for name in both(part) if pose.has(name)] or [part] * pose.has(part)
    if not names:
        raise PdnetError(f"it has no {part}; name one of its joints with at=, from {listed(pose.joints, 8)}")
    sizes = {}
    scale = 1000 * METRES[pose.units] if pose.units in METRES else 1.0
    with suppress(PdnetError):  # an arm alone has no size
        sizes = {"hand_lengths": hand_length(pose)} if is_hand else {"body_heights": body_height(pose)}
    unit = "mm" if pose.units in METRES else "px" if pose.units == "px" else "units"

    def motion_of(name: str) -> tuple[Motion, float]:
        """A joint's motion, and the share of its points that were interpolated."""
        track = pose.select([name])
        for kind, size in sizes.items():
            track = remove_jumps(track, _MAX_JUMP[kind] * size)
        points = track.keypoints[:, 0].astype(float)
        seen = track.visible[:, 0]
        frames = np.arange(len(track))
        filled = fill_gaps(track, _MAX_FILLED_GAP_S).visible[:, 0] & ~seen
        if filled.any():  # a straight line would flatten a wave of a few frames
            points[filled] = scipy.interpolate.CubicSpline(frames[seen], points[seen])(frames[filled])
        others = {kind: scale * size for kind, size in sizes.items()}
        return Motion("position", scale * points, pose.fps, unit, others), filled.sum() / max((filled | seen).sum(), 1)

    still = motion_of("pelvis")[0] if pose.has("pelvis") and part not in ("pelvis", "hip") else None
    for name in names:
        motion, filled = motion_of(name)
        yield Site(name, [motion], doubts=_missing_sample_doubts(filled), still=still)


def _missing_sample_doubts(share: float) -> list[Doubt]:
    if share > _MAX_FILLED_SHARE:
        return [Doubt(f"over {_MAX_FILLED_SHARE:.0%} of its samples were missing, so amplitudes may read low")]
    return []


def _whole_body_shake_doubts(site: Site, tremor: Tremor) -> list[Doubt]:
    if site.still is not None and not np.isnan(tremor.peak_hz):
        with suppress(PdnetError):  # hips that are hardly seen, or that stand quite still
            hips, joint = (amplitude_at(each, tremor.peak_hz) for each in (site.still.spectrum(), tremor.spectrum))
            if hips > _MAX_HIP_AMPLITUDE_SHARE * joint:
                reason = "the hips shake nearly as much, so it may be the camera, the detector or a walk"
                return [Doubt(reason, f"{PEAK_COLUMNS}|asymmetry")]
    return []

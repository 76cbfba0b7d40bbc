"""The interpretable body and hand features of Deng et al. (2024), from frontal walks and finger tapping."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Literal

import numpy as np
import scipy

from pdnet.errors import PdnetError
from pdnet.measures.features import Features
from pdnet.measures.signals import angle_deg, runs
from pdnet.settings import FROM_CONF, Positive, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import SIDES, both
from pdnet.transforms.base import Bundle, Source, Windows, pose_of, summarise_pose
from pdnet.transforms.cleaning import confident
from pdnet.transforms.gaps import fill_gaps
from pdnet.transforms.resample import resample

RATE_HZ = 30.0
_BANDS_HZ = {"0.5_to_1": (0.5, 1), "1_to_2": (1, 2), "2_to_4": (2, 4), "4_to_6": (4, 6), "above_6": (6, np.inf)}
METRICS = (
    *("mean", "sd", "mad", "skewness", "kurtosis", "half_power_hz", "spectral_entropy"),
    *(f"power_{band}_hz" for band in _BANDS_HZ),
)
# Each signal's joints. The sided ones are measured on both sides, and their metrics ranked as min and max.
_SIDED = {
    "arm_angle": both("elbow", "shoulder", "hip"),
    "wrist_shoulder": both("wrist", "shoulder"),
    "ankle_hip": both("ankle", "hip"),
}
_BODY = _SIDED | {
    "neck_angle": ("nose", "neck"),
    "ankle_separation": both("ankle"),
    "knee_separation": both("knee"),
    "sway": ("neck", "pelvis"),
    "leg_raise": both("ankle"),
    "shoulder_tilt": both("shoulder"),
    "hip_tilt": both("hip"),
}
_HAND = {
    "thumb_index": ("thumb_tip", "index_finger_tip"),
    "middle_wrist": ("middle_finger_tip", "wrist"),
    "ring_wrist": ("ring_finger_tip", "wrist"),
    "pinky_wrist": ("pinky_tip", "wrist"),
}
_BODY_JOINTS = ("nose", *both("shoulder", "elbow", "wrist", "hip", "knee", "ankle"))
_MARGIN_S = 1 / 3  # a segment keeps this far from any invalid frame
_MAX_FILLED_GAP_S = 0.1
_MAX_SHANK_THIGH_RATIO = 2  # a thigh that looks shorter than this allows belongs to a seated person


@dataclass(frozen=True)
class Exam(Bundle):
    """One visit's walk and the hand that taps. `pose` is one of the two."""

    body: PoseSequence | None = None
    hand: PoseSequence | None = None

    @property
    def poses(self) -> list[PoseSequence]:
        return [pose for pose in (self.body, self.hand) if pose is not None]


def metrics(signal: np.ndarray) -> dict[str, float]:
    """Temporal and spectral metrics of a signal at RATE_HZ."""
    centred = signal - signal.mean()
    spread = max(signal.std(), 1e-12)
    frequencies, power = scipy.signal.periodogram(centred, RATE_HZ)
    shares = (power + 1e-30) / (power + 1e-30).sum()
    values = (
        *(signal.mean(), spread, np.median(np.abs(signal - np.median(signal)))),
        *(((centred / spread) ** order).mean() for order in (3, 4)),
        *(frequencies[np.searchsorted(shares.cumsum(), 0.5)], scipy.stats.entropy(shares)),
        *(shares[(frequencies >= low) & (frequencies < high)].sum() for low, high in _BANDS_HZ.values()),
    )
    return dict(zip(METRICS, map(float, values), strict=True))


def _length(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1)
    return np.where(lengths > 0, lengths, np.nan)


def body_signals(body: PoseSequence) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Signals in trunk lengths or degrees, with a column per side if sided, and which frames are valid."""

    def sides(part: str) -> np.ndarray:
        return np.stack([body.joint(f"{side}_{part}") for side in SIDES], axis=1).astype(float)

    shoulder, elbow, wrist, hip, knee, ankle = map(sides, ("shoulder", "elbow", "wrist", "hip", "knee", "ankle"))
    neck = shoulder.mean(axis=1)
    pelvis = hip.mean(axis=1)
    trunk = _length(neck - pelvis)[:, None]
    ankles, knees, shoulders, hips = ((pair[:, 0] - pair[:, 1]) / trunk for pair in (ankle, knee, shoulder, hip))
    facing = np.sign(shoulders[:, 0])
    signals = {
        "arm_angle": angle_deg(elbow - shoulder, hip - shoulder),
        "wrist_shoulder": _length(wrist - shoulder) / trunk,
        "ankle_hip": _length(ankle - hip) / trunk,
        "neck_angle": angle_deg(body.joint("nose") - neck, shoulder[:, 0] - neck) - 90,
        "ankle_separation": ankles[:, 0] * facing,
        "knee_separation": knees[:, 0] * facing,
        "sway": (neck - pelvis)[:, 0] / trunk[:, 0] * facing,
        "leg_raise": ankles[:, 1],
        "shoulder_tilt": shoulders[:, 1],
        "hip_tilt": hips[:, 1],
    }
    standing = (_length(ankle - knee) <= _MAX_SHANK_THIGH_RATIO * _length(knee - hip)).all(axis=1)
    frontal = (wrist - hip)[..., 0].prod(axis=1) < 0
    steady = np.diff(facing, prepend=facing[0]) == 0
    return signals, standing & frontal & steady & body.select(_BODY_JOINTS).visible.all(axis=1)


def palm_length(hand: PoseSequence) -> np.ndarray:
    return _length((hand.joint("index_finger_mcp") + hand.joint("pinky_mcp")) / 2 - hand.joint("wrist"))


def hand_signals(hand: PoseSequence) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Signals in palm lengths, and which frames are valid. A jump of the wrist means a switch to the other hand."""
    palm = palm_length(hand)
    signals = {name: _length(hand.joint(a) - hand.joint(b)) / palm for name, (a, b) in _HAND.items()}
    wrist = hand.joint("wrist")
    steady = np.linalg.norm(np.diff(wrist, axis=0, prepend=wrist[:1]), axis=1) < palm
    return signals, steady & np.isfinite(list(signals.values())).all(axis=0)


def segments(valid: np.ndarray, shortest_s: float = 3.0, longest_s: float = 8.0) -> list[slice]:
    """The stretches of valid frames, with a margin around invalid ones. Long stretches are split evenly."""
    clear = ~scipy.ndimage.binary_dilation(~valid, iterations=round(_MARGIN_S * RATE_HZ))
    found = []
    for start, stop in runs(clear):
        if stop - start >= shortest_s * RATE_HZ:
            cuts = np.linspace(start, stop, math.ceil((stop - start) / (longest_s * RATE_HZ)) + 1).round()
            found += [slice(int(first), int(last)) for first, last in pairwise(cuts)]
    return found


def at_common_rate(sequence: PoseSequence) -> PoseSequence:
    return resample(fill_gaps(sequence, _MAX_FILLED_GAP_S), RATE_HZ, 0.5 / RATE_HZ)


def _describe(name: str, signal: np.ndarray) -> dict[str, float]:
    features: dict[str, float] = {}
    for label, values in ((name, signal), (f"{name}_rate", np.diff(signal, axis=0) * RATE_HZ)):
        if values.ndim == 1:
            found = metrics(values)
            if name.removeprefix("body_") in ("neck_angle", "sway", "leg_raise", "shoulder_tilt", "hip_tilt"):
                found |= {key: abs(found[key]) for key in ("mean", "skewness")}  # their sign is only the side
            features |= {f"{label}_{key}": value for key, value in found.items()}
        else:
            left, right = map(metrics, values.T)
            features |= {
                f"{label}_{k}_{rank.__name__}": rank(left[k], right[k]) for k in METRICS for rank in (min, max)
            }
    return features


@settings
@defaults_from("features/deng")
class DengFeatures(Features):
    """conf/features/deng.yaml explains each field."""

    kind: Literal["deng"] = "deng"
    part: Literal["body", "hand", "combined"] = FROM_CONF
    segment_s: tuple[Positive, Positive] = FROM_CONF

    @property
    def _parts(self) -> list[str]:
        return ["body", "hand"] if self.part == "combined" else [self.part]

    @cached_property
    def _joints(self) -> dict[str, tuple[str, ...]]:
        ramp = np.arange(8.0)
        return {
            feature: joints
            for part in self._parts
            for name, joints in (_BODY if part == "body" else _HAND).items()
            for feature in _describe(f"{part}_{name}", np.c_[ramp, ramp] if name in _SIDED else ramp)
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._joints)

    def joints_of(self, name: str) -> tuple[str, ...]:
        return self._joints[name]

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        if not isinstance(source, Exam):
            return super().summarise(source, windows)
        return {name: value for part in self._parts for name, value in summarise_pose(getattr(source, part)).items()}

    def describe(self) -> str:
        low, high = self.segment_s
        return f"each valid stretch of the {' and '.join(self._parts)}, in segments of {low:g} to {high:g} s"

    def prepare(self, source: Source) -> Windows:
        """A combined row pairs a body segment with a hand segment of the same visit."""
        if self.part == "combined" and not isinstance(source, Exam):
            raise PdnetError(
                "combined features need a visit's walk and tapping together; choose features.part=body or hand"
            )
        tables = []
        sizes = []
        for part in self._parts:
            sequence = getattr(source, part) if isinstance(source, Exam) else source
            if sequence is None:
                raise PdnetError(f"it has no usable {'walk' if part == 'body' else 'tapping'} file")
            needed = _BODY_JOINTS if part == "body" else ("thumb_tip", "pinky_mcp", "wrist")
            sequence = at_common_rate(confident(pose_of(sequence, needed, 2)))
            signals, valid = (body_signals if part == "body" else hand_signals)(sequence)
            spans = segments(valid, *self.segment_s)
            if not spans:
                raise PdnetError(f"its {part} has no valid stretch of {self.segment_s[0]:g} s")
            tables.append(
                [
                    {k: v for n, s in signals.items() for k, v in _describe(f"{part}_{n}", s[span]).items()}
                    for span in spans
                ]
            )
            sizes.append(float(np.nanmedian(np.ptp(sequence.keypoints[valid, :, 1], axis=1))))
        return self._windows([{k: v for row in rows for k, v in row.items()} for rows in product(*tables)], sizes[0])

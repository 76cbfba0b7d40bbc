"""One person's keypoints over time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.skeleton.anatomy import (
    HUMAN36M,
    JOINTS,
    MIDPOINTS,
    feet_that_are_toes,
    is_lateral,
    match_joint_names,
    normalise_name,
    opposite,
    parse_joint_name,
    side_of,
)
from pdnet.skeleton.layouts import Layout, get_layout, layout_of
from pdnet.skeleton.markers import Estimate, estimates

FPS_RANGE = (1.0, 2000.0)
MAX_DURATION_S = 4 * 3600
_MIN_MARKER_COVERAGE = 0.7  # an estimate's markers must be visible this often, relative to the most visible ones

_LIKE = {"ankle": "ank|foot|mal", "big_toe": "toe|foot", "hip": "hip|thigh|upleg", "knee": "kn|shin|shank"}


@dataclass(frozen=True, eq=False, init=False)
class PoseSequence:
    """Keypoints at a constant frame rate.

    keypoints: [frame, joint, 2 or 3] float32, NaN where missing. In 2D, x points right and y down.
    confidence: [frame, joint] float32, 0 where missing; 1 elsewhere if not given.
    units: of the keypoints, such as `px` or `m`.
    """

    keypoints: np.ndarray
    joints: tuple[str, ...]
    fps: float
    units: str
    confidence: np.ndarray

    def __init__(
        self,
        keypoints: np.ndarray,
        joints: Sequence[str],
        fps: float,
        units: str,
        confidence: np.ndarray | None = None,
    ) -> None:
        points = np.array(keypoints, dtype=np.float32)
        joints = tuple(joints)
        if points.ndim != 3 or points.shape[1] != len(joints) or points.shape[2] not in (2, 3):
            raise PdnetError(f"expected keypoints of shape [frames, {len(joints)}, 2 or 3], got {points.shape}")
        if len(set(joints)) != len(joints):
            raise PdnetError(f"joint names repeat: {listed({j for j in joints if joints.count(j) > 1})}")
        if not FPS_RANGE[0] <= fps <= FPS_RANGE[1]:
            raise PdnetError(f"expected a frame rate from {FPS_RANGE[0]:g} to {FPS_RANGE[1]:g}, got {fps}")
        if len(points) / fps > MAX_DURATION_S:
            raise PdnetError(f"the recording is longer than the limit of {MAX_DURATION_S // 3600} hours")
        scores = np.ones(points.shape[:2]) if confidence is None else np.asarray(confidence)
        if scores.shape != points.shape[:2]:
            raise PdnetError(f"expected confidence of shape {points.shape[:2]}, got {scores.shape}")
        finite = np.isfinite(points)
        missing = ~(finite[..., 0] & finite[..., 1] & finite[..., -1])  # `all` is slow along so short an axis
        points[missing] = np.nan
        scores = np.where(missing, 0, scores if np.isfinite(scores).all() else np.nan_to_num(scores)).astype(np.float32)
        vars(self).update(keypoints=points, joints=joints, fps=float(fps), units=units, confidence=scores)

    def __len__(self) -> int:
        return len(self.keypoints)

    @property
    def layout(self) -> Layout:
        return layout_of(self.joints)

    @property
    def duration_s(self) -> float:
        return len(self) / self.fps

    @property
    def visible(self) -> np.ndarray:
        """[frame, joint] bool."""
        return ~np.isnan(self.keypoints[..., 0])

    @property
    def missing_share(self) -> float:
        return float(1 - self.visible.mean())

    @property
    def content(self) -> bytes:
        return self.keypoints.tobytes()

    def joint(self, name: str) -> np.ndarray:
        """One joint's positions, [frame, 2 or 3]."""
        if name in self.joints:
            return self.keypoints[:, self.joints.index(name)].copy()
        return self.select([name]).keypoints[:, 0]

    def has(self, name: str) -> bool:
        """Whether a joint is in the layout under any spelling, or follows from it as a midpoint or from markers."""
        return bool(self._own_name(name) or self._is_midpoint(name) or self.estimate(name))

    def lacking(self, joints: Sequence[str]) -> list[str]:
        """Those of a skeleton's joints that this one does not have."""
        return [name for name, joint in zip(joints, self._with_toes(joints), strict=True) if not self.has(joint)]

    def _with_toes(self, joints: Sequence[str]) -> list[str]:
        """A stored model may call the toes feet, which only its other joints can show."""
        toes = feet_that_are_toes(tuple(joints))
        return [name if name in self.joints else toes.get(name, name) for name in joints]

    def estimate(self, name: str) -> Estimate | None:
        """The best way to estimate an absent joint from markers. Medial ones are often removed for walking."""
        ways = estimates(name, self.joints, self.keypoints.shape[2])
        if not ways or self._own_name(name) or self._is_midpoint(name):
            return None
        # Hips that were found in different ways would tilt the pelvis.
        others = estimates(opposite(name), self.joints, self.keypoints.shape[2]) if name.endswith("hip") else ways
        pairs = zip(ways, others if len(others) == len(ways) else ways, strict=True)
        columns = [list(map(self.joints.index, way.markers + other.markers)) for way, other in pairs]
        seen = [np.isfinite(self.keypoints[:, markers, 0]).all(axis=1).sum() for markers in columns]
        return next(way for way, frames in zip(ways, seen, strict=True) if frames >= _MIN_MARKER_COVERAGE * max(seen))

    def select(self, joints: Sequence[str], *, allow_missing: bool = False) -> "PoseSequence":
        """These joints, by name. Pelvis, neck and spine are derived as midpoints when absent, and limbs from markers.

        Any other absent joint is an error, or NaN throughout with `allow_missing`.
        """
        absent = self.lacking(joints)
        if absent and not allow_missing:
            raise PdnetError(
                f"the {self.layout.name} layout has no {listed(absent)}. {joint_mapping_hint(absent, self.joints)}"
            )
        points, scores = zip(*map(self._track, self._with_toes(joints)), strict=True)
        return PoseSequence(np.stack(points, 1), joints, self.fps, self.units, np.stack(scores, 1))

    def to_layout(self, name: str | tuple[str, ...], *, allow_missing: bool = False) -> "PoseSequence":
        return self.select(get_layout(name).joints, allow_missing=allow_missing)

    def frames(self, start: int, stop: int | None) -> "PoseSequence":
        return replace(self, keypoints=self.keypoints[start:stop], confidence=self.confidence[start:stop])

    def _own_name(self, name: str) -> str | None:
        """This sequence's spelling of a joint. A stored file or model may use its lab's names."""
        if name in self.joints:
            return name
        if normalise_name(name) in HUMAN36M and self.layout.name == "h36m17":
            return HUMAN36M[normalise_name(name)]
        joint = (parse_joint_name(name) or ("",))[0]
        return None if is_lateral(joint, self.joints) else match_joint_names(self.joints).get(joint)

    def _is_midpoint(self, name: str) -> bool:
        return name in MIDPOINTS and all(map(self.has, MIDPOINTS[name]))

    def _track(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        if own := self._own_name(name):
            index = self.joints.index(own)
            return self.keypoints[:, index], self.confidence[:, index]
        if way := self.estimate(name):
            scores = self.confidence[:, list(map(self.joints.index, way.markers))]
            return way.track(self.keypoints, self.joints), scores.min(axis=1)
        if name in MIDPOINTS:
            (a, score_a), (b, score_b) = map(self._track, MIDPOINTS[name])
            return (a + b) / 2, np.minimum(score_a, score_b)
        return np.full((len(self), self.keypoints.shape[2]), np.nan), np.zeros(len(self))


def joint_mapping_hint(absent: Sequence[str], found: Sequence[str]) -> str:
    """A sentence to follow "it lacks ...": the names that the file has, and how to say which joints they are."""
    unknown = [name for name in found if name not in JOINTS and not name.startswith("face_")]
    if not unknown or layout_of(tuple(found)).name != "custom":
        return f"It has {listed(found, 40)}"
    known = [name for name in found if name not in unknown]
    side = side_of(absent[0]) or ""
    part = absent[0].removeprefix(f"{side}_")
    like = [name for name in unknown if re.search(_LIKE.get(part, re.escape(part[:3])), name, re.IGNORECASE)]
    sided = [name for name in like if name.lower().startswith(side[:1]) or name.lower().endswith((side[:1], side))]
    theirs = next((name for name in sided if not parse_joint_name(name) and " " not in name), "THEIRS")
    return (
        f"It has {listed([*unknown, *known], 60)}. "
        f"If one of these is {absent[0]}, say so as in +joints.{theirs}={absent[0]}"
    )

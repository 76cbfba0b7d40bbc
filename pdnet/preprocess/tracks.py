"""Whole tracks of 2D keypoints, for lifting and for turning angles."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.preprocess.base import Bundle, Preparer, Source, Windows, pose_of
from pdnet.preprocess.gaps import bridge, hide
from pdnet.preprocess.handedness import unmirrored
from pdnet.preprocess.resample import resample
from pdnet.preprocess.size import body_height
from pdnet.preprocess.tracked import well_tracked
from pdnet.settings import Positive, Share, added, settings
from pdnet.skeleton import PoseSequence

# The channels of a prepared frame. Those that a recording lacks are NaN, but the ray is then zero.
IMAGE, RAY, LOCAL, WORLD = slice(0, 2), slice(2, 4), slice(4, 7), slice(7, 10)


@dataclass(frozen=True)
class Filmed(Bundle):
    """2D keypoints with what is known of their camera and of the body in 3D.

    local: true metres in the camera's frame. world: true metres with z up.
    lifted: 3D keypoints that somebody else estimated, in any right-handed frame.
    turn_deg: the true rotation of the hips from the first frame to the last.
    """

    size_px: tuple[int, int] | None = None
    focal_px: float | None = None
    local: PoseSequence | None = None
    world: PoseSequence | None = None
    lifted: PoseSequence | None = None
    turn_deg: float | None = None


@settings
class Tracks(Preparer):
    """conf/preprocess/tracks.yaml and conf/experiment/lift_simulated_v2.yaml explain each field."""

    joints: tuple[str, ...]
    fps: Annotated[float, Field(ge=1, le=240)] = 15.0
    stretch_frames: Annotated[int, Field(ge=4, le=10_000)] | None = None
    coordinates: Literal["body", "image"] = "body"
    min_confidence: Share = 0.1
    distance_heights: Positive | None = added(None)
    tracked_only: bool = added(False)
    unmirror: bool = added(False)

    def __post_init__(self) -> None:
        if self.joints[:1] != ("pelvis",):
            raise PdnetError("preprocess.joints must start with pelvis, the root of the lifted pose")

    def prepare(self, source: Source) -> Windows:
        """Values are [frame, joint, 10], with the channels named above."""
        pose = pose_of(source, tuple(joint for joint in self.joints if joint != "nose"), 2)
        pose = hide(pose, pose.confidence < self.min_confidence).select(self.joints, allow_missing=True)
        if self.tracked_only and (tracked := well_tracked(pose)).any():
            pose = hide(pose, ~tracked[:, None])
        repairs: tuple[str, ...] = () if pose.visible.all() else (f"{(~pose.visible).sum()} missing keypoints filled",)
        if self.unmirror and pose.visible.any():
            pose, flips = unmirrored(pose, body_height(pose))
            repairs += tuple(flips)
        pose = self._with_nose(pose)
        if not pose.visible.any():
            raise PdnetError("nobody is detected in any frame")
        if unseen := [joint for joint, seen in zip(self.joints, pose.visible.max(axis=0), strict=True) if not seen]:
            raise PdnetError(f"never seen: {listed(unseen)}")
        filmed = source if isinstance(source, Filmed) else Filmed(pose)
        pixels = self._resample(pose)
        values = np.full((*pixels.shape[:2], 10), np.nan, dtype=np.float32)
        values[..., IMAGE], values[..., RAY] = pixels, 0
        if filmed.size_px is not None:
            centred = pixels - np.array(filmed.size_px) / 2
            values[..., IMAGE] = 2 * centred / filmed.size_px[0]
            if filmed.focal_px is not None and self.coordinates == "body":
                values[..., RAY] = centred[:, :1] / filmed.focal_px
        elif self.coordinates == "image":
            raise PdnetError("this lifter needs the size of the image, which the recording does not give")
        height = body_height(pose)
        if self.distance_heights and self.coordinates == "body" and not (filmed.size_px and filmed.focal_px):
            # Somebody who crosses the picture is seen from a changing side, which would read as a turn.
            across = pixels[:, :1, 0] - (pixels[:, 0, 0].min() + pixels[:, 0, 0].max()) / 2
            values[..., RAY.start] = across / (self.distance_heights * height)
        for channels, body in ((LOCAL, filmed.local or filmed.lifted), (WORLD, filmed.world)):
            if body is not None:
                values[..., channels] = self._resample(self._with_nose(body))
        facts = {"given_3d": "yes"} if filmed.lifted is not None else {}
        if filmed.turn_deg is not None:
            facts["target"] = f"{abs(filmed.turn_deg):.2f}"
        return Windows(values, np.linspace(0, pose.duration_s, len(values)), height, repairs, facts=facts)

    def describe(self) -> str:
        if self.stretch_frames is None:
            return f"the whole recording, at {self.fps:g} frames a second"
        return f"the whole recording, stretched to {self.stretch_frames} frames, so it must be trimmed to one turn"

    def _with_nose(self, sequence: PoseSequence) -> PoseSequence:
        """The joints in order. Faces are often masked, so a nose that is never seen is put at the neck."""
        sequence = sequence.select(self.joints, allow_missing=True)
        if "nose" in self.joints and np.isnan(sequence.joint("nose")).all():
            sequence.keypoints[:, self.joints.index("nose")] = sequence.joint("neck")
        return sequence

    def _resample(self, sequence: PoseSequence) -> np.ndarray:
        sequence, fps = replace(sequence, keypoints=bridge(sequence.keypoints)), self.fps
        if self.stretch_frames is not None:
            if len(sequence) == 1:
                return sequence.keypoints.repeat(self.stretch_frames, axis=0)
            # The clip is given whichever rate makes it last that many frames.
            rate = fps * (len(sequence) - 1) / (self.stretch_frames - 1)
            if not 1 <= rate <= 2000:
                raise PdnetError(f"{len(sequence)} frames are too {'few' if rate < 1 else 'many'} for one turn")
            sequence = replace(sequence, fps=rate)
        return resample(sequence, fps, 0.4 / fps if sequence.fps > fps else 0.0).keypoints

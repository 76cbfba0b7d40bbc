"""From keypoints to the windows that a network sees."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.settings import FROM_CONF, Count, NonNegative, Positive, Share, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Preparer, Source, Windows, summarise_windows
from pdnet.transforms.gaps import FillGaps, HideUnsure, RemoveJumps
from pdnet.transforms.orient import Level, MakeRightHanded
from pdnet.transforms.own_steps import OwnStep
from pdnet.transforms.passes import FindPasses
from pdnet.transforms.resample import Resample
from pdnet.transforms.sides import RepairLegSwaps, Unmirror
from pdnet.transforms.size import MeasureSize
from pdnet.transforms.skeletons import Skeleton
from pdnet.transforms.steps import Crop, SelectJoints, Step, run_steps
from pdnet.transforms.windows import CutWindows


@settings
@defaults_from("preprocess/clip")
class Preprocessing(Skeleton, Preparer):
    """conf/preprocess/walk.yaml explains each field."""

    fps: Annotated[float, Field(ge=1, le=240)] = FROM_CONF
    window_frames: Annotated[int, Field(ge=4, le=10_000)] = FROM_CONF
    window_overlap: Annotated[float, Field(ge=0, lt=1)] = FROM_CONF
    max_windows: Count = FROM_CONF
    crop_s: tuple[NonNegative, Positive] | None = FROM_CONF
    min_confidence: Share = FROM_CONF
    max_gap_s: NonNegative = FROM_CONF
    max_jump: Positive | None = FROM_CONF
    smooth_s: Annotated[float, Field(ge=0, le=2)] = FROM_CONF
    repair_swaps: bool = FROM_CONF
    passes: bool = FROM_CONF
    mask_far_arm: bool = FROM_CONF
    size_per_window: bool = FROM_CONF
    min_seen: Share = FROM_CONF
    unmirror: bool = FROM_CONF
    steps: dict[str, dict[str, Any] | None] = FROM_CONF

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mask_far_arm and not (self.passes and self.dimensions == 2):
            raise PdnetError("preprocess.mask_far_arm needs preprocess.passes in 2D, which tell the far side")
        if self.passes and self.kind == "hand":
            raise PdnetError("a hand makes no passes; use preprocess=hand or preprocess=hand3d")
        if self.crop_s and self.crop_s[0] >= self.crop_s[1]:
            raise PdnetError(f"preprocess.crop_s must be [start, end], got {list(self.crop_s)}")

    @property
    def axes(self) -> int:
        """The number of coordinates that a joint has in its windows."""
        return self.dimensions

    @property
    def flips_back(self) -> bool:
        """Hands and 3D bodies have rules of their own, and other skeletons show no sign of a flip."""
        return self.unmirror and self.kind == "body" and self.dimensions == 2

    @property
    def reflection(self) -> tuple[float, ...]:
        """What a mirror multiplies each axis by. Hands and 2D passes are always turned one way, and stay so."""
        if self.kind == "hand" or (self.passes and self.dimensions == 2):
            return (1.0,) * self.dimensions
        return (-1.0, 1.0) if self.dimensions == 2 else (1.0, 1.0, -1.0)

    def pipeline(self) -> dict[str, Step]:
        """Every step by its name, in order. A raw ONNX graph is built from the same list."""
        steps: dict[str, Step] = {}
        if self.crop_s:
            steps["crop"] = Crop(*self.crop_s, self.min_confidence)
        steps["hide_unsure"] = HideUnsure(self.min_confidence)
        steps["measure_size"] = MeasureSize(self.size)
        steps["select_joints"] = SelectJoints(self.joints)
        if self.flips_back:
            steps["unmirror"] = Unmirror()
        if self.repair_swaps:
            steps["repair_leg_swaps"] = RepairLegSwaps()
        if self.max_jump is not None:
            steps["remove_jumps"] = RemoveJumps(self.max_jump)
        steps["fill_gaps"] = FillGaps(self.max_gap_s)
        steps["resample"] = Resample(self.fps, self.smooth_s)
        # Here every recording has the same joints and rate, whichever file it came from.
        for step in self.own_steps():
            steps[f"steps.{step.name}"] = step
        if self.dimensions == 3 and self.kind != "hand":
            steps["level"] = Level(self.root, self.up)
        if self.dimensions == 3 and self.kind == "body":
            steps["make_right_handed"] = MakeRightHanded()
        if self.passes:
            steps["find_passes"] = FindPasses(self.root, side_view=self.dimensions == 2 and self.kind == "body")
        steps["cut_windows"] = CutWindows(
            skeleton=self,
            frames=self.window_frames,
            overlap=self.window_overlap,
            max_windows=self.max_windows,
            mask_far_arm=self.mask_far_arm,
            size_per_window=self.size_per_window,
            min_seen=self.min_seen,
        )
        return steps

    def own_steps(self) -> list[OwnStep]:
        """Those of `steps` that are not switched off with null."""
        return [OwnStep(name, spec) for name, spec in self.steps.items() if spec is not None]

    def prepare(self, source: Source) -> Windows:
        poses = self.poses_in(source)
        return preprocess(poses[None], self) if None in poses else _both_hands(poses, self)

    def summarise(self, source: Source, windows: Windows) -> dict[str, float]:
        return summarise_windows(windows.values[..., :-1], windows.values[..., -1], self.joints, self.anchor)

    def describe(self) -> str:
        part = "the recording"
        if self.crop_s:
            part = f"the part from {self.crop_s[0]:g} s to {self.crop_s[1]:g} s; the rest is ignored"
        if self.passes:
            part = f"each one-way pass in {part}"
        windows = "one window" if self.max_windows == 1 else f"up to {self.max_windows} evenly spread windows"
        where = "the start of" if self.max_windows == 1 else "across"
        read = f"{windows} of {self.window_frames / self.fps:g} s at {self.fps:g} frames a second, from {where} {part}"
        return ", after ".join([read, *map(str, self.own_steps())])


def preprocess(pose: PoseSequence, options: Preprocessing) -> Windows:
    """Values are [window, frame, joint, axis + 1]: coordinates in units of `options.size`, then 1 where the joint
    is visible. y is up; passes and 3D skeletons face +x. Hidden joints are zero, except the root, which is filled in.
    """
    state = run_steps(options.pipeline(), pose)
    repairs = tuple(state.repairs)
    return Windows(
        state.windows, state.window_start_s, state.size, repairs, state.direction, doubts=tuple(state.doubts)
    )


def _both_hands(hands: dict[str | None, PoseSequence], options: Preprocessing) -> Windows:
    """The right hand's windows have direction 1, and the left's -1. One usable hand is enough."""
    parts = {}
    repairs = []
    for side, hand in hands.items():
        try:
            parts[side] = preprocess(hand, options)
            repairs += [f"{side} hand: {repair}" for repair in parts[side].repairs]
        except PdnetError as error:
            repairs.append(f"{side} hand left out: {error}")
    if not parts:
        raise PdnetError("; ".join(repairs))
    return Windows(
        np.concatenate([part.values for part in parts.values()]),
        np.concatenate([part.start_s for part in parts.values()]),
        float(np.mean([part.body_height for part in parts.values()])),
        tuple(repairs),
        np.concatenate([np.full(len(part.values), 1 if side == "right" else -1) for side, part in parts.items()]),
    )

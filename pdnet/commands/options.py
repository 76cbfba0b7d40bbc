"""The types and ranges of each command's top-level settings. Their defaults and descriptions are in conf/."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from pdnet.errors import PdnetError
from pdnet.measures.markers import HeightM
from pdnet.measures.turning import Part
from pdnet.settings import Count, Index, NonNegative, Positive, settings

_MIN_TREMOR_HZ = 1


@settings
class OutputOptions:
    overwrite: bool


@settings
class TrainOptions:
    seed: Index
    output_dir: Path | None
    overwrite: bool
    resume: Path | None
    fold: Index | None
    objective: str | None
    adaptive: bool


@settings
class MeasureOptions:
    task: Literal[
        "walk",
        "gait3d",
        "turn",
        "tapping",
        "hand_opening",
        "pronation",
        "toe_tapping",
        "leg_agility",
        "repeated",
        "tremor",
        "tug",
    ]
    input: Path
    output: Path | None
    plots: bool
    height_m: HeightM | None
    parts: Annotated[tuple[Part, ...], Field(min_length=1)]
    min_angle_deg: NonNegative
    trimmed: bool
    lifter: Path
    size_px: tuple[Count, Count] | None
    focal_px: Positive | None
    phases: Path | None
    band_hz: tuple[Positive, Positive]
    at: str | None
    distance: tuple[str, str] | None
    angle: tuple[str, str, str] | None

    def __post_init__(self) -> None:
        if not _MIN_TREMOR_HZ <= self.band_hz[0] < self.band_hz[1]:
            raise PdnetError(
                f"band_hz needs a rising pair from {_MIN_TREMOR_HZ} Hz up, such as [3,12]; got {list(self.band_hz)}"
            )
        if self.task == "repeated":
            joints = self.distance or self.angle
            if not joints or (self.distance and self.angle):
                raise PdnetError("task=repeated needs either 'distance=[JOINT,JOINT]' or 'angle=[JOINT,VERTEX,JOINT]'")
            if len(set(joints)) < len(joints):
                raise PdnetError(f"a distance or an angle needs different joints; got {list(joints)}")
        if self.focal_px and not self.size_px:
            raise PdnetError("focal_px needs size_px=[WIDTH,HEIGHT], which gives the centre of the picture")

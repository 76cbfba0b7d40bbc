"""The types and ranges of each command's top-level settings. Their defaults and descriptions are in conf/."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from pdnet.devices import Device
from pdnet.errors import PdnetError
from pdnet.measures.markers import HeightM
from pdnet.measures.turning import Part
from pdnet.settings import Count, Index, NonNegative, Positive, Verbatim, settings

_MIN_TREMOR_HZ = 1


@settings
class OutputOptions:
    overwrite: bool


@settings
class TrainOptions:
    seed: Index
    output_dir: Path | None
    overwrite: bool
    fold: Index | None
    objective: str | None
    adaptive: bool


@settings
class InspectOptions:
    output: Path


@settings
class EvaluateOptions:
    run: Path
    output_dir: Path | None
    device: Device
    locked: bool


@settings
class ExplainOptions:
    run: Path | None
    model: Path | None
    input: Path | None
    output: Path | None
    device: Device

    def __post_init__(self) -> None:
        given = [path is not None for path in (self.model, self.input, self.output)]
        is_mixed = self.run is not None and any(given)
        is_incomplete = self.run is None and not all(given)
        if is_mixed or is_incomplete:
            raise PdnetError(
                "give run=... for a run's own people, or model=... input=... output=... for a new recording"
            )


@settings
class ExportOptions:
    run: Path
    output: Path | None
    raw: bool
    training_rows: bool
    final: bool
    check: bool
    overwrite: bool


@settings
class CompareOptions:
    runs: Path
    metric: str | None
    reference: Verbatim | None
    show_test: bool
    output_dir: Path | None
    overwrite: bool


@settings
class PredictOptions:
    model: Path
    input: Path
    output: Path
    device: Device
    find_events: bool
    coverage: Annotated[float, Field(gt=0, lt=1)] | None
    calibrated: bool


@settings
class ConvertOptions:
    input: Path
    output: Path
    to_layout: str | None


@settings
class ExtractOptions:
    input: Path
    output: Path
    overlay: bool


@settings
class TriangulateOptions:
    input: Path
    calibration: Path
    output: Path


@settings
class MeasureOptions:
    task: Literal["walk", "gait3d", "tapping", "turn", "tremor", "tug"]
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

    def __post_init__(self) -> None:
        if not _MIN_TREMOR_HZ <= self.band_hz[0] < self.band_hz[1]:
            raise PdnetError(
                f"band_hz needs a rising pair from {_MIN_TREMOR_HZ} Hz up, such as [3,12]; got {list(self.band_hz)}"
            )
        if self.focal_px and not self.size_px:
            raise PdnetError("focal_px needs size_px=[WIDTH,HEIGHT], which gives the centre of the picture")


@settings
class ResponseOptions:
    model: Path
    off: Path | None
    on: Path | None
    delta: NonNegative
    height_m: HeightM | None
    output: Path | None


@settings
class DownloadOptions:
    name: str
    output: Path | None
    url: Verbatim | None


@settings
class ImportLifterOptions:
    input: Path
    output: Path
    strides: tuple[Count, ...] | None
    overwrite: bool

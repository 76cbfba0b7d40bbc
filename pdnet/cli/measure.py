"""pdnet measure"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from pdnet.cli.inputs import Note, cohort_at, for_each, refuse_overwriting, sensors_at, show_notes
from pdnet.datasets.cohort import Recording
from pdnet.errors import PdnetError
from pdnet.inference.lifter import Lifting
from pdnet.inference.predictor import Predictor, load_model
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.imu import Imu
from pdnet.io.results import write_csv
from pdnet.measures.deng import Exam
from pdnet.measures.gait import LEG_JOINTS, measure_walk
from pdnet.measures.markers import HeightM, measure_markers
from pdnet.measures.tapping import HAND_JOINTS, measure_tapping
from pdnet.measures.tug import measure_tug
from pdnet.measures.turning import Heading, Part, Turn
from pdnet.preprocess.base import Source, notes_of, pose_of
from pdnet.preprocess.tracks import Filmed
from pdnet.report import traces
from pdnet.report.canvas import to_png
from pdnet.settings import Count, NonNegative, Positive, parse, settings
from pdnet.skeleton import PoseSequence


@dataclass(frozen=True)
class Measured:
    rows: list[dict[str, Any]]
    plot: Callable[[], Figure]
    notes: list[str] = field(default_factory=list)
    phases: list[dict[str, Any]] = field(default_factory=list)


@settings
class Measure:
    """conf/measure.yaml explains each field. There is a method for each task."""

    task: Literal["walk", "gait3d", "tapping", "turn", "tug"]
    output: Path
    plots: bool
    height_m: HeightM | None
    parts: Annotated[tuple[Part, ...], Field(min_length=1)]
    min_angle_deg: NonNegative
    trimmed: bool
    lifter: Path
    size_px: tuple[Count, Count] | None
    focal_px: Positive | None
    phases: Path | None

    def __post_init__(self) -> None:
        if self.focal_px and not self.size_px:
            raise PdnetError("focal_px needs size_px=[WIDTH,HEIGHT], which gives the centre of the picture")

    def walk(self, source: Source) -> Measured:
        markers = measure_markers(source, self.height_m)
        return Measured([markers.summary()], lambda: traces.markers_plot(markers))

    def gait3d(self, source: Source) -> Measured:
        body = pose_of(source, LEG_JOINTS)
        walk = measure_walk(body)
        notes = ["its keypoints are 2D: they are taken for a side view, and give no lengths"] * (
            body.keypoints.shape[2] == 2
        )
        return Measured([{"bouts": len(walk.bouts)} | walk.features()], lambda: traces.gait_plot(walk), notes)

    def tapping(self, source: Source) -> Measured:
        tapping = measure_tapping(
            pose_of(source.hand if isinstance(source, Exam) and source.hand else source, HAND_JOINTS)
        )
        return Measured([tapping.features], lambda: traces.tapping_plot(tapping))

    @cached_property
    def _lifter(self) -> Predictor:
        return load_model(self.lifter)

    def _in_3d(self, source: Source) -> tuple[PoseSequence, str]:
        pose = pose_of(source)
        filmed = source if isinstance(source, Filmed) else Filmed(pose)
        if pose.keypoints.shape[2] == 3 or filmed.lifted:
            return filmed.lifted or pose, "given"
        method = self._lifter.model.method
        if not isinstance(method, Lifting):
            raise PdnetError(f"lifter={self.lifter} holds a {method.describe()}, not a lifter")
        filmed = replace(filmed, size_px=self.size_px or filmed.size_px, focal_px=self.focal_px)
        poses = "lifted" + " by a model of simulated motion" * self._lifter.model.cohort.simulated
        return method.lift(method.preprocess.prepare(filmed).values, self._lifter.run), poses

    def turn(self, source: Source) -> Measured:
        body, poses = self._in_3d(source)
        heading = Heading.of(body, self.parts)
        turns = [heading.whole()] if self.trimmed else heading.turns(self.min_angle_deg)
        rows = [{"turn": number} | turn.row() | {"poses": poses} for number, turn in enumerate(turns, 1)]
        notes = [f"no turn of {self.min_angle_deg:g} degrees or more"] * (not turns)
        return Measured(rows, lambda: traces.turn_plot(heading, turns), notes)

    def tug(self, source: Source) -> Measured:
        assert isinstance(source, Imu)
        tug = measure_tug(source)
        notes = [f"not measured: {family}" for family in tug.missing]
        notes += ["without site=, its sensor is taken to be on a thigh"] * ("unknown" in source.signals)
        row = {"sites": " ".join(source.signals)} | tug.parameters
        return Measured([row], lambda: traces.tug_plot(tug), notes, [vars(phase) for phase in tug.phases])


def run(config: dict[str, Any]) -> None:
    options = parse(Measure, {name: config[name] for name in Measure.__annotations__}, "config")
    if options.task == "tapping" and config["backend"].get("target"):
        config["backend"]["target"] = "hands"
    cohort, output = (
        sensors_at(config) if options.task == "tug" else cohort_at(config, turns=options.task == "turn"),
        options.output,
    )
    recordings, warnings = cohort.recordings(labelled=False), list[Note]()
    refuse_overwriting(filter(None, (output, options.phases)), recordings)
    plots = output.with_suffix(".png") if len(recordings) == 1 else output.with_name(f"{output.stem}_plots")

    def work(recording: Recording) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        source = cohort.read(recording)
        measured: Measured = getattr(options, options.task)(source)
        warnings.extend((recording.id, "warning", note) for note in (*notes_of(source), *measured.notes))
        if options.plots:
            figure = measured.plot()
            figure.suptitle(recording.id, fontsize=10)
            write_bytes(
                plots if len(recordings) == 1 else plots / f"{safe_name(recording.id)}.png", to_png(figure, False)
            )
        return measured.rows, measured.phases

    results, skipped = for_each(recordings, work)
    rows, phases = ([{"id": name} | row for name, pair in results.items() for row in pair[k]] for k in (0, 1))
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["id", "turn", *Turn(0, 0, 0, 0).row(), "poses"])
    write_csv(output, table)
    if options.phases is not None and phases:
        write_csv(options.phases, pd.DataFrame(phases).drop(columns=["id"] * (len(recordings) == 1)))
    if options.task == "turn" and 0 < len(table) <= 30:
        print(table.drop(columns="poses").round(1).to_string(index=False))
    show_notes(warnings + skipped, output)
    print(f"{len(table)} row(s): {output}" + f"; plots: {plots}" * options.plots)

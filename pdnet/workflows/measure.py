"""Measure recordings: numbers with units, and no learning."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.memory import InMemory
from pdnet.errors import PdnetError
from pdnet.inference.predictor import Predictor, load_model
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.imu import Imu
from pdnet.io.results import write_csv
from pdnet.measures.deng import Exam
from pdnet.measures.gait import LEG_JOINTS, measure_walk
from pdnet.measures.markers import measure_markers
from pdnet.measures.tapping import HAND_JOINTS, measure_tapping
from pdnet.measures.tug import measure_tug
from pdnet.measures.turning import Heading, Turn
from pdnet.preprocess.base import Source, notes_of, pose_of
from pdnet.preprocess.tracks import Filmed
from pdnet.report import traces
from pdnet.report.canvas import to_png
from pdnet.settings import from_config, settings
from pdnet.skeleton import PoseSequence
from pdnet.tasks.lifting.method import LiftingMethod
from pdnet.workflows.inputs import Note, cohort_at, for_each, log_notes, refuse_overwriting, sensors_at
from pdnet.workflows.options import MeasureOptions


@dataclass(frozen=True)
class Measurement:
    rows: list[dict[str, Any]]
    plot: Callable[[], Figure]
    notes: list[str] = field(default_factory=list)
    phases: list[dict[str, Any]] = field(default_factory=list)


@settings
class Measurer(MeasureOptions):
    """There is a method for each `task`."""

    def walk(self, source: Source) -> Measurement:
        markers = measure_markers(source, self.height_m)
        return Measurement([markers.summary()], lambda: traces.markers_plot(markers))

    def gait3d(self, source: Source) -> Measurement:
        body = pose_of(source, LEG_JOINTS)
        walk = measure_walk(body)
        notes = (
            ["its keypoints are 2D: they are taken for a side view, and give no lengths"]
            if body.keypoints.shape[2] == 2
            else []
        )
        return Measurement([{"bouts": len(walk.bouts)} | walk.features()], lambda: traces.gait_plot(walk), notes)

    def tapping(self, source: Source) -> Measurement:
        tapping = measure_tapping(
            pose_of(source.hand if isinstance(source, Exam) and source.hand else source, HAND_JOINTS)
        )
        return Measurement([tapping.features], lambda: traces.tapping_plot(tapping))

    @cached_property
    def _lifter(self) -> Predictor:
        return load_model(self.lifter, "cpu")

    def _in_3d(self, source: Source) -> tuple[PoseSequence, str]:
        pose = pose_of(source)
        filmed = source if isinstance(source, Filmed) else Filmed(pose)
        if pose.keypoints.shape[2] == 3 or filmed.lifted:
            return filmed.lifted or pose, "given"
        method = self._lifter.model.method
        if not isinstance(method, LiftingMethod):
            raise PdnetError(f"lifter={self.lifter} holds a {method.describe()}, not a lifter")
        filmed = replace(filmed, size_px=self.size_px or filmed.size_px, focal_px=self.focal_px)
        poses = "lifted by a model of simulated motion" if self._lifter.model.cohort.simulated else "lifted"
        return method.lift(method.preprocess.prepare(filmed).values, self._lifter.run), poses

    def turn(self, source: Source) -> Measurement:
        body, poses = self._in_3d(source)
        heading = Heading.of(body, self.parts)
        turns = [heading.whole()] if self.trimmed else heading.turns(self.min_angle_deg)
        rows = [{"turn": number} | turn.row() | {"poses": poses} for number, turn in enumerate(turns, 1)]
        notes = [] if turns else [f"no turn of {self.min_angle_deg:g} degrees or more"]
        return Measurement(rows, lambda: traces.turn_plot(heading, turns), notes)

    def tug(self, source: Source) -> Measurement:
        assert isinstance(source, Imu)
        tug = measure_tug(source)
        notes = [f"not measured: {family}" for family in tug.missing]
        if "unknown" in source.signals:
            notes.append("without site=, its sensor is taken to be on a thigh")
        row = {"sites": " ".join(source.signals)} | tug.parameters
        return Measurement([row], lambda: traces.tug_plot(tug), notes, [vars(phase) for phase in tug.phases])


def measure(config: dict[str, Any], pose: PoseSequence | None = None) -> tuple[pd.DataFrame, Path | None]:
    """The table, and where its plots are. A `pose` replaces `input`; without an `output`, neither is written."""
    options = from_config(Measurer, config)
    cohort, output = _cohort(config, options, pose), options.output
    recordings, warnings, plots = cohort.recordings(labelled=False), list[Note](), None
    refuse_overwriting(filter(None, (output, options.phases)), recordings)
    alone = len(recordings) == 1
    if output is not None and options.plots:
        plots = output.with_suffix(".png") if alone else output.with_name(f"{output.stem}_plots")

    def work(recording: Recording) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        source = cohort.read(recording)
        measured: Measurement = getattr(options, options.task)(source)
        warnings.extend((recording.id, "warning", note) for note in (*notes_of(source), *measured.notes))
        if plots is not None:
            figure = measured.plot()
            figure.suptitle(recording.id, fontsize=10)
            write_bytes(plots if alone else plots / f"{safe_name(recording.id)}.png", to_png(figure, False))
        return measured.rows, measured.phases

    results, skipped = for_each(recordings, work)
    rows, phases = ([{"id": name} | row for name, pair in results.items() for row in pair[k]] for k in (0, 1))
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["id", "turn", *Turn(0, 0, 0, 0).row(), "poses"])
    if output is not None:
        write_csv(output, table)
    if options.phases is not None and phases:
        write_csv(options.phases, pd.DataFrame(phases).drop(columns=["id"] if alone else []))
    log_notes(warnings + skipped, output)
    return table, plots


def _cohort(config: dict[str, Any], options: MeasureOptions, pose: PoseSequence | None) -> Cohort:
    if options.task == "tug":
        if pose is not None:
            raise PdnetError("task=tug takes a file of inertial sensors, not keypoints")
        return sensors_at(config)
    if pose is not None:
        return InMemory(sources={"sequence": pose})
    if options.task == "tapping" and config["backend"].get("target"):
        config["backend"]["target"] = "hands"
    return cohort_at(config, task="angle" if options.task == "turn" else "classes")

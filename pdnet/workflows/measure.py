"""Measure recordings: numbers with units, and no learning."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from matplotlib.figure import Figure

from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.folder import KeypointFiles, TremorFiles, open_input
from pdnet.datasets.memory import InMemory
from pdnet.doubts import DOUBTS, Doubt, Row
from pdnet.errors import PdnetError, listed
from pdnet.inference.predictor import Predictor, load_model
from pdnet.io.code import CONF
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.imu import Imu, Sensors
from pdnet.io.results import write_csv
from pdnet.measures import limits
from pdnet.measures.deng import Exam
from pdnet.measures.gait import measure_walk
from pdnet.measures.markers import NoScale, measure_markers
from pdnet.measures.tapping import hands_in, measure_tapping
from pdnet.measures.tremor_sites import tremors_in
from pdnet.measures.tug import measure_tug
from pdnet.measures.turning import BIN_DEG, Heading, Turn
from pdnet.measures.turns_in_view import borne_out
from pdnet.measures.walker import LEG_JOINTS
from pdnet.preprocess.assemble import as_declared
from pdnet.preprocess.base import Bundle, Source, doubts_of, explained_by, notes_of, pose_of
from pdnet.preprocess.mending import mend
from pdnet.preprocess.plausible import METRES, doubts_about
from pdnet.preprocess.tracked import well_tracked
from pdnet.preprocess.tracks import Filmed
from pdnet.report import traces
from pdnet.report.canvas import to_png
from pdnet.settings import from_config, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.tasks.lifting.method import LiftingMethod
from pdnet.workflows.inputs import (
    Note,
    cohort_at,
    declared_in,
    for_each,
    log_notes,
    notes_beside,
    outputs_of,
    sensors_at,
    write_with_notes,
)
from pdnet.workflows.options import MeasureOptions

log = logging.getLogger(__name__)

_OF_SENSORS = [setting.name for setting in fields(Sensors)]
_ONLY_FOR = {
    "walk": ["height_m"],
    "turn": ["parts", "min_angle_deg", "trimmed", "lifter", "focal_px"],
    "tremor": ["band_hz", "at", *_OF_SENSORS],
    "tug": ["phases", *_OF_SENSORS],
}


@dataclass(frozen=True)
class Measurement:
    rows: list[Row]
    plot: Callable[[], Figure]
    notes: list[str] = field(default_factory=list)
    phases: list[dict[str, Any]] = field(default_factory=list)


@settings
class Measurer(MeasureOptions):
    """There is a method for each `task`."""

    def walk(self, source: Source) -> Measurement:
        notes = []
        try:
            markers = measure_markers(source, self.height_m)
        except NoScale:
            markers = measure_markers(source)
            notes.append("its lengths are in body heights, since height_m needs a forearm, which is never seen")
        return Measurement([Row(markers.summary(), markers.doubts)], lambda: traces.markers_plot(markers), notes)

    def gait3d(self, source: Source) -> Measurement:
        body = pose_of(source, LEG_JOINTS)
        walk = measure_walk(body)
        lacks = "step width" if body.units in METRES else "lengths"
        flat = body.keypoints.shape[2] == 2
        notes = [f"its keypoints are 2D: they are taken for a side view, and give no {lacks}"] if flat else []
        row = Row({"bouts": len(walk.bouts)} | walk.features(), walk.doubts)
        return Measurement([row], lambda: traces.gait_plot(walk), notes)

    def tapping(self, source: Source) -> Measurement:
        found, errors = {}, {}
        for side, hand in hands_in(source).items():
            try:
                found[side] = measure_tapping(hand), doubts_about(hand) if side else []
            except PdnetError as error:
                errors[side] = error
        if not found:
            raise next(iter(errors.values()))
        rows = [
            Row(({"hand": side} if side else {}) | tapping.features, [*doubts, *tapping.doubts])
            for side, (tapping, doubts) in found.items()
        ]
        notes = [f"{side} hand left out: {error}" for side, error in errors.items()]
        return Measurement(rows, lambda: traces.tapping_plot({side: each[0] for side, each in found.items()}), notes)

    @cached_property
    def _lifter(self) -> Predictor:
        return load_model(self.lifter, "cpu")

    @property
    def lifts_corrected(self) -> bool:
        return self._lifter.model.corrected_readers

    def _lifted(self, filmed: Filmed) -> tuple[Heading, list[Turn]]:
        """The heading of 2D keypoints, and the turns in it that they bear out."""
        method, pose = self._lifter.model.method, filmed.pose
        if not isinstance(method, LiftingMethod):
            raise PdnetError(f"lifter={self.lifter} holds a {method.describe()}, not a lifter")
        filmed = replace(filmed, size_px=self.size_px or filmed.size_px, focal_px=self.focal_px)
        track = method.preprocess.prepare(filmed).values
        body = method.lift(track, self._lifter.run)
        heading = Heading.of(body, self.parts)
        if self.trimmed:
            return heading, method.turns_of(body, track, [self.parts])
        if not (tracked := well_tracked(pose)).any():
            raise PdnetError("no turn can be looked for, since the trunk and legs are never seen together")
        return heading, borne_out(heading, pose, tracked, self.min_angle_deg)

    def turn(self, source: Source) -> Measurement:
        filmed = source if isinstance(source, Filmed) else Filmed(pose_of(source))
        given = pose_of(filmed.lifted or filmed, ("pelvis",))
        body = mend(given, tuple(dict.fromkeys(("pelvis", *given.joints))), swaps=False).pose
        seen = body.select(both(*(part[:-1] for part in self.parts)), allow_missing=True).visible.max(axis=1)
        if given.keypoints.shape[2] == 3:
            poses, doubts = "given", limits.of_handedness(body) + limits.of_flips(given)
            heading = Heading.of(body, self.parts)
            turns = [heading.whole()] if self.trimmed else heading.turns(self.min_angle_deg)
        else:
            (heading, turns), doubts = self._lifted(replace(filmed, pose=body)), []
            poses = "lifted by a model of simulated motion" if self._lifter.model.cohort.simulated else "lifted"
        rows = []
        for number, turn in enumerate(turns, 1):
            own = limits.of_turn(turn, seen, given.fps, self.trimmed)
            rows.append(Row({"turn": number} | turn.row() | {"poses": poses}, [*doubts, *own]))
        notes = [] if turns else [f"no turn of {self.min_angle_deg:g} degrees or more"]
        notes += [] if self.trimmed else _unlisted(heading, turns, self.min_angle_deg)
        return Measurement(rows, lambda: traces.turn_plot(heading, turns), notes)

    def tremor(self, source: Source) -> Measurement:
        tremors = tremors_in(source, self.band_hz, self.at)
        return Measurement(tremors.rows(), lambda: traces.tremor_plot(tremors), tremors.notes)

    def tug(self, source: Source) -> Measurement:
        assert isinstance(source, Imu)
        tug = measure_tug(source)
        notes = [f"not measured: {family}" for family in tug.missing]
        if "unknown" in source.signals:
            notes.append("without site=, its sensor is taken to be on a thigh")
        row = Row({"sites": " ".join(source.signals)} | tug.parameters, list(map(Doubt, tug.doubts)))
        return Measurement([row], lambda: traces.tug_plot(tug), notes, [vars(phase) for phase in tug.phases])


def _unlisted(heading: Heading, turns: list[Turn], min_angle_deg: float) -> list[str]:
    every, notes = heading.turns(0), []
    if doubted := [turn for turn in every if abs(turn.angle_deg) >= min_angle_deg and turn not in turns]:
        times = listed(f"{abs(turn.angle_deg):.0f} degrees at {turn.start_s:.1f} s" for turn in doubted)
        notes.append(f"not listed, since the detector or the changing view may have made it: {times}")
    if abs(slow := heading.degrees[-1] - sum(turn.angle_deg for turn in every)) > max(min_angle_deg, BIN_DEG):
        notes.append(f"it also turns by {abs(slow):.0f} degrees too slowly to be listed; see trimmed=true")
    return notes


def measure(config: dict[str, Any], pose: PoseSequence | None = None) -> tuple[pd.DataFrame, Path | None]:
    """The table, and where its plots are. A `pose` replaces `input`; without an `output`, neither is written."""
    options = from_config(Measurer, config)
    cohort, output = _cohort(config, options, pose), options.output
    recordings, warnings, plots = cohort.recordings(labelled=False), list[Note](), None
    _warn_of_unused(config, options.task)
    alone = len(recordings) == 1
    some_heights = options.task == "walk" and any(r.conditions.get("height_m") for r in recordings)
    if output is not None and options.plots:
        plots = output.parent / (f"{output.stem}.png" if alone else f"{output.stem}_plots")
    pictures = {r.id: plots if alone else plots / f"{safe_name(r.id)}.png" for r in recordings} if plots else {}
    outputs = outputs_of("measure", config, cohort.inputs(recordings))
    outputs.check(output, output and notes_beside(output), options.phases, *pictures.values())

    def work(recording: Recording) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        source = cohort.read(recording)
        if isinstance(source, Exam):
            source = Bundle(
                source.hand if options.task == "tapping" and source.hand else source.pose, notes=source.notes
            )
        height = recording.conditions.get("height_m") if options.task == "walk" else None
        measurer = replace(options, height_m=float(height)) if height else options
        with explained_by(doubts := doubts_of(source)):
            measured: Measurement = getattr(measurer, options.task)(source)
        if some_heights and measurer.height_m is None:
            warnings.append((recording.id, "warning", "it has no height_m, so its lengths are in body heights"))
        rows = [row.after(doubts) for row in measured.rows]
        reasons = dict.fromkeys(doubt.reason for doubt in chain(doubts, *(row.doubts for row in rows)))
        warnings.extend((recording.id, "warning", note) for note in (*notes_of(source), *measured.notes, *reasons))
        if plots is not None:
            figure = measured.plot()
            figure.suptitle(recording.id, fontsize=10)
            with outputs.file(pictures[recording.id]) as draft:
                write_bytes(draft, to_png(figure, False))
        return [row.cells() for row in rows], measured.phases

    results, skipped = for_each(recordings, work)
    skipped += cohort.unread(recordings)
    rows, phases = ([{"id": name} | row for name, pair in results.items() for row in pair[k]] for k in (0, 1))
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["id", "turn", *Turn(0, 0, 0, 0).row(), "poses"])
    if DOUBTS in table:
        reasons = table.pop(DOUBTS)
        table = pd.concat([table, reasons], axis=1) if reasons.any() else table
    if options.phases is not None and phases:
        with outputs.file(options.phases) as draft:
            write_csv(draft, pd.DataFrame(phases).drop(columns=["id"] if alone else []))
    if output is None:
        log_notes(warnings + skipped)
    else:
        write_with_notes(outputs, output, table, warnings + skipped)
    return table, plots


def _warn_of_unused(config: dict[str, Any], task: str) -> None:
    """Each reader notes the settings of conf/reading.yaml that it does not use."""
    defaults: dict[str, Any] = {}
    for name in ("measure", "sensors"):
        defaults |= yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    for name in dict.fromkeys(name for names in _ONLY_FOR.values() for name in names):
        if name not in _ONLY_FOR.get(task, ()) and config.get(name) != defaults.get(name):
            log.warning("Warning: %s does not apply to task=%s", name, task)


def _cohort(config: dict[str, Any], options: Measurer, pose: PoseSequence | None) -> Cohort:
    if options.task == "tug":
        if pose is not None:
            raise PdnetError("task=tug takes a file of inertial sensors, not keypoints")
        return sensors_at(config)
    if pose is not None:
        return InMemory(sources={"sequence": as_declared(pose, declared_in(config))})
    if options.task == "tapping" and config["backend"].get("target"):
        config["backend"]["target"] = "hands"
    cohort = cohort_at(config, task="angle" if options.task == "turn" else "classes")
    if options.task == "turn" and cohort.corrections and not options.lifts_corrected:
        return open_input(Path(config["input"]), task="angle", corrected=False)
    if options.task == "tremor" and isinstance(cohort, KeypointFiles):
        sensors = from_config(Sensors, config)
        return TremorFiles(root=cohort.root, declared=cohort.declared, estimator=cohort.estimator, sensors=sensors)
    return cohort

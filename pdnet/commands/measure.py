"""Measure recordings: numbers with units, and no learning."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from matplotlib.figure import Figure

from pdnet.commands.inputs import (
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
from pdnet.commands.measure_turns import COLUMNS as TURN_COLUMNS
from pdnet.commands.measure_turns import TurnMeasurer
from pdnet.commands.options import MeasureOptions
from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.folder import KeypointFiles, TremorFiles
from pdnet.datasets.manifest import Manifest, TremorManifest
from pdnet.datasets.memory import InMemory
from pdnet.doubts import DOUBTS, Doubt, Row
from pdnet.errors import PdnetError
from pdnet.io.files import safe_name, write_bytes
from pdnet.io.imu import Imu
from pdnet.io.results import write_csv
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.blanks import blank_notes
from pdnet.measures.cycle_quality import growth_doubts
from pdnet.measures.deng import Exam
from pdnet.measures.gait import measure_walk
from pdnet.measures.hands import HAND_COLUMN, Hand, find_hands
from pdnet.measures.limb_signals import (
    measure_hand_opening,
    measure_leg_agility,
    measure_own,
    measure_pronation,
    measure_toe_tapping,
    only_follows,
    split_legs,
    whole_hand_doubts,
)
from pdnet.measures.markers import NoScale, measure_markers
from pdnet.measures.ranges import range_doubts
from pdnet.measures.repeated import Cycles
from pdnet.measures.stops import stop_row
from pdnet.measures.tapping import measure_tapping
from pdnet.measures.tremor_sites import measure_tremor_by_site
from pdnet.measures.tug import measure_tug
from pdnet.measures.walker import LEG_JOINTS
from pdnet.plotting import to_png
from pdnet.report import traces
from pdnet.settings import CONF, from_config, settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import HAND
from pdnet.transforms.assemble import with_read_options
from pdnet.transforms.base import Bundle, Source, doubts_of, explained_by, notes_of, pose_of
from pdnet.transforms.people import CHOICE_NOTES
from pdnet.transforms.plausible import METRES, doubts_about

log = logging.getLogger(__name__)

_OF_SENSORS = [setting.name for setting in fields(Sensors)]
HAND_TASKS = ("tapping", "hand_opening", "pronation")
_SEATED_TASKS = ("toe_tapping", "leg_agility")
_FORESHORTENED_THIGH = "_knee is far too short"  # as it is when a seated person is filmed from the front
_ONLY_FOR = {
    "repeated": ["distance", "angle"],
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
    phases: list[Row] = field(default_factory=list)


@settings
class Measurer(MeasureOptions):
    """There is a method for each `task`."""

    @property
    def reads_hands(self) -> bool:
        """Whether a video needs the estimator of hands, and not that of bodies."""
        own = (self.distance or self.angle or ()) if self.task == "repeated" else ()
        return self.task in HAND_TASKS or any(joint.endswith(HAND[1:]) for joint in own)

    def walk(self, source: Source) -> Measurement:
        notes = []
        try:
            markers = measure_markers(source, self.height_m)
        except NoScale:
            markers = measure_markers(source)
            notes.append("its lengths are in body heights, since height_m needs a forearm, which is never seen")
        stops = stop_row(markers.stops)
        row = Row(markers.summary() | stops.values, [*markers.doubts, *stops.doubts])
        return Measurement([row], lambda: traces.markers_plot(markers), notes)

    def gait3d(self, source: Source) -> Measurement:
        body = pose_of(source, LEG_JOINTS)
        walk = measure_walk(body)
        lacks = "step width" if body.units in METRES else "lengths"
        flat = body.keypoints.shape[2] == 2
        notes = [f"its keypoints are 2D: they are taken for a side view, and give no {lacks}"] if flat else []
        stops = stop_row(walk.stops)
        row = Row({"bouts": len(walk.bouts)} | walk.features() | stops.values, [*walk.doubts, *stops.doubts])
        return Measurement([row], lambda: traces.gait_plot(walk), notes)

    def tapping(self, source: Source) -> Measurement:
        features = {}

        def measure_hand(hand: PoseSequence) -> Cycles:
            tapping = measure_tapping(hand)
            features[hand] = tapping.features
            return replace(tapping.cycles, doubts=(*tapping.doubts, *whole_hand_doubts(hand, tapping.cycles)))

        hands = find_hands(source)
        measured = _by_hand(hands, measure_hand)
        poses = {hand.name: hand.pose for hand in hands}
        rows = [
            replace(row, values=row.values | features[poses[row.values.get(HAND_COLUMN, "")]]) for row in measured.rows
        ]
        return replace(measured, rows=rows)

    def hand_opening(self, source: Source) -> Measurement:
        return _by_hand(find_hands(source), measure_hand_opening)

    def pronation(self, source: Source) -> Measurement:
        return _by_hand(find_hands(source), measure_pronation)

    def toe_tapping(self, source: Source) -> Measurement:
        return _by_side("side", split_legs(source, ("knee", "ankle", "big_toe")), measure_toe_tapping)

    def leg_agility(self, source: Source) -> Measurement:
        return _by_side("side", split_legs(source, ("hip", "knee", "ankle")), measure_leg_agility)

    def repeated(self, source: Source) -> Measurement:
        cycles = measure_own(source, self.distance or self.angle or ())
        return Measurement([_row_of(cycles, {}, cycles.doubts)], lambda: traces.cycles_plot({"": cycles}))

    @cached_property
    def turn_measurer(self) -> TurnMeasurer:
        return TurnMeasurer(self)

    def turn(self, source: Source) -> Measurement:
        found = self.turn_measurer.measure(source)
        return Measurement(found.rows, lambda: traces.turn_plot(found.heading, found.turns, found.start_s), found.notes)

    def tremor(self, source: Source) -> Measurement:
        tremors = measure_tremor_by_site(source, self.band_hz, self.at)
        return Measurement(tremors.rows(), lambda: traces.tremor_plot(tremors), tremors.notes)

    def tug(self, source: Source) -> Measurement:
        assert isinstance(source, Imu)
        tug = measure_tug(source)
        notes = [f"not measured: {family}" for family in tug.missing]
        if "unknown" in source.signals:
            notes.append("without site=, its sensor is taken to be on a thigh")
        row = Row({"sites": " ".join(source.signals)} | tug.parameters, tug.doubts)
        start_s = source.start_s
        in_file = [replace(phase, start_s=start_s + phase.start_s, end_s=start_s + phase.end_s) for phase in tug.phases]
        phases = [Row(vars(phase), tug.doubts) for phase in in_file]
        return Measurement([row], lambda: traces.tug_plot(tug), notes, phases)

    def measure(self, source: Source) -> Measurement:
        """By the method of `task`. Each row gains the doubts about its keypoints, and about what no body can do."""
        doubts = doubts_of(source)
        if self.task in _SEATED_TASKS:
            doubts = [doubt for doubt in doubts if _FORESHORTENED_THIGH not in doubt.reason]
        with explained_by(doubts):
            measured: Measurement = getattr(self, self.task)(source)
        rows = [row.after(doubts) for row in measured.rows]
        rows = [replace(row, doubts=[*row.doubts, *range_doubts(row.cells())]) for row in rows]
        reasons = dict.fromkeys(doubt.reason for doubt in chain(doubts, *(row.doubts for row in rows)))
        blanks = blank_notes(self.task, source, [row.values for row in measured.rows])
        return replace(measured, rows=rows, notes=[*measured.notes, *blanks, *reasons])


def _row_of(cycles: Cycles, side: dict[str, str], doubts: Sequence[Doubt]) -> Row:
    measures = cycles.measures()
    return Row(side | measures, [*doubts, *growth_doubts(measures["amplitude_decrement_pct"])])


def _by_hand(hands: list[Hand], measure: Callable[[PoseSequence], Cycles]) -> Measurement:
    """`_by_side`, with what was assumed or doubted in telling the hands apart."""
    measured = _by_side(HAND_COLUMN, {hand.name: hand.pose for hand in hands}, measure)
    doubts = {hand.name: hand.doubts for hand in hands}
    rows = [replace(row, doubts=[*doubts[row.values.get(HAND_COLUMN, "")], *row.doubts]) for row in measured.rows]
    assumed = dict.fromkeys(hand.note for hand in hands if hand.note)
    return replace(measured, rows=rows, notes=[*assumed, *measured.notes])


def _by_side(column: str, limbs: dict[str, PoseSequence], measure: Callable[[PoseSequence], Cycles]) -> Measurement:
    """A row for each hand or leg that moves, with its side in `column` if that is known. One at least must move."""
    found = {}
    left_out = {}
    for side, limb in limbs.items():
        try:
            found[side] = measure(limb)
        except PdnetError as error:
            left_out[side] = str(error)
    if not found:
        reasons = set(left_out.values())
        raise PdnetError(reasons.pop() if len(reasons) == 1 else "; ".join(map(": ".join, left_out.items())))
    rows = []
    for side, cycles in found.items():
        doubts = [*(doubts_about(limbs[side]) if side and column == HAND_COLUMN else []), *cycles.doubts]
        if any(only_follows(cycles, other) for other in found.values()):
            doubts.append(Doubt("it moves far less than the other side, and at the same time, so it may be resting"))
        rows.append(_row_of(cycles, {column: side} if side else {}, doubts))
    part = "hand" if column == HAND_COLUMN else "leg"
    notes = [f"{side} {part} left out: {reason}" for side, reason in left_out.items()]
    return Measurement(rows, lambda: traces.cycles_plot(found), notes)


def measure(config: dict[str, Any], pose: PoseSequence | None = None) -> tuple[pd.DataFrame, Path | None]:
    """The table, and where its plots are. A `pose` replaces `input`; without an `output`, neither is written."""
    options = from_config(Measurer, config)
    cohort = _cohort(config, options, pose)
    output = options.output
    recordings = cohort.recordings(labelled=False)
    warnings = list[Note]()
    plots = None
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
            source = Bundle(source.hand if options.reads_hands and source.hand else source.pose, notes=source.notes)
        height = recording.conditions.get("height_m") if options.task == "walk" else None
        measurer = replace(options, height_m=float(height)) if height else options
        measured = measurer.measure(source)
        if some_heights and measurer.height_m is None:
            warnings.append((recording.id, "warning", "it has no height_m, so its lengths are in body heights"))
        has_both = options.reads_hands and len(measured.rows) > 1
        notes = [note for note in notes_of(source) if not (has_both and note.startswith(CHOICE_NOTES))]
        warnings.extend((recording.id, "warning", note) for note in (*notes, *measured.notes))
        if plots is not None:
            figure = measured.plot()
            figure.suptitle(recording.id, fontsize=10)
            with outputs.file(pictures[recording.id]) as draft:
                write_bytes(draft, to_png(figure, False))
        return [row.cells() for row in measured.rows], [phase.cells() for phase in measured.phases]

    results, skipped = for_each(recordings, work)
    skipped += cohort.unread(recordings)
    rows, phases = ([{"id": name} | row for name, pair in results.items() for row in pair[k]] for k in (0, 1))
    # Only a search for turns can end with no rows.
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["id", *TURN_COLUMNS, DOUBTS])
    table = table[sorted(table, key=lambda name: (name not in ("id", HAND_COLUMN)) + (name == DOUBTS))]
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
        return InMemory(sources={"sequence": with_read_options(pose, declared_in(config))})
    if options.reads_hands and config["backend"].get("target"):
        config["backend"]["target"] = "hands"
    cohort = cohort_at(config, task="angle" if options.task == "turn" else "classes")
    if options.task == "tremor" and isinstance(cohort, KeypointFiles):
        sensors = from_config(Sensors, config)
        return TremorFiles(root=cohort.root, declared=cohort.declared, estimator=cohort.estimator, sensors=sensors)
    if options.task == "tremor" and isinstance(cohort, Manifest):
        return TremorManifest(manifest=cohort.manifest, reading=cohort.reading, sensors=from_config(Sensors, config))
    return cohort

"""Assess every recording of a manifest that is new, and write the tables and the pages."""

import logging
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.commands.assess.items import WHOLE_VISIT, Item, fused_models, items_of
from pdnet.commands.assess.quantities import MAIN_MEASURES, task_of
from pdnet.commands.assess.recording import Assessor
from pdnet.commands.assess.store import FOLDER, Result, Store
from pdnet.commands.assess.tables import Tables, measures_name, scores_name
from pdnet.commands.assess.whole_visit import whole_visits
from pdnet.commands.inputs import declared_in, estimator_in, log_notes, outputs_of
from pdnet.commands.measure import Measurer
from pdnet.datasets.clinic import ClinicManifest, VisitRecording
from pdnet.errors import PdnetError
from pdnet.inference.conformal import Coverage
from pdnet.io.outputs import Outputs, written_by
from pdnet.io.results import write_csv
from pdnet.io.sensor_columns import Sensors
from pdnet.progress import progress
from pdnet.report.visits import INDEX, PEOPLE, Clinic, page_of
from pdnet.settings import from_config, read_conf, settings
from pdnet.workers import parallel_map

log = logging.getLogger(__name__)

VISITS = "visits.csv"
CHANGES = "changes.csv"
NOTES = "notes.csv"
RECORDINGS = "recordings"
_MAX_SERIAL_RECORDINGS = 8  # for so few, starting workers costs more than it saves


@settings
class AssessOptions:
    input: Path
    output: Path
    models: dict[str, Path | None]
    coverage: Coverage
    trimmed: bool
    simulated: bool


@dataclass(frozen=True, repr=False)
class Assessment:
    """What `pdnet.assess` returns. Each table is also a file in `folder`.

    visits: a row per visit. changes: a row for each score or measure, and each pair of visits that are compared.
    recordings: the full rows of each task's measures and each item's scores, by the names of their files.
    notes: id, action (skipped or warning) and reason.
    assessed, reused: how many recordings this run assessed, and how many an earlier one had.
    """

    folder: Path
    visits: pd.DataFrame
    changes: pd.DataFrame
    recordings: dict[str, pd.DataFrame]
    notes: pd.DataFrame
    assessed: int
    reused: int

    def __repr__(self) -> str:
        skipped = self.notes["id"][self.notes["action"] == "skipped"].nunique()
        return (
            f"{self.assessed} recording(s) assessed, and {self.reused} kept from an earlier run."
            + (f" {skipped} had no measures or no score." if skipped else "")
            + f"\n{len(self.visits)} visit(s) of {self.visits['subject'].nunique()} subject(s): {self.folder / VISITS}"
            + f"\nPages: {self.folder / INDEX}"
        )


def assess(config: dict[str, Any]) -> Assessment:
    options = from_config(AssessOptions, config)
    folder = options.output
    if not options.input.exists():
        raise PdnetError(f"input {options.input} does not exist")
    manifest = ClinicManifest(manifest=options.input, reading=declared_in(config), sensors=from_config(Sensors, config))
    recordings = manifest.visit_recordings()
    items = items_of(options.models, {recording.activity for recording in recordings}, options.coverage)
    outputs = outputs_of("assess", config, [options.input, *(recording.path for recording in recordings)])
    outputs.check(*(folder / name for name in _file_names(recordings, items)))

    store = Store(folder / FOLDER)
    defaults = read_conf("measure") | {"input": options.input, "output": None, "trimmed": options.trimmed}
    defaults["size_px"] = config["size_px"]
    measurers = {task: from_config(Measurer, defaults | {"task": task}) for task in MAIN_MEASURES}
    estimator = estimator_in(config)
    of_recordings = {activity: own for activity, own in items.items() if activity != WHOLE_VISIT}
    assessors = [
        Assessor(
            each,
            of_recordings.get(each.activity, []),
            fused_models(items, each.activity),
            measurers,
            estimator,
            store,
            options.trimmed,
        )
        for each in recordings
    ]
    results, assessed = _results(assessors, store, "recording")
    if not any(result.content for result in results.values()):
        first = f"{recordings[0].path}: {results[recordings[0].id].failures[0]}"
        raise PdnetError(f"none of the {len(recordings)} recordings is usable. {first}" if recordings[1:] else first)

    visits = whole_visits(assessors, items.get(WHOLE_VISIT, []))
    if WHOLE_VISIT in items and not visits:
        log.warning("Warning: models.%s is not used, since no recording has any of its activities", WHOLE_VISIT)
    results |= _results(visits, store, "visit")[0] if visits else {}

    tables = Tables(manifest, [*recordings, *(each.recording for each in visits)], results, items)
    parts = (tables.visits(), tables.change_table(), tables.recording_tables(), tables.note_table())
    assessment = Assessment(folder, *parts, assessed, len(recordings) - assessed)
    is_sample = any(written_by(recording.path) == "sample" for recording in recordings)
    _write(outputs, assessment, _clinic(tables, items, options, is_sample))
    # A drive that is not mounted today must not cost its videos' keypoints.
    if all(each.is_readable or not each.video_key for each in assessors):
        store.keep_only({key for each in (*assessors, *visits) for key in (each.key, each.video_key)})
    log_notes(assessment.notes[assessment.notes["action"] == "skipped"])
    return assessment


def _file_names(recordings: Sequence[VisitRecording], items: Mapping[str, Sequence[Item]]) -> list[str]:
    """Every file that may be written."""
    measured = {recording.activity for recording in recordings if task_of(recording.activity)}
    tables = {measures_name(activity) for activity in measured} | {measures_name("walk", "gait3d")}
    tables |= {scores_name(activity, item.label) for activity, own in items.items() for item in own}
    pages = {page_of(recording.visit.subject) for recording in recordings}
    return [VISITS, CHANGES, NOTES, INDEX, *sorted(pages), *(f"{RECORDINGS}/{name}.csv" for name in sorted(tables))]


def _results(assessors: Sequence[Assessor], store: Store, unit: str) -> tuple[dict[str, Result], int]:
    """Each recording's result by its id, and how many of them were not in the store."""
    checked = progress(iter(assessors), "Checking", len(assessors), unit=unit)
    by_key = {assessor.key: assessor for assessor in checked}
    results = {key: result for key in by_key if (result := store.result(key))}
    count = sum(assessor.key not in results for assessor in assessors)
    new = [assessor for key, assessor in by_key.items() if key not in results]
    # A model that cannot be loaded is an error of the command, and not a doubt in every cell.
    for item in {item for assessor in new for item in assessor.items}:
        _ = item.predictor, item.conformal
    if new:
        log.info("Assessing %d of %d %ss", count, len(assessors), unit)
    with closing(_assessed(new)) as found:
        results |= dict(progress(found, "Assessing", len(by_key), len(results), unit=unit))
    return {assessor.recording.id: results[assessor.key] for assessor in assessors}, count


def _assessed(assessors: Sequence[Assessor]) -> Generator[tuple[str, Result], None, None]:
    """Each key with its result. Workers come first, since they are forked before any pose estimator has threads."""

    def work(assessor: Assessor) -> tuple[str, Result]:
        return assessor.key, assessor.assess().as_stored()

    spread = [assessor for assessor in assessors if assessor.suits_worker]
    if len(spread) > _MAX_SERIAL_RECORDINGS:
        yield from parallel_map(work, spread)
    else:
        yield from map(work, spread)
    yield from (work(assessor) for assessor in assessors if not assessor.suits_worker)


def _clinic(tables: Tables, items: Mapping[str, Sequence[Item]], options: AssessOptions, is_sample: bool) -> Clinic:
    methods = {activity: [item.describe() for item in own] for activity, own in items.items()}
    if any(row.get("poses", "given") != "given" for result in tables.results.values() for row in result.measures):
        lifter = "Turns in 2D keypoints are found and timed by a network that was trained on simulated motion."
        methods.setdefault("turn", []).append(lifter)
    return Clinic(
        people=tables.people,
        series=tables.series,
        changes=tables.changes,
        doubts=tables.doubts,
        notes=tables.notes,
        methods=methods,
        coverage=options.coverage,
        simulated=options.simulated or is_sample,
        simulated_models=[name for name, own in items.items() if any(item.model.cohort.simulated for item in own)],
    )


def _write(outputs: Outputs, assessment: Assessment, clinic: Clinic) -> None:
    """An earlier run's pages and tables that are not written again are deleted."""
    folder = assessment.folder
    earlier = [f"{name}/{path.name}" for name in (PEOPLE, RECORDINGS) for path in (folder / name).glob("*")]
    tables = {VISITS: assessment.visits, CHANGES: assessment.changes, NOTES: assessment.notes}
    tables |= {f"{RECORDINGS}/{name}.csv": table for name, table in assessment.recordings.items()}
    with outputs.into(folder, earlier) as draft:
        for name, table in tables.items():
            write_csv(draft / name, table)
        clinic.write(draft)

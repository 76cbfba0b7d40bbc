"""What the commands that read users' files share."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pdnet.commands.options import OutputOptions
from pdnet.datasets.cohort import Cohort, Recording
from pdnet.datasets.folder import SensorFiles, manifest_at, open_input
from pdnet.datasets.samples import NOTE_COLUMNS
from pdnet.errors import PdnetError, listed
from pdnet.inference.inputs import open_for
from pdnet.io.files import FileError
from pdnet.io.outputs import Outputs
from pdnet.io.results import write_csv
from pdnet.io.sensor_columns import Sensors
from pdnet.models.base import Model
from pdnet.pose.video import Estimator
from pdnet.settings import build, from_config, parse
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

T = TypeVar("T")
Note = tuple[str, str, str]


def declared_in(config: dict[str, Any]) -> ReadOptions:
    """The settings of conf/reading.yaml."""
    given = {field.name: config[field.name] for field in fields(ReadOptions) if field.name in config}
    return parse(ReadOptions, given | {"needs_size": config.get("task") == "turn"}, "")


def estimator_in(config: dict[str, Any]) -> Estimator:
    return build(config["backend"], Estimator, "backend", trusted=True)


def sensors_at(config: dict[str, Any], key: str = "input") -> Cohort:
    """The tables of sensors at a path, or those that a manifest there lists."""
    path = Path(str(config[key]))
    declared = declared_in(config)
    sensors = from_config(Sensors, config)
    return manifest_at(path, declared, sensors) or SensorFiles(root=path, declared=declared, sensors=sensors)


def cohort_at(config: dict[str, Any], key: str = "input", model: Model | None = None, task: str = "classes") -> Cohort:
    """The recordings at a path, read as `model` needs them. Without one, `task` chooses among a folder's cohorts."""
    path = Path(str(config[key]))
    declared = declared_in(config)
    estimator = estimator_in(config)
    if model is None:
        return open_input(path, "", declared, estimator, task=task)
    return open_for(model, path, declared, estimator, from_config(Sensors, config))


def outputs_of(command: str, config: dict[str, Any], inputs: Iterable[Path] = ()) -> Outputs:
    """A pose estimator's own files count as inputs too."""
    backend = [Path(value) for value in config.get("backend", {}).values() if isinstance(value, str)]
    return Outputs(command, [*inputs, *filter(Path.is_file, backend)], from_config(OutputOptions, config).overwrite)


def notes_beside(output: Path) -> Path:
    return output.parent / f"{output.stem}.notes.csv"


def for_each(recordings: list[Recording], work: Callable[[Recording], T]) -> tuple[dict[str, T], list[Note]]:
    """Results by id, and a note on each recording that fails. It is an error if all do."""
    results = {}
    notes = []
    errors = []
    for recording in recordings:
        try:
            results[recording.id] = work(recording)
        except PdnetError as error:
            errors.append(
                error if isinstance(error, FileError) else FileError(recording.path or recording.id, str(error))
            )
            notes.append((recording.id, "skipped", errors[-1].reason))
    if not results:
        raise PdnetError(
            f"none of the {len(errors)} recordings is usable. {errors[0]}" if len(errors) > 1 else str(errors[0])
        )
    return results, notes


def log_notes(notes: pd.DataFrame | list[Note], listed_in: Path | None = None) -> None:
    """Log what was skipped or warned of. `listed_in` is the file that has every note, if there is one."""
    table = pd.DataFrame(notes, columns=NOTE_COLUMNS)
    groups = list(table[table["action"] != "repaired"].groupby(["action", "reason"], sort=False)["id"])
    if listed_in and len(groups) > 20:  # the most widespread of each kind, since many differ only in their numbers
        kinds = {re.sub(r"[-\d.]+", "", str(each[0])): each for each in sorted(groups, key=lambda each: len(each[1]))}
        groups = sorted(kinds.values(), key=lambda each: -len(each[1]))[:20]
    for (action, reason), names in groups:
        log.warning("%s: %s: %s", action.capitalize(), listed(names, 3), reason)
    if listed_in and len(table):
        log.warning("%d note(s): %s", len(table), listed_in)


def write_with_notes(outputs: Outputs, output: Path, table: pd.DataFrame, notes: pd.DataFrame | list[Note]) -> None:
    with outputs.file(output) as draft:
        write_csv(draft, table)
        write_csv(notes_beside(draft), pd.DataFrame(notes, columns=NOTE_COLUMNS))
    log_notes(notes, notes_beside(output))

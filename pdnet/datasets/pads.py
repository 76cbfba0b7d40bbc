"""PADS: smartwatches at both wrists, in Parkinson's, in other disorders and in health (Varghese et al. 2024)."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from pdnet.datasets.cohort import Cohort, Recording, require_found
from pdnet.datasets.labels import text_key
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import is_blank
from pdnet.io.files import MIB, FileError, check_size, file_errors, find_files, read_text
from pdnet.io.tables import Table
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton.anatomy import normalise_name
from pdnet.transforms.wrists import SAMPLES, SENSORS, Sensor, WristTasks

TASKS = (
    *("Relaxed1", "Relaxed2", "RelaxedTask1", "RelaxedTask2", "StretchHold", "HoldWeight", "DrinkGlas"),
    *("CrossArms", "TouchNose", "Entrainment1", "Entrainment2"),
)
SHAPE = (len(TASKS), 2, len(SENSORS), 3, SAMPLES)
_SENSOR_LIMITS = (32.0, 70.0)  # g and rad/s: beyond the range of any watch
_MIN_RECORDED_SHARE = 0.5  # a task or a sensor is used if more than this share of the files have it
_FILE = r"(\d+)_ml\.bin"
_PATIENT = r"patient_(\d+)\.json"
_METADATA_KEYS = {"diagnosis": "condition", "age": "age", "sex": "gender", "handedness": "handedness"}
_OTHER_DISORDERS = ("Essential Tremor", "Atypical Parkinsonism", "Multiple Sclerosis", "Other Movement Disorders")
_CONDITIONS = ("Parkinson's", "Healthy", *_OTHER_DISORDERS)
# For each `against`, the conditions of every class but PD.
_CLASSES: Mapping[str, Mapping[str, tuple[str, ...]]] = {
    "healthy": {"HC": ("Healthy",)},
    "other_disorders": {"DD": _OTHER_DISORDERS},
    "essential_tremor": {"ET": ("Essential Tremor",)},
    "both": {"HC": ("Healthy",), "DD": _OTHER_DISORDERS},
}


@settings
@defaults_from("data/pads", "data")
class Pads(Cohort):
    """conf/data/pads.yaml explains each field. A person's one file holds all their tasks."""

    name: ClassVar[str] = "pads"
    label_files: ClassVar[str] = rf"{_PATIENT}|file_list\.csv"
    credit: ClassVar[str] = "PADS (Varghese et al. 2024, PhysioNet, doi:10.13026/m0w9-zx22, CC BY-NC-SA 4.0)"

    root: Path
    against: Literal["healthy", "other_disorders", "essential_tremor", "both"] = FROM_CONF
    covariates: tuple[str, ...] | None = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return (*_CLASSES[self.against], "PD")

    @property
    def ordered(self) -> bool:
        return False

    @cached_property
    def _files(self) -> list[tuple[str, Path]]:
        # The release keeps its questionnaires under the same file names.
        found = [
            path
            for path in find_files(self.root, _FILE)
            if normalise_name(path.absolute().parent.name) != "questionnaire"
        ]
        require_found(self.root, found, "the PADS folder, with files such as preprocessed/movement/001_ml.bin")
        return [(_person(path.name), path) for path in found]

    @cached_property
    def _people(self) -> dict[str, dict[str, str] | str]:
        """Each person's facts, or why they cannot be read: from patients/, or else from preprocessed/file_list.csv."""
        people: dict[str, dict[str, str] | str] = {}
        for path in find_files(self.root, _PATIENT):
            if _person(path.name) in people:
                raise FileError(path, f"a second file of this name lies under {self.root}")
            try:
                people[_person(path.name)] = _read_patient(path)
            except FileError as error:
                people[_person(path.name)] = f"{path.name}: {error.reason}"
        if lists := [] if people else find_files(self.root, r"file_list\.csv"):
            return dict(_read_list(lists[0]))
        if not people:
            raise PdnetError(f"no labels under {self.root}; expected patients/ or preprocessed/file_list.csv")
        return people

    def recordings(self, labelled: bool = True) -> list[Recording]:
        """People who are in none of its classes are no part of the cohort."""
        if not labelled:
            return [Recording(person, person, path) for person, path in self._files]
        without_file = sorted(self._people.keys() - dict(self._files))
        found = (self._labelled(*each) for each in (*self._files, *((person, None) for person in without_file)))
        return [recording for recording in found if recording]

    def _labelled(self, person: str, path: Path | None) -> Recording | None:
        facts = self._people.get(person, "it has no label")
        if isinstance(facts, str):
            return Recording(person, person, path, excluded=facts)
        condition = next(
            (name for name in _CONDITIONS if normalise_name(name) == normalise_name(facts["diagnosis"])), None
        )
        if condition is None:
            reason = f"its condition {facts['diagnosis']!r} is not one of {listed(_CONDITIONS, 6)}"
            return Recording(person, person, path, excluded=reason if facts["diagnosis"] else "it has no label")
        classes = {**_CLASSES[self.against], "PD": _CONDITIONS[:1]}
        label = next((name for name, conditions in classes.items() if condition in conditions), None)
        absent = None if path else f"it has no {person}_ml.bin"
        return Recording(person, person, path, label, conditions=facts, excluded=absent) if label else None

    def read(self, recording: Recording) -> WristTasks:
        assert recording.path is not None
        return read_pads(recording.path)

    def usual_signals(self) -> tuple[tuple[str, ...], tuple[Sensor, ...]]:
        """The tasks and the sensors that most people have at both wrists."""
        found = []
        for _, path in self._files:
            with suppress(PdnetError):  # it is listed when the cohort is read
                found.append(read_pads(path).usable.all(axis=1))
        usual = np.mean(found, axis=0) > _MIN_RECORDED_SHARE if found else np.ones(SHAPE[:3:2], dtype=bool)
        if not usual.any():
            raise PdnetError(f"no task was recorded at both wrists in most of the files under {self.root}")
        tasks = tuple(task for task, own in zip(TASKS, usual, strict=True) if own.any())
        return tasks, tuple(sensor for sensor, own in zip(SENSORS, usual.T, strict=True) if own.any())


def _person(text: str) -> str:
    """The person's number as three digits. A spreadsheet drops the leading zeros."""
    return re.findall(r"\d+", text)[0].lstrip("0").zfill(3)


def _metadata(cells: Mapping[str, object]) -> dict[str, str]:
    texts = {normalise_name(key): text_key(str(value)) for key, value in cells.items()}
    return {name: "" if is_blank(texts.get(key, "")) else texts[key] for name, key in _METADATA_KEYS.items()}


def _read_patient(path: Path) -> dict[str, str]:
    check_size(path, MIB)
    with file_errors(path):
        try:
            content = json.loads(read_text(path))
        except (ValueError, RecursionError):
            raise PdnetError("it is not JSON") from None
        if not isinstance(content, dict):
            raise PdnetError("expected one JSON object, with a condition")
        stated = str(content.get("id", ""))
        if stated.isdecimal() and _person(stated) != _person(path.name):
            raise PdnetError(f"it holds the id {stated}")
        return _metadata(content)


def _read_list(path: Path) -> dict[str, dict[str, str]]:
    table = Table.read(path, ["id", "condition"])
    people = dict[str, dict[str, str]]()
    for row in table.select(["id", *_METADATA_KEYS.values()]):
        number = row.cells[0].removeprefix("'")
        facts = _metadata(dict(zip(_METADATA_KEYS.values(), row.cells[1:], strict=True)))
        if not re.fullmatch(r"\d+([.,]0+)?", number):
            if not any(facts.values()):
                continue  # a note below the table
            raise FileError(path, f"line {row.line}: expected an id such as 001, found {number!r}")
        if people.setdefault(_person(number), facts) != facts:
            raise FileError(path, f"line {row.line} differs from an earlier line for {number}")
    return people


def read_pads(path: Path) -> WristTasks:
    """Little-endian float32 in the order of `SHAPE`, without a header."""
    with file_errors(path):
        if (size := path.stat().st_size) != (expected := 4 * int(np.prod(SHAPE))):
            what = "it is cut short" if size < expected else "it is too long"
            raise PdnetError(f"{what}: expected {expected} bytes (132 channels of {SAMPLES} float32), found {size}")
        signals = np.fromfile(path, "<f4").reshape(SHAPE)
        for index, (sensor, limit, unit) in enumerate(zip(SENSORS, _SENSOR_LIMITS, ("g", "rad/s"), strict=True)):
            if (np.abs(signals[:, :, index]) > limit).any():
                raise PdnetError(f"its {sensor} goes beyond {limit:g} {unit}, so it is damaged or in another unit")
        return WristTasks(TASKS, signals)

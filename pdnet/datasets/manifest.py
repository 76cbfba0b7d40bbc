"""A user's own cohort, from a table with a row per recording."""

import logging
import re
from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from pdnet.datasets.cohort import Recording
from pdnet.datasets.labels import LabelledTable, text_key, tidy
from pdnet.datasets.reading import detect, read_for_tremor, read_sensors
from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.io.files import file_errors
from pdnet.io.sensor_columns import Sensors
from pdnet.io.tables import Table
from pdnet.measures.hands import HAND_COLUMN, side_named
from pdnet.migrations.fingerprints import manifest_row_fields
from pdnet.pose.backends import MediaPipe
from pdnet.settings import FROM_CONF, defaults_from, parse, settings, to_plain
from pdnet.skeleton.anatomy import normalise_name
from pdnet.transforms.assemble import assemble
from pdnet.transforms.base import Bundle, Source
from pdnet.transforms.read_options import ReadOptions

log = logging.getLogger(__name__)

_HEIGHT_HEADING = re.compile(r"(body|subject|patient)?(height|stature)(in)?(c?m|mm|met(er|re)s|in|inches|ft)?")
_READING_COLUMNS = ("fps", "true_fps", "layout", "units", "channels", "size_px", "person", "clip")


@settings
@defaults_from("data/manifest", "data")
class Manifest(LabelledTable):
    """conf/data/manifest.yaml explains each field. With `sensors`, the files are IMU tables."""

    name: ClassVar[str] = "manifest"

    manifest: Path
    root: Path | None = FROM_CONF
    visits: Annotated[bool | None, Field(exclude=True)] = FROM_CONF  # training reads it, and then uses `Visits`
    reading: ReadOptions = ReadOptions()
    video: MediaPipe = MediaPipe()
    sensors: Sensors | None = None

    @cached_property
    def table(self) -> Table:
        table = self.read_table(self.manifest, ["path"])
        heights = [
            name
            for name in table.headings
            if _HEIGHT_HEADING.fullmatch(normalise_name(name)) and normalise_name(name) != normalise_name(self.label)
        ]
        if heights and not table.has("height_m"):
            log.warning(
                "%s: the column %r is not used; name it height_m, with values such as 1.71 or 171 cm",
                self.manifest,
                heights[0],
            )
        return table

    @cached_property
    def _entries(self) -> dict[str, tuple[int, Path, ReadOptions]]:
        """Each recording's row, file and options for reading it, by its id."""
        names = ("path", "id", *_READING_COLUMNS)
        rows = [dict(zip(names, row.cells, strict=True)) for row in self.table.select(names)]
        files = [row["path"].replace("\\", "/") for row in rows]
        stems = [
            row["clip"] or Path(file).stem.removesuffix("_keypoints") for row, file in zip(rows, files, strict=True)
        ]
        counts = Counter(stems)
        entries = {}
        for index, recording in enumerate(self.describe_rows(labelled=False)):
            row = rows[index]
            line = f"line {self.table.rows[index].line}"
            if recording is None:
                continue
            if not row["path"]:
                raise PdnetError(f"{line} has no path")
            given = {name: row[name] if name == "clip" else tidy(row[name]).lower() for name in _READING_COLUMNS}
            values = vars(self.reading) | {name: value for name, value in given.items() if value}
            try:
                declared = parse(ReadOptions, values, "")
            except PdnetError as error:
                raise PdnetError(f"{line}, {error}") from None
            whole = "/".join(filter(None, (files[index], row["clip"], row["person"], self._sides[index])))
            name = row["id"] or (stems[index] if counts[stems[index]] == 1 else whole)
            if name in entries:
                raise PdnetError(f"{line} lists {name} a second time")
            path = (self.root or self.manifest.parent) / files[index]
            entries[name] = (index, path, declared)
        return entries

    def recordings(self, labelled: bool = True) -> list[Recording]:
        with file_errors(self.manifest):
            rows = self.describe_rows(labelled)
            found = [
                replace(row, id=name, path=path) for name, (at, path, _) in self._entries.items() if (row := rows[at])
            ]
        return sorted(found, key=lambda recording: (recording.path, recording.id))

    def inputs(self, recordings: list[Recording]) -> list[Path]:
        """The manifest and its files. The root is left out, since it may hold outputs too."""
        return [self.manifest, *self.files(recordings)]

    def unread(self, recordings: list[Recording]) -> list[tuple[str, str, str]]:
        return []

    def cells_by_id(self) -> dict[str, list[str]]:
        """Each recording's row as it was written, with a cell for each of the table's headings."""
        columns = range(len(self.table.headings))
        return {name: list(map(self.table.rows[entry[0]].at, columns)) for name, entry in self._entries.items()}

    def overruled(self) -> list[str]:
        """The settings of `reading` that some row replaces, as `key=`."""
        rows = [declared for _, _, declared in self._entries.values()]
        given = {key: value for key in _READING_COLUMNS if (value := getattr(self.reading, key))}
        return [f"{key}=" for key, value in given.items() if any(getattr(row, key) != value for row in rows)]

    def fingerprint(self, recordings: list[Recording]) -> str:
        """The fingerprint also covers each row's visit and hand, and how its file is read."""
        sessions = self.cells("session")
        rows = []
        for recording in recordings:
            row, _, declared = self._entries[recording.id]
            conditions = map(recording.conditions.get, ("medication", "view"))
            visit = (text_key(sessions[row]), recording.label or "", *conditions)
            reading = {key: getattr(declared, key) for key in to_plain(declared)}
            reading |= {HAND_COLUMN: side} if (side := self.side_of(recording)) else {}
            changes: dict[str, Any] = manifest_row_fields(visit, reading)
            rows.append(replace(recording, **changes))
        return super().fingerprint(rows)

    @cached_property
    def _sides(self) -> list[str]:
        return ["" if self.rules_of_format_1 else side_named(cell) for cell in self.cells(HAND_COLUMN)]

    def side_of(self, recording: Recording) -> str:
        """The hand that its row names, if any."""
        return self._sides[self._entries[recording.id][0]]

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        declared = self._entries[recording.id][2]
        if self.sensors is not None:
            return read_sensors(recording.path, self.sensors, declared)
        return replace(self._read_keypoints(recording.path, declared), side=self.side_of(recording) or None)

    def _read_keypoints(self, path: Path, declared: ReadOptions) -> Bundle:
        found = detect(path, declared.clip, self.video, layout=declared.layout)
        with file_errors(path):
            return self._assemble(found, declared)

    def _assemble(self, found: Detections, declared: ReadOptions) -> Bundle:
        return assemble(found, declared)


@settings
class TremorManifest(Manifest):
    """Each file holds inertial sensors, if its headings or the settings say so, and otherwise keypoints."""

    def read(self, recording: Recording) -> Source:
        assert recording.path is not None
        declared = self._entries[recording.id][2]
        keypoints = partial(self._read_keypoints, recording.path, declared)
        return read_for_tremor(recording.path, self.sensors or Sensors(), declared, keypoints)

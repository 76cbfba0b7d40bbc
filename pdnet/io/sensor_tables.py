"""Find the table of sensors in a file, and bring it into one form: a row per sample, and a column per axis."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, is_blank, starts_as_number, words_of
from pdnet.io.rows import read_rows
from pdnet.io.sensor_columns import SITES, Axes, Sensors, all_places, choose_columns, with_units
from pdnet.io.sensor_headings import channels_in, kind_named
from pdnet.io.tables import TOP_ROWS, Table, below_headings
from pdnet.io.time_columns import is_clock

_NAMES_A_SENSOR = {"sensor", "device", "imu", "side", "site", "location", "placement", "wrist", "hand", "foot", "limb"}
_GENEACTIV_HEADER_LINES = 100
_LEAST_TURNS_SHARE = 0.02  # of the rows, at which the sensor changes
_STREAMS_APART = 2  # the step from another sensor's row, in times that from the sensor's own last row
_SAMPLED_ROWS = 2000  # enough to tell what a column holds


@dataclass(frozen=True)
class SensorTable:
    """A table's samples, the rows `above` its headings, and the one or two sensors at each site."""

    table: Table
    above: list[Row]
    columns: dict[str, tuple[Axes, ...]]
    notes: list[str]
    doubts: list[str]


def holds_sensors(rows: list[Row]) -> bool:
    """Whether a table says that it holds an accelerometer or a gyroscope. A bare `x, y, z` does not."""
    top = _heading_row(rows := _with_geneactiv_headings(rows))
    if top is None:
        return False
    is_named = any(channel.kind for channel in channels_in(rows[top].cells).values())
    return is_named or _kind_column(rows[top + 1 :]) is not None


def has_axes(rows: list[Row]) -> bool:
    """Whether a table has headings that may be a sensor's, even if only `x, y, z`."""
    return _heading_row(_with_geneactiv_headings(rows)) is not None


def read_sensor_table(path: Path, options: Sensors) -> SensorTable:
    table, above = _find_table(path, options)
    table = _with_columns_by_kind(table)
    places, notes = choose_columns(table, options)
    table = _only_samples(table, all_places(places))
    _refuse_mixed_rows(table, all_places(places))
    columns, doubts = with_units(table, places, options)
    return SensorTable(table, above, columns, notes, doubts)


def _with_geneactiv_headings(rows: list[Row]) -> list[Row]:
    """GENEActiv's software writes no headings. Its header lists the columns after the time, each with its unit."""
    header = rows[: _GENEACTIV_HEADER_LINES + 1]
    names, units = ([row for row in header if row.cells[0] == key] for key in ("Sensor type", "Units"))
    top = next((k for k, row in enumerate(header) if starts_as_number(row.cells[0])), None)
    if top is None or len(names) != len(units) or len(names) < 3:
        return rows
    headings = [f"{name.at(1)} ({unit.at(1)})" for name, unit in zip(names, units, strict=True)]
    rate = [row for row in rows[:top] if "Frequency" in row.cells[0]]
    return [*rate, Row(rows[top].line - 1, ["time", *headings]), *rows[top:]]


def _heading_row(rows: list[Row]) -> int | None:
    """The first row with three axes, or with two that name their sensor in full, so that the third is asked for."""
    for top, row in enumerate(rows[:TOP_ROWS]):
        found = channels_in(row.cells)
        if len(found) >= 3 or sum(bool(kind_named(row.cells[index])) for index in found) == 2:
            return top
    return None


def _find_table(path: Path, options: Sensors) -> tuple[Table, list[Row]]:
    """The table and the rows above it. Headings may take two rows, the sensor above its axis."""
    rows = _with_geneactiv_headings(read_rows(path))
    if named := [name for names in options.listed_columns().values() for name in names]:
        table = Table.read(path, named)
        above = [row for row in rows[:TOP_ROWS] if row.line < table.rows[0].line and row != table.units][:-1]
        return table, above
    top = _heading_row(rows)
    if top is None:
        words = ([c for c in row.cells if not (is_blank(c) or starts_as_number(c))] for row in rows[:TOP_ROWS])
        has_headings = any(len(cells) >= 3 for cells in words)
        raise PdnetError(
            "it has no accelerometer or gyroscope columns such as acc_x and gyr_x; "
            "name a sensor's three or six columns with +sites.wrist=[X,Y,Z] or the like"
            if has_headings
            else "it has no headings, so its columns cannot be told apart; add a first line that names them in their "
            "order, such as time,acc_x,acc_y,acc_z,gyr_x,gyr_y,gyr_z"
        )
    headings = rows[top].cells
    found = list(channels_in(headings).values())
    if len(set(found)) < len(found) and top and len(rows[top - 1].cells) == len(headings):
        # A spreadsheet saves a merged cell's text only in its first column.
        sensors = pd.Series([cell or None for cell in rows[top - 1].cells]).ffill().fillna("")
        headings = [f"{above} {cell}".strip() for above, cell in zip(sensors, headings, strict=True)]
    return Table(path, headings, below_headings(rows, top)), rows[:top]


def _kind_column(rows: list[Row]) -> int | None:
    """The column that says which kind of sensor each row is from, if there is one."""
    for index in range(len(rows[0].cells) if rows else 0):
        labels = {row.at(index) for row in rows[:_SAMPLED_ROWS]}
        if len(labels) <= 2 * len(SITES) and any(map(kind_named, labels)):
            return index
    return None


def _with_columns_by_kind(table: Table) -> Table:
    """Under `sensor, x, y, z`, each label such as `gyro` gets columns of its own, which are blank in other rows."""
    bare = [index for index, channel in channels_in(table.headings).items() if channel.kind is None]
    if not bare or (column := _kind_column(table.rows)) is None:
        return table
    kept = [index for index in range(len(table.headings)) if index not in (*bare, column)]
    labels = [label for label in dict.fromkeys(table.cells(column)) if kind_named(label)]
    headings = [table.headings[k] for k in kept] + [f"{table.headings[k]} {label}" for label in labels for k in bare]
    rows = [
        Row(row.line, [*map(row.at, kept), *(row.at(k) * (row.at(column) == label) for label in labels for k in bare)])
        for row in table.rows
        if row.at(column) in labels
    ]
    return Table(table.path, headings, rows)


def _only_samples(table: Table, indices: list[int]) -> Table:
    """Without the rows of units above the samples, and of remarks below them."""
    table = table.samples([*indices, *(k for k, heading in enumerate(table.headings) if is_clock(heading))])
    samples = np.flatnonzero([any(starts_as_number(row.at(index)) for index in indices) for row in table.rows])
    if not len(samples):
        raise PdnetError("its sensor columns hold no numbers")
    return replace(table, rows=table.rows[samples[0] : samples[-1] + 1])


def _refuse_mixed_rows(table: Table, signals: list[int]) -> None:
    """Rows of several sensors in turn would read as one sensor at a multiple of the rate."""
    sample = replace(table, rows=table.rows[:_SAMPLED_ROWS])
    for index, heading in enumerate(table.headings):
        cells = np.array([row.at(index) for row in sample.rows])
        names = sorted(set(cells.tolist()))
        take_turns = np.sum(cells[1:] != cells[:-1]) > len(names) + _LEAST_TURNS_SHARE * len(cells)
        are_one_device = len(set(map(kind_named, names)) - {None}) == len(names)
        if index in signals or len(names) > len(SITES) or not take_turns or are_one_device:
            continue
        words = set(words_of(heading)) - {"id", "name", "type", "body"}
        if (words and words <= _NAMES_A_SENSOR) or _are_streams(cells, sample, signals):
            raise PdnetError(
                f"by the column {heading!r}, its rows are of several sensors ({listed(names)}); give each its own "
                "columns or its own file, or label the rows of one device as acc and gyro"
            )


def _are_streams(labels: np.ndarray, table: Table, signals: list[int]) -> bool:
    """Whether, where the label changes, a row goes on from the last one with its label and not from the one above."""
    values = pd.DataFrame(np.column_stack([table.numbers_at(index) for index in signals]))
    is_change = np.r_[False, labels[1:] != labels[:-1]]
    from_above, from_own = (
        steps.abs().sum(axis=1, min_count=1)[is_change].median()
        for steps in (values.diff(), values.groupby(labels).diff())
    )
    return bool(from_above > _STREAMS_APART * from_own)

"""A user's table as columns under headings, without its titles, units and totals."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import dropwhile
from pathlib import Path

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import (
    Row,
    in_unit,
    is_blank,
    is_number,
    is_units_row,
    normalise_name,
    parse_number,
    starts_as_number,
    summary_rows,
    without_units,
)
from pdnet.io.files import FileError, file_errors
from pdnet.io.rows import COMMENT, read_rows, read_sheets

log = logging.getLogger(__name__)

_FIXED_UNITS = {"heightm": "m", "fps": "fps", "truefps": "fps"}
TOP_ROWS = 50  # headings are looked for among so many rows


class SeveralTables(FileError):
    """A workbook holds the table that was asked for more than once."""


def below_headings(rows: list[Row], top: int) -> list[Row]:
    """The rows after `rows[top]`, without its repeats and `#` comments."""
    header = list(map(normalise_name, rows[top].cells))
    body = []
    for row in rows[top + 1 :]:
        if row.cells[0].startswith("# ") or (
            normalise_name(row.cells[0]) == header[0] and list(map(normalise_name, row.cells)) == header
        ):
            continue
        if any(row.cells[len(header) :]):
            raise PdnetError(f"line {row.line} has more cells than there are headings")
        body.append(row)
    if not body:
        raise PdnetError("the table has headings and no rows")
    return body


@dataclass(frozen=True)
class Table:
    """Rows under headings. A heading is matched without its case, spaces and punctuation.

    units: the row of units that stood under the headings, if any.
    """

    path: Path
    headings: list[str]
    rows: list[Row]
    units: Row = field(default_factory=lambda: Row(0, []))

    @classmethod
    def read(
        cls, path: Path, required: Sequence[str], sheet: str | None = None, wanted: str = "", refuse_split: bool = False
    ) -> "Table":
        """The table with the `required` headings, without the rows above them and any rows of units or totals.

        In a workbook it may be on any sheet. Of several, those that also have the column `wanted` count.
        refuse_split: refuse to read the first of those if another has records that it lacks.
        """
        tables = {}
        failures = []
        names = []
        for name, every in read_sheets(path, sheet):
            names.append(name)
            rows = [row for row in every if any(row.cells)]
            matches = [
                len(set(map(normalise_name, required)) & set(map(normalise_name, row.cells))) for row in rows[:TOP_ROWS]
            ]
            if not matches:
                continue
            top = int(np.argmax(matches))
            try:
                if absent := [
                    repr(key) for key in required if normalise_name(key) not in map(normalise_name, rows[top].cells)
                ]:
                    raise PdnetError(f"no column {listed(absent)}; found {listed(rows[top].cells, 12)}")
                tables[name] = cls(path, rows[top].cells, below_headings(rows, top))
            except PdnetError as error:
                meant = (
                    not absent
                    and top + 1 < len(rows)
                    and normalise_name(wanted) in ("", *map(normalise_name, rows[top].cells))
                )
                failures.append((meant, matches[top], name, str(error)))
        meant, _, name, reason = max(
            failures, key=lambda failure: failure[:2], default=(False, 0, "", "the table is empty")
        )
        # Another sheet must not stand in for a table that has a mistake.
        if not tables or (meant and names[0] not in tables):
            raise FileError(path, f"of its sheets {listed(names)}, in {name}: {reason}" if names[1:] else reason)
        fitting = [name for name, table in tables.items() if wanted and table.has(wanted)] or list(tables)
        if len(fitting) > 1:
            doubt = f"the sheets {listed(map(repr, fitting))} each have the columns {listed(required)}"
            if fitting[0] != names[0]:
                raise SeveralTables(path, f"{doubt}; make the one that you mean the first sheet")
            if refuse_split:
                first, *others = ({tuple(row.cells) for row in tables[name].select(required)} for name in fitting)
                if not all(records <= first for records in others):
                    advice = "join them in one sheet, or hide the others"
                    raise SeveralTables(path, f"{doubt}, with different rows; {advice}")
            log.warning("%s: %s; only the first is read", path, doubt)
        return tables[fitting[0]]._records(required)

    def _records(self, required: Sequence[str]) -> "Table":
        keys = [list(map(normalise_name, self.headings)).index(normalise_name(name)) for name in required]
        rows = self.rows
        units = self.units
        if keys and is_units_row(rows[0], rows[1:], keys):
            units = rows[0]
            rows = rows[1:]
            log.warning("%s: line %d is left out as a row of units", self.path, units.line)
        if keys and (lines := {row.line for row in summary_rows(rows, keys)}):
            log.warning("%s: left out as totals or means: line %s", self.path, listed(sorted(lines)))
            rows = [row for row in rows if row.line not in lines]
        if not rows:
            raise FileError(self.path, "the table has headings and no rows")
        return Table(self.path, self.headings, rows, units)

    def has(self, name: str) -> bool:
        return normalise_name(name) in map(normalise_name, self.headings)

    def select(self, names: Sequence[str]) -> list[Row]:
        """These columns, in this order; one that is absent is blank. Heights and frame rates lose their units."""
        columns = [self._column(name) for name in names]
        return [Row(row.line, [column[index] for column in columns]) for index, row in enumerate(self.rows)]

    def numbers(self, names: Sequence[str]) -> np.ndarray:
        """A column's numbers may each be followed by its unit."""
        with file_errors(self.path):
            if not self.units.cells:
                with suppress(PdnetError):
                    return numbers_of(self.select(names), len(names))
            columns = [without_units(name, self._unit_below(name), self.select([name])) for name in names]
            rows = [Row(row.line, [column[index] for column in columns]) for index, row in enumerate(self.rows)]
            return numbers_of(rows, len(names))

    def samples(self, indices: Sequence[int]) -> "Table":
        """The rows of a time series, whose numbers are in these columns, without any remarks and totals below them.

        Rows of words above the numbers are left out too. The last holds units, which join the headings.
        """

        def has_words(row: Row) -> bool:
            cells = [cell for index in indices if not is_blank(cell := row.at(index))]
            return bool(cells) and not any(map(starts_as_number, cells))

        first = next((k for k, row in enumerate(self.rows) if not has_words(row)), None)
        if first is None:
            raise PdnetError(f"the column {self.headings[indices[0]]!r} holds no numbers")
        units = self.rows[first - 1] if first else self.units
        headings = [
            f"{heading} ({unit})"
            if (unit := units.at(index).strip("()[]")) and not heading.endswith((")", "]"))
            else heading
            for index, heading in enumerate(self.headings)
        ]
        rows = self.rows[first:]
        while len(rows) > 1 and (label := rows[-1].cells[0]) and not starts_as_number(label):
            if len(rows[-1].cells) > 1 and not summary_rows(rows[-1:], [0]):
                break
            rows.pop()
        return Table(self.path, headings, rows)

    def cells(self, index: int) -> list[str]:
        """A column by its place, since several may have one heading."""
        return [row.at(index) for row in self.rows]

    def numbers_at(self, index: int) -> np.ndarray:
        rows = [Row(row.line, [row.at(index)]) for row in self.rows]
        return Table(self.path, [self.headings[index]], rows).numbers([self.headings[index]])[:, 0]

    @cached_property
    def _keys(self) -> list[str]:
        return list(map(normalise_name, self.headings))

    @cached_property
    def _converted(self) -> dict[str, list[str]]:
        """Kept so that a conversion is reported once."""
        return {}

    def _unit_below(self, name: str) -> str:
        return self.units.at(self._keys.index(normalise_name(name))) if normalise_name(name) in self._keys else ""

    def heading(self, name: str) -> str:
        """The table's own spelling of a column that it has. `a_b` and `aB` are two columns, unlike `ab` and `AB`."""
        key = normalise_name(name)
        alike = [heading for heading, own in zip(self.headings, self._keys, strict=True) if own == key]
        if len(alike) > 1:
            alike = [heading for heading in alike if heading.casefold() == name.casefold()]
        if len(alike) != 1:
            raise FileError(self.path, f"the column {name!r} appears twice")
        return alike[0]

    def _column(self, name: str) -> list[str]:
        key = normalise_name(name)
        if key not in self._keys:
            return [""] * len(self.rows)
        index = self.headings.index(self.heading(name))
        if key not in _FIXED_UNITS:
            return [row.at(index) for row in self.rows]
        if key not in self._converted:
            column = [Row(row.line, [row.at(index)]) for row in self.rows]
            unit = _FIXED_UNITS[key]
            with file_errors(self.path):
                self._converted[key], others = in_unit(unit, name, self._unit_below(name), column)
            if others:
                log.warning("%s: %s is converted from %s to %s", self.path, name, listed(sorted(others)), unit)
        return self._converted[key]


def read_columns(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), sheet: str | None = None
) -> list[Row]:
    return Table.read(path, required, sheet).select([*required, *optional])


def numbers_of(rows: Sequence[Row], columns: int) -> np.ndarray:
    """[row, columns], NaN where a cell is blank or a row ends early."""
    values = np.full((len(rows), columns), np.nan)
    commas = []
    for target, row in zip(values, rows, strict=True):
        if any(row.cells[columns:]):
            raise PdnetError(f"line {row.line}: expected {columns} columns, found {len(row.cells)}")
        cells = row.cells[:columns]
        try:
            target[: len(cells)] = list(map(float, cells))
        except ValueError:
            if texts := [cell for cell in cells if not is_number(cell)]:
                raise PdnetError(f"line {row.line}: expected a number, found {texts[0][:40]!r}") from None
            target[: len(cells)] = list(map(parse_number, cells))
            commas += [(row.line, cell) for cell in cells if "," in cell]
    if commas:
        points = any("." in cell for row in rows for cell in row.cells)
        if points or all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
            raise PdnetError(
                f"line {commas[0][0]}: {commas[0][1]!r} is ambiguous; use one decimal mark and no thousands marks"
            )
    return values


def read_numbers(path: Path, columns: int) -> np.ndarray:
    """A table of numbers, [row, columns], NaN where blank. Titles, headings and `#` comments are ignored."""
    with file_errors(path):
        return numbers_of(rows_of_numbers(read_rows(path), columns), columns)


def rows_of_numbers(rows: list[Row], columns: int = 0) -> list[Row]:
    rows = [row for row in rows if not COMMENT.match(row.cells[0])]
    rows = list(dropwhile(lambda row: 2 * sum(not is_number(c) for c in row.cells) >= sum(map(bool, row.cells)), rows))
    if rows and len(rows[0].cells) > 3 and rows[0].cells[:4] == ["0", "1", "2", "3"]:
        rows = rows[1:]  # pandas numbers the columns that have no name
    if not rows:
        raise PdnetError("it has no rows of numbers")
    if short := [row for row in rows if len(row.cells) < columns]:
        raise PdnetError(f"line {short[0].line}: expected {columns} columns, found {len(short[0].cells)}")
    return rows

"""The cells of a user's table, row by row: from text with any common separator, or from a spreadsheet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from pdnet.errors import PdnetError
from pdnet.io.cells import Row, normalise_name
from pdnet.io.files import MAX_TEXT_BYTES, FileError, check_size, file_errors, read_text

_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENTED_X = re.compile(r"#\s*(\w+[_.]x|x[_.\d]\w*)", re.IGNORECASE)

COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])", re.IGNORECASE)  # but not a spreadsheet's error
_NUMBER = re.compile(r"""["']?([-+−]?((\d+([.,]\d+|\.)?|\.\d+)(e[-+]?\d+)?|inf|nan)|#?n/?a|none|null)"?""", re.I)
_CELL = re.compile(r'"([^"]*)"|(\S+)')
# Cells may hold spaces where commas or wider gaps part them, and `time (s)` is one heading.
_BETWEEN_HEADINGS = (r"\s+(?![\s(\[])", r"\s*[,;\t]\s*", r"\s{2,}")


def read_rows(path: Path, sheet: str | None = None, empty_cells: bool = False) -> list[Row]:
    """The rows of a text table, or of a workbook's sheet (`sheet` if it exists, else the first that is not empty).

    Blank lines are left out, and so are rows of empty cells unless `empty_cells` is set.
    """
    _, rows = next(read_sheets(path, sheet), ("", list[Row]()))
    return [row for row in rows if any(row.cells) or (empty_cells and len(row.cells) > 1)]


def read_sheets(path: Path, sheet: str | None) -> Iterator[tuple[str, list[Row]]]:
    """The names and rows of the sheets that may be meant. A text table is one sheet."""
    check_size(path, MAX_TEXT_BYTES)
    with file_errors(path), path.open("rb") as file:
        is_workbook = file.read(4) in _SPREADSHEETS
    if not is_workbook:
        yield "", _text_rows(path)
        return
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        named = [name for name in book.sheet_names if sheet and normalise_name(name) == normalise_name(sheet)]
        shown = [s.name for i, s in enumerate(book.sheets_metadata) if not i or s.visible == SheetVisibleEnum.Visible]
        for name in named[:1] or shown:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [Row(line, list(map(_cell_text, row))) for line, row in enumerate(cells, 1)]
            if any(any(row.cells) for row in rows):
                yield name, rows
    except CalamineError as error:
        raise FileError(path, f"the workbook cannot be read ({error})") from None


def _text_rows(path: Path) -> list[Row]:
    text = read_text(path)
    lines = [line for line in text[:200_000].splitlines() if line.strip()]
    lines = ([line for line in lines if not COMMENT.match(line.lstrip())] or lines)[:200]
    # A decimal comma is as frequent as the separator, so the other separators take precedence.
    mark = next((mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    if mark == "," and _is_space_separated(lines):
        with file_errors(path):
            return [Row(line, cells) for line, cells in enumerate(_split_space_separated(text), 1)]
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=mark, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise FileError(path, f"line {reader.line_num}: {error}") from None
    for row in rows[:50]:  # numpy.savetxt writes its headings as a comment
        if len(row.cells) > 1 and (heading := _COMMENTED_X.fullmatch(row.cells[0])):
            row.cells[0] = heading[1]
    return rows


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _split_on_spaces(line: str) -> list[str]:
    line = line.partition(" #")[0] if " # " in line else line
    return [quoted or bare for quoted, bare in _CELL.findall(line)] if '"' in line else line.split()


def _is_mostly_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells[:12]) >= len(cells[:12])


def _is_space_separated(lines: list[str]) -> bool:
    """Whether most of these lines are numbers between spaces. `Patient 7` and `1, 2, 3` are not."""

    def fits(cells: list[str]) -> bool:
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        return _is_mostly_numbers(cells) and not (words and (len(cells) < 3 or any("," in word for word in words)))

    return any(fitting := [fits(_split_on_spaces(line)) for line in lines[:40]]) and 2 * sum(fitting) >= len(fitting)


def _split_space_separated(text: str) -> list[list[str]]:
    """The cells of each line of a table such as `numpy.savetxt` writes. A title or a comment is one cell."""
    lines = re.split(r"\r\n?|\n", text)
    rows = [
        [f"# {line.strip()[1:].strip()}"] if COMMENT.match(line.lstrip()) else _split_on_spaces(line) for line in lines
    ]
    data = [index for index, cells in enumerate(rows) if _is_mostly_numbers(cells)]
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    while len(rows[data[0]]) != width and not all(map(_NUMBER.fullmatch, rows[data[0]])):
        del data[0]  # a title such as `Trial 1 of 2`
    above = [index for index in range(data[0]) if rows[index]]
    # pandas writes a blank as nothing between single spaces.
    wider = [index for index in above[-1:] if len(rows[index]) > width]
    if wider or any(len(rows[index]) != width for index in data):
        every = [index for index in range(data[0], len(lines)) if lines[index] and not COMMENT.match(lines[index])]
        if len(single := {lines[index].count(" ") + 1 for index in every + wider}) == 1:
            width = single.pop()
            for index in every:
                rows[index] = lines[index].split(" ")
    if odd := [index for index in data if len(rows[index]) != width]:
        raise PdnetError(
            f"line {odd[0] + 1}: expected {width} columns, found {len(rows[odd[0]])}; "
            "between spaces, a blank must be written as nan"
        )
    first = [rows[index][0] for index in data]
    numbered = any(first == list(map(str, range(start, start + len(data)))) for start in (0, 1))
    for index in above:
        is_comment = COMMENT.match(lines[index].lstrip())
        headings = _spaced_headings(lines[index].strip().lstrip("# "), width, numbered and not is_comment)
        if headings and (not is_comment or index == above[-1]):
            rows[index] = headings
        elif not is_comment:
            rows[index] = [lines[index].strip()]
    return rows


def _spaced_headings(line: str, width: int, numbered: bool) -> list[str] | None:
    """The line as one heading per column, if it is that. pandas and R give the rows' numbers none."""
    for cells in (_split_on_spaces(line), *(re.split(between, line) for between in _BETWEEN_HEADINGS)):
        if width - numbered <= len(cells) <= width and not any(map(_NUMBER.fullmatch, cells)):
            return [""] * (width - len(cells)) + cells
    return None

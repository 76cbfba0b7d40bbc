"""Tables whose columns are separated by spaces, as numpy.savetxt writes them."""

import re
from collections import Counter

from pdnet.errors import PdnetError

COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])", re.IGNORECASE)  # but not a spreadsheet's error
_NUMBER = re.compile(r"""["']?([-+−]?((\d+([.,]\d+|\.)?|\.\d+)(e[-+]?\d+)?|inf|nan)|#?n/?a|none|null)"?""", re.I)
_CELL = re.compile(r'"([^"]*)"|(\S+)')
# Cells may hold spaces where commas or wider gaps part them, and `time (s)` is one heading.
_BETWEEN_HEADINGS = (r"\s+(?![\s(\[])", r"\s*[,;\t]\s*", r"\s{2,}")


def _split_on_spaces(line: str) -> list[str]:
    line = line.partition(" #")[0] if " # " in line else line
    return [quoted or bare for quoted, bare in _CELL.findall(line)] if '"' in line else line.split()


def _is_mostly_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells[:12]) >= len(cells[:12])


def is_space_separated(lines: list[str]) -> bool:
    """Whether most of these lines are numbers between spaces. `Patient 7` and `1, 2, 3` are not."""

    def fits(cells: list[str]) -> bool:
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        return _is_mostly_numbers(cells) and not (words and (len(cells) < 3 or any("," in word for word in words)))

    return any(fitting := [fits(_split_on_spaces(line)) for line in lines[:40]]) and 2 * sum(fitting) >= len(fitting)


def split_space_separated(text: str) -> list[list[str]]:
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

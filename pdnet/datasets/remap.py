"""What REMAP's two parts share: clip names and label sheets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pdnet.errors import PdnetError, listed
from pdnet.io.cells import Row, parse_number
from pdnet.io.files import FileError, find_files
from pdnet.io.tables import read_columns

CREDIT = (
    "REMAP Open (Morgan et al. 2023, University of Bristol, "
    "doi:10.5523/bris.21h9f9e30v9cl2fapjggz4q1x7, CC BY 4.0), labelled by its clinicians"
)
FPS = 30.0
CLIP_NAME = r"Pt(\d+)_([a-z]+)_n_(\d+)"
LABEL_FILES = r".*_human_labels\.(xlsx?|csv)"
_CONDITIONS = {
    "diagnosis": "PD_or_C",
    "medication": "On_or_Off_medication",
    "clinical_assessment": "clinical_assessment",
}


@dataclass(frozen=True)
class ClipName:
    participant: int
    number: int

    @classmethod
    def parse(cls, name: str) -> "ClipName":
        match = re.match(CLIP_NAME, name, re.IGNORECASE)
        if match is None:
            raise PdnetError(f"{name} is not a REMAP clip name such as Pt204_C_n_350")
        return cls(int(match[1]), int(match[3]))

    @property
    def subject(self) -> str:
        return f"Pt{self.participant}"


class LabelSheet:
    """One of REMAP's label sheets, joined to clips on their number."""

    def __init__(self, root: Path, stem: str, key: str, label: str) -> None:
        found = find_files(root, rf"{stem}\.(xlsx?|csv)")
        if len(found) != 1:
            raise PdnetError(f"expected one label sheet {stem}.xls(x) under {root}, found {listed(found) or 'none'}")
        self.path = found[0]
        self._rows: dict[float, Row] = {}
        columns: Sequence[str] = (key, "Participant ID number", label)
        for row in read_columns(self.path, columns, list(_CONDITIONS.values()), sheet="Original"):
            if not any(row.cells[1:]):
                continue  # a note below the table
            other = self._rows.setdefault(self.number(row, 0), row)
            if other.cells != row.cells:
                raise FileError(self.path, f"lines {other.line} and {row.line} differ for {key} {row.cells[0]}")

    def number(self, row: Row, column: int) -> float:
        try:
            return parse_number(row.cells[column])
        except ValueError:
            raise FileError(self.path, f"line {row.line}: expected a number, found {row.cells[column]!r}") from None

    def row(self, clip: ClipName) -> Row | None:
        """The clip's row, whose third cell is the label."""
        row = self._rows.get(clip.number)
        if row is not None and self.number(row, 1) != clip.participant:
            raise FileError(
                self.path,
                f"line {row.line} gives clip {clip.number} to participant {row.cells[1]!r}, "
                f"but its file is named {clip.subject}",
            )
        return row

    @staticmethod
    def conditions(row: Row) -> dict[str, str]:
        return {name: " ".join(cell.lower().split()) for name, cell in zip(_CONDITIONS, row.cells[3:], strict=True)}

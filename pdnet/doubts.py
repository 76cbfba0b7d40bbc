"""Reasons to doubt a result. Every row that pdnet writes carries its own, and is blank where they spoil it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

DOUBTS = "doubts"
EVERYTHING = ".*"
INTERVAL = r"^(low|high|plausible.*)$"  # the columns that `coverage=` adds
LENGTHS = r"_mm?(_|$)"
_LABELS = (
    "turn",
    "hand",
    "side",
    "poses",
    "method",
    "task",
    "site",
    "sites",
)  # these say what a row is of, and are never blank


@dataclass(frozen=True)
class Doubt:
    """spoils: a regular expression for the columns that cannot be believed, and are left blank."""

    reason: str
    spoils: str | None = None


def reasons(doubts: Sequence[Doubt]) -> str:
    """As one cell."""
    return "; ".join(dict.fromkeys(doubt.reason for doubt in doubts))


def without_explained(doubts: Sequence[Doubt]) -> list[Doubt]:
    """A doubt that spoils everything also explains the others, which go."""
    return [doubt for doubt in doubts if doubt.spoils == EVERYTHING] or list(doubts)


@dataclass(frozen=True)
class Row:
    values: dict[str, Any]
    doubts: Sequence[Doubt] = ()

    def after(self, earlier: Sequence[Doubt]) -> "Row":
        """With the doubts about its keypoints."""
        return replace(self, doubts=without_explained([*earlier, *self.doubts]))

    def cells(self) -> dict[str, Any]:
        patterns = [doubt.spoils for doubt in self.doubts if doubt.spoils]
        spoiled = [name for name in self.values if name not in _LABELS and any(re.search(p, name) for p in patterns)]
        return self.values | dict.fromkeys(spoiled, math.nan) | {DOUBTS: reasons(self.doubts)}

"""A row of measures, with the reasons to doubt it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pdnet.preprocess.plausible import Doubt

DOUBTS = "doubts"
_LENGTH = re.compile(r"_mm?(_|$)")
_LABELS = ("turn", "hand", "poses", "task", "site")


@dataclass(frozen=True)
class Row:
    values: dict[str, Any]
    doubts: Sequence[Doubt] = ()

    def after(self, earlier: Sequence[Doubt]) -> "Row":
        """With the doubts about its keypoints. One that spoils everything also explains the others, which go."""
        doubts = [*earlier, *self.doubts]
        return replace(self, doubts=[doubt for doubt in doubts if doubt.spoils == "all"] or doubts)

    def cells(self) -> dict[str, Any]:
        spoiled = {doubt.spoils for doubt in self.doubts}
        blanks = {
            name: math.nan
            for name in self.values
            if ("all" in spoiled and name not in _LABELS) or ("lengths" in spoiled and _LENGTH.search(name))
        }
        return self.values | blanks | {DOUBTS: "; ".join(dict.fromkeys(doubt.reason for doubt in self.doubts))}

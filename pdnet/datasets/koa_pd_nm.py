"""KOA-PD-NM: side-view walks of healthy people, and of people with knee osteoarthritis or Parkinson's."""

import re
from pathlib import Path
from typing import ClassVar, Literal

from pdnet.datasets.cohort import Cohort, Recording, require_found
from pdnet.io.files import find_files
from pdnet.settings import FROM_CONF, defaults_from, settings

SEVERITIES = ("healthy", "mild", "moderate_or_severe")
_SEVERITY = {("NM", ""): 0, ("PD", "ML"): 1, ("PD", "MD"): 2, ("PD", "SV"): 2}
_NAME = r"(?P<id>(?P<number>\d+)_?(?P<group>[a-z]+)_\d+(?:_(?P<stage>[a-z]+))?)_keypoints\.npz"


@settings
@defaults_from("data/koa_pd_nm", "data")
class KoaPdNm(Cohort):
    """`target` is the diagnosis, or the Parkinson's stage with the osteoarthritis group left out."""

    name: ClassVar[str] = "koa_pd_nm"
    credit: ClassVar[str] = "KOA-PD-NM gait videos (Kour, Gupta and Arora, Mendeley Data)"

    root: Path
    target: Literal["group", "severity"] = FROM_CONF

    @property
    def classes(self) -> tuple[str, ...]:
        return SEVERITIES if self.ordered else ("KOA", "NM", "PD")

    @property
    def ordered(self) -> bool:
        return self.target == "severity"

    def recordings(self, labelled: bool = True) -> list[Recording]:
        files = require_found(
            self.root,
            find_files(self.root, _NAME),
            "the KOA-PD-NM folder, with files such as PD/ML/001_PD_01_ML_keypoints.npz",
        )
        recordings = []
        for path in find_files(self.root, r".*\.npz") if files else []:
            match = re.fullmatch(_NAME, path.name, re.IGNORECASE)
            if match is None:
                excluded = "its name is not of the form 001_PD_01_ML_keypoints.npz" if labelled else None
                recordings.append(Recording(path.stem, path.stem, path, excluded=excluded))
                continue
            group = match["group"].upper()
            stage = (match["stage"] or "").upper()
            if labelled and self.ordered and group == "KOA":
                continue
            # Numbers restart in each stage, so the stage is part of a person's identity.
            subject = "_".join(filter(None, (group, stage, f"{int(match['number']):03d}")))
            label = self._label(group, stage) if labelled else None
            recordings.append(Recording(match["id"], subject, path, label, session="walk"))
        return recordings

    def _label(self, group: str, stage: str) -> str | None:
        if self.ordered:
            return SEVERITIES[_SEVERITY[group, stage]] if (group, stage) in _SEVERITY else None
        return group if group in self.classes else None

"""Give all of a visit's recordings to a model that was trained on several activities."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pdnet.commands.assess.items import WHOLE_VISIT, Item
from pdnet.commands.assess.recording import Assessor
from pdnet.commands.assess.store import Result, key_of
from pdnet.datasets.activities import ACTIVITY
from pdnet.datasets.clinic import Visit
from pdnet.datasets.cohort import Recording
from pdnet.datasets.visits import Visits
from pdnet.errors import PdnetError
from pdnet.inference.events import samples_to_predict
from pdnet.io.cells import Row
from pdnet.io.tables import Table
from pdnet.settings import settings
from pdnet.transforms.base import Source


@settings
class _ReadVisit(Visits):
    """One nameless visit. `sources` holds each recording's activity and what was read, by a name that stands for it."""

    sources: Annotated[Any, Field(exclude=True)]

    @cached_property
    def table(self) -> Table:
        rows = [Row(line, [name, "x", "1", own[0]]) for line, (name, own) in enumerate(self.sources.items(), 1)]
        return Table(self.manifest, ["path", "subject", "session", ACTIVITY], rows)

    def read(self, recording: Recording) -> Source:
        return self.sources[recording.id][1]


@dataclass(frozen=True)
class VisitAssessor(Assessor):
    """Its `recording` stands for the visit. `parts` are the visit's recordings, which are assessed before it."""

    parts: Sequence[Assessor] = ()

    @cached_property
    def key(self) -> str:
        return key_of(sorted(part.key for part in self.parts), [(item.digest, item.coverage) for item in self.items])

    @property
    def suits_worker(self) -> bool:
        return all(part.suits_worker for part in self.parts)

    def assess(self) -> Result:
        """A file that could not be read is not tried again. Its own row has the reason."""
        found = {part.key: self.store.result(part.key) for part in self.parts}
        sources = {}
        result = Result(content=key_of(sorted(own.content for own in found.values() if own)))
        result.keypoints = ", ".join(sorted({own.keypoints for own in found.values() if own} - {""}))
        for number, part in enumerate(self.parts, 1):
            if (own := found[part.key]) and own.content:
                with suppress(PdnetError):
                    sources[f"recording {number}"] = (part.recording.activity, part.read())
                    result.duration_s += own.duration_s
        if not sources:
            return Result(failures=["none of the recordings that its model needs can be read"])
        cohort = _ReadVisit(manifest=Path(WHOLE_VISIT), sources=sources)
        for item in self.items:
            with self._failure_of(item.without_score, result):
                result.scores[item.label] = self._predict(
                    item, samples_to_predict(item.predictor.model, cohort), "", result
                )
        if not self._passing_faults and all(found[part.key] for part in self.parts if part.is_readable):
            self.store.keep(self.key, result)
        return result


def whole_visits(assessors: Sequence[Assessor], items: Sequence[Item]) -> list[VisitAssessor]:
    """One for each visit with a recording that these items' model reads."""
    visits: dict[Visit, list[Assessor]] = {}
    for assessor in assessors:
        if assessor.fused:
            visits.setdefault(assessor.recording.visit, []).append(assessor)
    found = []
    for visit, parts in visits.items():
        first = parts[0]
        name = "/".join(filter(None, (WHOLE_VISIT, *vars(visit).values())))
        stand_in = replace(first.recording, id=name, activity=WHOLE_VISIT, side="")
        found.append(VisitAssessor(stand_in, items, (), {}, first.given_estimator, first.store, True, parts=parts))
    return found

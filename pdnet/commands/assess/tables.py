"""From each recording's result to the tables of visits, of changes and of recordings."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from pdnet.commands.assess.items import WHOLE_VISIT, Item
from pdnet.commands.assess.quantities import MAIN_MEASURES, ONE_SIDED, UNSIGNED, task_of
from pdnet.commands.assess.store import Result, Rows
from pdnet.commands.predictor import manifest_columns
from pdnet.datasets.activities import ACTIVITIES
from pdnet.datasets.clinic import ClinicManifest, Visit, VisitRecording, in_order
from pdnet.datasets.samples import NOTE_COLUMNS
from pdnet.datasets.visit_samples import USED
from pdnet.doubts import DOUBTS
from pdnet.evaluation.changes import Change, Quantity, Series, Value, series_of
from pdnet.io.cells import normalise_name
from pdnet.io.files import safe_name
from pdnet.report.visits import Remark
from pdnet.skeleton.anatomy import SIDES

VISIT_COLUMNS = [each.name for each in fields(Visit)]
_MIXED_SIDES = "it is averaged with a recording that may show the other side; give the manifest a side column"
_CHANGE_COLUMNS = [
    *VISIT_COLUMNS,
    *("column", "compared_with", "other_session", "other_date", "other_value", "value"),
    *("change", "retest_error", "outcome", DOUBTS),
]


@dataclass(frozen=True)
class Tables:
    """`results` are by the recordings' ids, and `items` by activity."""

    manifest: ClinicManifest
    recordings: Sequence[VisitRecording]
    results: Mapping[str, Result]
    items: Mapping[str, Sequence[Item]]

    @cached_property
    def people(self) -> dict[str, list[Visit]]:
        """Each person's visits, in order."""
        people = defaultdict(list)
        for visit in in_order(recording.visit for recording in self.recordings):
            people[visit.subject].append(visit)
        return dict(people)

    @cached_property
    def series(self) -> list[Series]:
        """By activity, then by side, with scores before measures."""
        found: dict[tuple[str, Quantity], dict[str, list[Value]]] = defaultdict(lambda: defaultdict(list))
        for recording in self.recordings:
            for quantity, side, value in self._values[recording.id]:
                if np.isfinite(value.value):
                    found[recording.activity, quantity][side].append(value)
        series = [each for key, sides in found.items() for each in series_of(*key, sides, task_of(key[0]) in ONE_SIDED)]
        activities = [WHOLE_VISIT, *ACTIVITIES, *sorted({recording.activity for recording in self.recordings})]
        return sorted(
            series,
            key=lambda each: (activities.index(each.activity), each.lacks_side, each.side, not each.quantity.model),
        )

    @cached_property
    def changes(self) -> dict[str, list[tuple[Series, Change]]]:
        """By person."""
        return {
            subject: [(series, change) for series in self.series for change in series.changes(visits)]
            for subject, visits in self.people.items()
        }

    @cached_property
    def doubts(self) -> list[Remark]:
        shown = {(series.activity, series.side, series.quantity) for series in self.series}
        found = []
        measured = {(series.activity, visit, series.side) for series in self.series for visit in series.visits}
        mixed = {
            (series.activity, visit)
            for series in self.series
            for visit, summary in series.visits.items()
            if series.lacks_side and summary.recordings > 1
        }
        for own in self.recordings:
            result = self.results[own.id]
            texts = list(result.failures)
            for rows in (result.measures, *result.scores.values()):
                for side, part in _by_side(rows, own).items():
                    prefix = f"{side.replace('_', ' ')}: " if side and side != own.side else ""
                    texts += [prefix + text for text in part[DOUBTS] if text]
            blank = [
                quantity.name
                for quantity, side, value in self._values[own.id]
                if np.isnan(value.value) and not value.doubted and (own.activity, side, quantity) in shown
            ]
            texts += [f"not measured: {', '.join(dict.fromkeys(blank))}"] if blank else []
            texts += self._doubts_of_listing(own)
            # A limb that rests is left out too, which matters only if no other recording shows it.
            for side in (own.side,) if own.side else SIDES:
                if (own.activity, own.visit, side) not in measured:
                    texts += [note for note in result.notes if re.match(rf"{side} \w+ left out", note)]
            texts += [_MIXED_SIDES] if (own.activity, own.visit) in mixed and not own.side else []
            found += [Remark(own.visit, own.activity, own.id, text) for text in dict.fromkeys(texts)]
        return found

    @cached_property
    def notes(self) -> list[Remark]:
        return [Remark(r.visit, r.activity, r.id, note) for r in self.recordings for note in self.results[r.id].notes]

    def visits(self) -> pd.DataFrame:
        """A row per visit."""
        visits = [visit for own in self.people.values() for visit in own]
        columns = {}
        for series in self.series:
            has_interval = any(not np.isnan(summary.low) for summary in series.visits.values())
            for end in ("value", "low", "high")[: 3 if has_interval else 1]:
                cells = [getattr(series.visits.get(visit), end, np.nan) for visit in visits]
                columns[series.column + ("" if end == "value" else f"_{end}")] = cells
        doubts: dict[Visit, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for remark in self.doubts:
            doubts[remark.visit][f"{remark.activity} ({remark.recording})".strip()].append(remark.text)
        cells = [" | ".join(f"{name}: {'; '.join(own)}" for name, own in doubts[visit].items()) for visit in visits]
        values = pd.DataFrame(columns | {DOUBTS: cells})
        return pd.concat([pd.DataFrame(map(asdict, visits)), self._own_columns(visits, list(values)), values], axis=1)

    def change_table(self) -> pd.DataFrame:
        """A row for each score or measure, and each pair of visits that are compared."""
        rows = []
        for series, change in (pair for own in self.changes.values() for pair in own):
            before, after = series.visits[change.before], series.visits[change.after]
            doubts = [change.reason, "a recording behind it is in doubt" * (before.doubted or after.doubted)]
            other = (change.compared_with, change.before.session, change.before.date, before.value)
            found = (after.value, change.change, change.error, change.outcome, "; ".join(filter(None, doubts)))
            rows.append((*asdict(change.after).values(), series.column, *other, *found))
        return pd.DataFrame(rows, columns=_CHANGE_COLUMNS)

    def recording_tables(self) -> dict[str, pd.DataFrame]:
        """Every row that `measure` and `predict` would give, in a table for each task and for each item."""
        tables: dict[str, Rows] = defaultdict(list)
        for own in self.recordings:
            result = self.results[own.id]
            parts = {measures_name(own.activity, result.task): result.measures}
            parts |= {scores_name(own.activity, label): rows for label, rows in result.scores.items()}
            facts = {"id": own.id, **asdict(own.visit)} | ({"side": own.side} if own.side else {})
            for name, rows in parts.items():
                tables[name] += [facts | row for row in rows]
        frames = {name: pd.DataFrame(rows).fillna(np.nan) for name, rows in tables.items() if rows}
        return {name: table[[*table.columns.drop(DOUBTS), DOUBTS]] for name, table in frames.items()}

    def note_table(self) -> pd.DataFrame:
        failures = [(name, "skipped", text) for name, result in self.results.items() for text in result.failures]
        others = [(remark.recording, "warning", remark.text) for remark in self.notes]
        return pd.DataFrame(failures + others, columns=NOTE_COLUMNS)

    @cached_property
    def _values(self) -> dict[str, list[tuple[Quantity, str, Value]]]:
        """Each recording's quantities, with their sides. A value that could not be had is NaN."""
        return {own.id: list(self._values_in(own, self.results[own.id])) for own in self.recordings}

    def _values_in(self, own: VisitRecording, result: Result) -> Iterator[tuple[Quantity, str, Value]]:
        def value(rows: pd.DataFrame, numbers: tuple[float, float, float], method: str) -> Value:
            method = f"{method} {result.keypoints}"
            return Value(own.visit, *numbers, method, result.content, result.duration_s, any(rows[DOUBTS]))

        for item in self.items.get(own.activity, ()):
            for side, rows in _by_side(result.scores.get(item.label, []), own).items():
                for column, quantity in item.quantities.items():
                    activities = rows[USED].iloc[0] if USED in rows else ""
                    yield quantity, side, value(rows, item.score(rows, column), activities)
        for side, rows in _by_side(result.measures, own).items():
            for column, quantity in MAIN_MEASURES[result.task].items():
                if column in rows:
                    numbers = rows[column].astype(float)
                    mean = (numbers.abs() if column in UNSIGNED else numbers).mean()
                    yield quantity, side, value(rows, (mean, np.nan, np.nan), _method(result.task, rows))

    @cached_property
    def _copies(self) -> dict[tuple[str, str], list[VisitRecording]]:
        copies = defaultdict(list)
        for own in self.recordings:
            copies[own.activity, self.results[own.id].content].append(own)
        return copies

    def _doubts_of_listing(self, own: VisitRecording) -> list[str]:
        """What is amiss between a recording and its row of the manifest. No other person is named."""
        content = self.results[own.id].content
        others = [each.visit for each in self._copies[own.activity, content] if content and each.visit != own.visit]
        sides = {side for _, side, _ in self._values[own.id]}
        whose = "another person" if any(visit.subject != own.visit.subject for visit in others) else "another visit"
        doubts = {
            f"the same recording is also listed for {whose}": bool(others),
            f"it is listed as the {own.side} side, and only the other is measured": bool(own.side and sides)
            and not any(side.startswith(own.side) for side in sides),
        }
        return [text for text, holds in doubts.items() if holds]

    def _own_columns(self, visits: Sequence[Visit], taken: Sequence[str]) -> pd.DataFrame:
        """The manifest's columns that describe a visit and not a file, such as an age or a clinician's rating."""
        read = set(map(normalise_name, (*self.manifest.own_headings, *VISIT_COLUMNS)))
        own = manifest_columns(self.manifest, taken).reindex([recording.id for recording in self.recordings])
        own = own[[name for name in own if normalise_name(name) not in read]]
        places = {visit: place for place, visit in enumerate(visits)}
        by_visit = own.where(own != "").groupby([places[recording.visit] for recording in self.recordings])
        return by_visit.first().loc[:, (by_visit.nunique() <= 1).all()].fillna("")


def measures_name(activity: str, task: str = "") -> str:
    """The name of a table of recordings. A walk in 3D has other columns than one in 2D, and so a table of its own."""
    return safe_name(f"{task if task == 'gait3d' else activity}_measures")


def scores_name(activity: str, label: str) -> str:
    return safe_name("_".join(filter(None, (activity, label, "scores"))))


def _by_side(rows: Rows, recording: VisitRecording) -> dict[str, pd.DataFrame]:
    """A recording's rows by their side or site. If the manifest names a side that it has, the other is left out."""
    found = defaultdict(list)
    for row in rows:
        side = row.get("hand") or row.get("side") or row.get("site") or ""
        if not side.startswith(SIDES):
            side = "_".join(filter(None, (recording.side, side)))
        found[side].append(row)
    named = {side: own for side, own in found.items() if side.startswith(recording.side)}
    return {side: pd.DataFrame(own) for side, own in (named or found).items()}


def _method(task: str, rows: pd.DataFrame) -> str:
    """What must be alike for two recordings' measures to be compared."""
    if task == "tremor":
        return " ".join(name for name in rows if name.startswith("amplitude_"))  # its units tell the kind of sensor
    return " ".join([task, *(rows[name].iloc[0] for name in ("poses", "sites") if name in rows)])

"""People, labels, raters and folds from a user's table."""

import math
import re
import unicodedata
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import (
    CLINICAL_SCORE,
    COVARIATE_PREFIX,
    GIVEN_FOLD,
    RATER_PREFIX,
    SITE,
    TIED_WITH,
    Cohort,
    Recording,
)
from pdnet.datasets.columns import words_of
from pdnet.datasets.raters import consensus, holds_ratings, milder_consensus
from pdnet.errors import PdnetError, listed
from pdnet.io.cells import is_blank, parse_number
from pdnet.io.files import FileError
from pdnet.io.tables import Table
from pdnet.settings import FROM_CONF, Verbatim, defaults_from, read_conf, settings
from pdnet.skeleton.anatomy import normalise_name

_CONDITIONS = ("view", "medication", "height_m")
DEFAULT_LABEL: str = read_conf("data/manifest", "data")["label"]
DEFAULT_SUBJECT: str = read_conf("data/manifest", "data")["subject"]
_MAX_CLASSES = 12
_RATER = re.compile("(label)?(rater|clinician)")
_HEIGHT_M = re.compile(r"(0\.[5-9]\d*|1(\.\d+)?|2(\.[0-7]\d*)?)?")  # blank, or from 0.5 m to under 2.8 m
_MIN_RATERS_TO_CHECK_SCALE = 3  # two raters may really differ on everybody
_SUMMARY_ROWS = ("total", "grand total", "sum", "mean", "average", "median")
_BODY_SITE = re.compile(
    r"((left|right|l|r|lower|upper|big|small|index|middle|ring|little|pinky)[ _-]?)*"
    r"((finger|thumb|tip|wrist|hand|arm|forearm|elbow|shoulder|head|top|nose|eye|ear|jaw|chin|neck|chest|trunk|back|"
    r"spine|waist|pelvis|hip|thigh|leg|knee|shank|ankle|heel|foot|toe|mcp|pip|dip|cmc|ip|unknown)[ _-]?)+"
)


def text_key(text: str) -> str:
    """The form in which texts are compared: without case, extra spaces or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def tidy(cell: str) -> str:
    """Write `2.0` and `2,0` as `2`, and any blank as empty. Other text stays, and so does `None`: it can be a class."""
    try:
        number = parse_number(cell)
    except ValueError:
        return " ".join(cell.split())
    if math.isfinite(number):
        return f"{number:zg}"
    return cell if text_key(cell) == "none" else ""


def _score_text(score: float) -> str:
    return "" if math.isnan(score) else f"{score:.15g}"


def _unify_spelling(cells: list[str]) -> list[str]:
    """Give cells that differ only in case or spacing their most frequent spelling."""
    spellings: dict[str, list[str]] = {}
    for cell in cells:
        spellings.setdefault(text_key(cell), []).append(cell)
    usual = {key: max(sorted(set(found)), key=found.count) for key, found in spellings.items()}
    return [usual[text_key(cell)] for cell in cells]


@settings
@defaults_from("data/manifest", "data")
class LabelledTable(Cohort):
    """conf/data/manifest.yaml explains each field."""

    label: Verbatim = FROM_CONF
    subject: Verbatim = FROM_CONF
    order: tuple[str, ...] | None = FROM_CONF
    thresholds: tuple[float, ...] | None = FROM_CONF
    use_folds: bool = FROM_CONF
    # Set only for an older stored run, whose labels must come out as they did. Rater columns then replace any missing
    # label column, raters who disagree give the milder class, and only the first sheet of a workbook is read.
    earlier_rules: Annotated[bool, Field(exclude=True)] = False
    # Set only for a run of format 1, which took `rater_1_posture` for a rater of any label, and read no `hand` column.
    rules_of_format_1: Annotated[bool, Field(exclude=True)] = False
    # Set for each label of a run with several. The others are never features, and a rater's column must name its label.
    other_labels: Annotated[tuple[str, ...], Field(exclude=True)] = ()

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @cached_property
    def _all_labels(self) -> list[str]:
        return [normalise_name(name) for name in (self.label, *self.other_labels)]

    def _label_rated_in(self, heading: str) -> str:
        """The label that a rater's heading names, as `gait_rater_1` and `rater_1_gait` do, or else nothing.

        Of the labels `gait` and `gait_total`, it is the longest that fits.
        """
        name = normalise_name(heading)
        fitting = [
            label
            for label in self._all_labels
            for rest in (name.removeprefix(label), name.removesuffix(label))
            if rest != name and _RATER.match(rest)
        ]
        return max(fitting, key=len, default="")

    @cached_property
    def _any_labels_raters(self) -> list[str]:
        return [
            name for name in self.table.headings if _RATER.match(normalise_name(name)) or self._label_rated_in(name)
        ]

    @cached_property
    def _raters_name_labels(self) -> bool:
        """Whether each label has raters of its own, so that a heading such as `rater_1_posture` is not this one's."""
        named = [name for name in self.table.headings if self._label_rated_in(name)]
        return bool(self.other_labels) or (len(named) > 1 and not self.rules_of_format_1)

    @property
    def _rating_headings(self) -> list[str]:
        if not self._raters_name_labels:
            raters = [name for name in self.table.headings if _RATER.match(normalise_name(name))]
            return [name for name in raters if self.earlier_rules or holds_ratings(name)]
        raters = [name for name in self.table.headings if self._label_rated_in(name) == normalise_name(self.label)]
        # A label's own words, such as the `time` of `tug_time`, say nothing of the rater.
        return [name for name in raters if holds_ratings(words_of(name).replace(words_of(self.label), "", 1))]

    def _rater_column(self, heading: str) -> str:
        """The rater's column in pdnet's own tables, such as `rater_1`."""
        name, label = normalise_name(heading), normalise_name(self.label)
        if not _RATER.match(name):
            name = name.removeprefix(label)
        elif self.other_labels:
            name = name.removesuffix(label)
        return RATER_PREFIX + re.sub("^(label)?rater", "", name)

    @property
    def labelling_raters(self) -> list[str]:
        """The rater columns that give a label which has no column, if they name it or the user has named none."""
        stand_in = not self.table.has(self.label) and (
            self.label == DEFAULT_LABEL or self.earlier_rules or self._raters_name_labels
        )
        return self._rating_headings if stand_in else []

    @property
    def reserved(self) -> tuple[str, ...]:
        """Headings that describe a recording."""
        return (
            "id",
            "path",
            DEFAULT_SUBJECT,
            self.subject,
            "session",
            "fold",
            *_CONDITIONS,
            *self.other_labels,
            *self._any_labels_raters,
            *(self.covariates or ()),
        )

    def read_table(self, path: Path, also: Sequence[str] = (), wanted: str = "") -> Table:
        """The table that has the person's column, and the columns in `also`."""
        try:
            return Table.read(path, [*also, self.subject], wanted=wanted, refuse_split=not self.earlier_rules)
        except FileError as error:
            if repr(self.subject) not in error.reason.partition(";")[0]:
                raise
            raise FileError(path, f"{error.reason}. In training, data.subject= names the person's column.") from None

    def cells(self, name: str) -> list[str]:
        return [row.cells[0] for row in self.table.select([name])]

    @cached_property
    def _raters(self) -> dict[str, list[str]]:
        return {self._rater_column(name): self._classify(name) for name in self._rating_headings}

    def _classify(self, column: str) -> list[str]:
        if self.gives_scores:
            return list(map(_score_text, self.table.numbers([column])[:, 0]))
        cells = _unify_spelling(list(map(tidy, self.cells(column))))
        if self.order is not None:
            known = {text_key(tidy(name)): name for name in self.order} | {"": ""}
            for row, cell in zip(self.table.rows, cells, strict=True):
                if text_key(cell) not in known:
                    raise FileError(self.table.path, f"line {row.line}: {cell!r} is not one of {listed(self.order)}")
            return [known[text_key(cell)] for cell in cells]
        if self.thresholds is not None:
            scores = self.table.numbers([column])[:, 0]
            return ["" if np.isnan(s) else self.classes[np.searchsorted(sorted(self.thresholds), s)] for s in scores]
        return cells

    @cached_property
    def _labels(self) -> list[str]:
        if self.table.has(self.label):
            return self._classify(self.label)
        if not self.labelling_raters:
            found = listed(self.table.headings, 12)
            raise FileError(
                self.table.path, f"no column {self.label!r}; name the labels with data.label=, from {found}"
            )
        self._check_one_scale()
        if self.gives_scores:
            return list(map(_score_text, pd.DataFrame(self.table.numbers(self.labelling_raters)).mean(axis=1)))
        return [classes[0] if classes else "" for classes in self._consensus]

    def _check_one_scale(self) -> None:
        """Refuse a rater column that shares no class with the others. It holds something else, such as an ID."""
        if self.gives_scores or self.earlier_rules or len(self.labelling_raters) < _MIN_RATERS_TO_CHECK_SCALE:
            return
        given = {name: set(self._classify(name)) - {""} for name in self.labelling_raters}
        for name, own in given.items():
            if own and all(own.isdisjoint(theirs) for other, theirs in given.items() if other != name):
                raise PdnetError(
                    f"{name!r} shares no class with the other raters' columns; if it is no rating, rename it"
                )

    @cached_property
    def _consensus(self) -> list[tuple[str, ...]]:
        """Each row's class by its raters, or two classes for a tie. It is empty where raters do not give the class."""
        if self.table.has(self.label) or self.gives_scores:
            return [()] * len(self.table.rows)
        order = self.classes if self.ordered else None
        ratings = zip(*map(self._classify, self.labelling_raters), strict=True)
        if self.earlier_rules:
            return [milder_consensus(cells, order) for cells in ratings]
        return [consensus(cells, order, subject) for cells, subject in zip(ratings, self._subjects(), strict=True)]

    @cached_property
    def _distinct_labels(self) -> set[str]:
        names = [self.label] if self.table.has(self.label) else self.labelling_raters
        return {cell for name in names for cell in self._classify(name) if cell}

    @property
    def holds_amounts(self) -> bool:
        """Whether the labels are numbers that make no short scale of whole or half points."""
        if self.order is not None or self.thresholds is not None or not self._distinct_labels or not self.ordered:
            return False
        values = np.array(list(map(float, self._distinct_labels)))
        return bool(len(values) > _MAX_CLASSES or np.ptp(values) >= _MAX_CLASSES or (2 * values % 1).any())

    @cached_property
    def ordered(self) -> bool:
        given = self.order is not None or self.thresholds is not None
        return given or all(re.fullmatch(r"-?[\d.]+", name) for name in self._distinct_labels)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        if self.gives_scores:
            return ()
        if self.order is not None:
            return self.order
        if self.thresholds is not None:
            limits = sorted(self.thresholds)
            return (*(f"up_to_{limit:g}" for limit in limits), f"above_{limits[-1]:g}")
        return tuple(sorted(self._distinct_labels, key=float if self.ordered else text_key))

    def _covariates(self) -> dict[str, list[str]]:
        labels = set(map(normalise_name, (self.label, *self._any_labels_raters)))
        for name in self.covariates or ():
            if not self.table.has(name):
                raise PdnetError(f"no column {name!r} for data.covariates; found {listed(self.table.headings, 12)}")
            if normalise_name(name) in labels:
                raise PdnetError(f"the column {name!r} holds the labels, so it cannot be among data.covariates")
        return {COVARIATE_PREFIX + name: self._covariate(name) for name in self.covariates or ()}

    def _covariate(self, name: str) -> list[str]:
        """A column of numbers is read as a whole, which settles its decimal mark and takes off its unit."""
        with suppress(PdnetError):
            return list(map(_score_text, self.table.numbers([name])[:, 0]))
        return _unify_spelling(list(map(tidy, self.cells(name))))

    def _subjects(self) -> list[str]:
        subjects = _unify_spelling([" ".join(cell.removeprefix("'").split()) for cell in self.cells(self.subject)])
        numbers: dict[str, str] = {}
        for row, subject in zip(self.table.rows, subjects, strict=True):
            other = numbers.setdefault(re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", subject), subject)
            if other != subject:
                raise PdnetError(
                    f"line {row.line}: subjects {other} and {subject} may be one person; spell each one way"
                )
        return subjects

    def _study_sites(self) -> list[str]:
        """Each row's site. It is empty if the column names parts of the body, as `pdnet measure task=tremor` does."""
        if not self.table.has(SITE):
            return []
        sites = _unify_spelling([tidy(cell) or cell for cell in self.cells(SITE)])
        named = {text_key(site) for site in sites if site}
        return [] if named and all(map(_BODY_SITE.fullmatch, named)) else sites

    def describe_rows(self, labelled: bool) -> list[Recording | None]:
        """Each row's subject, label, session and conditions; None for a note below the table."""
        if labelled and normalise_name(self.subject) == normalise_name(self.label):
            raise PdnetError(f"data.label and data.subject both name the column {self.label!r}")
        labels = self._labels if labelled else [""] * len(self.table.rows)
        if self.gives_scores and (self.order or self.thresholds):
            raise PdnetError(f"data.order and data.thresholds make classes, which data.task={self.task} does not use")
        if labelled and not self.gives_scores and not 2 <= len(self.classes) <= _MAX_CLASSES:
            found = listed(self.classes) or "none"
            raise PdnetError(
                f"expected 2 to {_MAX_CLASSES} classes, found {found}; data.thresholds=[A,B] groups a score, "
                "and data.task=regression learns it"
            )
        names = {name: name for name in _CONDITIONS} | ({GIVEN_FOLD: "fold"} if self.use_folds else {})
        names |= {CLINICAL_SCORE: self.label} if self.thresholds else {}
        columns = {
            key: [text_key(tidy(cell)) for cell in self.cells(name)]
            for key, name in names.items()
            if self.table.has(name)
        }
        columns |= {SITE: sites} if (sites := self._study_sites()) else {}
        columns |= self._raters | self._covariates() if labelled else {}
        described: list[Recording | None] = []
        for index, (row, subject, session) in enumerate(
            zip(self.table.rows, self._subjects(), self.cells("session"), strict=True)
        ):
            # A note starts in the first column or has several words; a lone name elsewhere is somebody's row.
            is_person = subject and " " not in subject and not row.cells[0] and self.table.has("path")
            if sum(map(bool, row.cells)) == 1 and not is_person and not re.search(r"\.\w{3,4}$", "".join(row.cells)):
                described.append(None)
                continue
            if not subject or (is_blank(subject) and not subject.isalpha()):
                raise PdnetError(f"line {row.line} has no subject")
            if self.gives_scores and text_key(subject).removesuffix(":") in _SUMMARY_ROWS:
                raise PdnetError(
                    f"line {row.line} looks like a summary of the table ({subject}), not a person; remove it"
                )
            conditions = {name: cells[index] for name, cells in columns.items()}
            if not _HEIGHT_M.fullmatch(height := conditions.get("height_m", "")):
                raise PdnetError(f"line {row.line}: expected height_m in metres, found {height!r}")
            if labelled and len(self._consensus[index]) > 1:
                conditions[TIED_WITH] = self._consensus[index][1]
            # The label must not decide which recordings are paired, since a new recording has no label.
            facts = {"session": text_key(session), **{name: conditions.get(name) for name in ("medication", "view")}}
            visit = repr(tuple(None if name in self._all_labels else fact for name, fact in facts.items()))
            described.append(Recording("", subject, None, labels[index] or None, visit, conditions))
        return described

"""Whether sets cover and probabilities hold, on people who had no part in calibrating them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdnet.evaluation.calibration import Calibration, person_weights, temperature_scaled
from pdnet.evaluation.intervals import PROPORTION, jackknife_by_person, spread_out, variance_factor
from pdnet.evaluation.metrics import calibration_metrics, mean
from pdnet.evaluation.scoring import Scoring
from pdnet.evaluation.sets import Thresholds

USUAL = 0.9
COVERAGES = (0.7, 0.8, 0.9, 0.95)
TABLES = ("coverage", "answered", "calibration")
NEW_PEOPLE = -1  # the fold of people whom no member trained on
_GROUPS = 10  # the people of a single fold are split into this many groups


@dataclass(frozen=True)
class CrossConformal:
    """Held-out predictions, each paired with a calibration that was fitted without its person.

    The calibration of a row is `calibrations[group[row]]`.
    """

    scoring: Scoring
    rows: pd.DataFrame
    group: np.ndarray
    calibrations: list[Calibration]

    @classmethod
    def of(
        cls, scoring: Scoring, rows: pd.DataFrame, validated: pd.DataFrame | None, stored: Calibration | None = None
    ) -> "CrossConformal":
        """Calibrate each fold on the other folds. A single fold's people are split into groups for this.

        People from outside the run get the `stored` calibration. Rows for which there is no calibration are dropped.
        """
        own = (rows["fold"] != NEW_PEOPLE).to_numpy()
        folds = rows["fold"].to_numpy()
        keys = folds if len(set(folds[own])) > 1 else np.where(own, pd.factorize(rows["subject"])[0] % _GROUPS, folds)
        found = {NEW_PEOPLE: stored} if stored else {}
        for key in np.unique(keys[own]):
            if (others := own & (keys != key)).any():
                fold = folds[keys == key][0]
                chosen = None if validated is None else validated[validated["fold"] == fold]
                found[key] = Calibration.of(scoring, rows[others], chosen if chosen is None or len(chosen) else None)
        kept = np.isin(keys, list(found))
        group = pd.Index(list(found)).get_indexer(keys[kept])
        return cls(scoring, rows[kept].reset_index(drop=True), group, list(found.values()))

    def outcomes(self, coverage: float = USUAL) -> pd.DataFrame:
        """Each row's `Sets.outcomes`. At a coverage of 0, a set holds only the prediction."""
        sets = self.scoring.sets(self.rows)
        tables = [
            sets.outcomes(rows, self.calibrations[group].allowed(coverage) if coverage else Thresholds(0.0))
            for group, rows in self.rows.groupby(self.group)
        ]
        return pd.concat(tables).sort_index()

    def _share(self, hits: np.ndarray, among: np.ndarray, weights: np.ndarray, name: str) -> dict[str, float]:
        rows = self.rows[among]
        if rows.empty:
            return dict.fromkeys((name, f"{name}_low", f"{name}_high"), np.nan)
        estimates = jackknife_by_person(
            lambda drawn: {name: mean(hits[among].astype(float), drawn * weights)},
            rows["subject"],
            ranges=lambda _: PROPORTION,
            factor=variance_factor(self.rows),
        )
        return spread_out(estimates)

    def _covered(self, outcomes: pd.DataFrame, among: np.ndarray) -> dict[str, float]:
        """The achieved coverage and the mean set size of the rows in the mask `among`, with people weighted equally."""
        weights = person_weights(self.rows["subject"][among])
        sizes = outcomes.drop(columns=["covered", "untested"])[among]
        means = {f"mean_{name}": np.average(sizes[name], weights=weights) for name in sizes}
        return self._share(outcomes["covered"].to_numpy(), among, weights, "covered") | means

    def by_label(self, coverage: float = USUAL) -> pd.DataFrame:
        """The achieved coverage, overall and for each group of labels."""
        strata = self.scoring.strata(self.rows).to_numpy()
        groups = [("all", np.ones(len(strata), bool))]
        groups += [(name, strata == name) for name in self.scoring.strata_names(self.rows) if name in strata]
        outcomes = self.outcomes(coverage)
        untested = outcomes["untested"].to_numpy()
        table = pd.DataFrame(
            {"label": name, "recordings": among.sum(), "people": self.rows["subject"][among].nunique()}
            | ({"untested": untested[among].sum()} if untested.any() else {})
            | self._covered(outcomes, among)
            for name, among in groups
        )
        return _without_repeated_size(table)

    def by_coverage(self) -> pd.DataFrame:
        """A row for each requested coverage, with the accuracy of selective prediction.

        That answers only where the set holds a single common class. A coverage of 0 answers everything.
        """
        everybody = np.ones(len(self.rows), bool)
        weights = person_weights(self.rows["subject"])
        table = []
        for coverage in (0, *COVERAGES):
            outcomes = self.outcomes(coverage)
            row = {"coverage": coverage} | self._covered(outcomes, everybody)
            if "classes_if_common" not in outcomes:
                table += [row] if coverage else []
                continue
            single = outcomes["classes_if_common"].to_numpy() == 1
            right = self.scoring.indices(self.rows["target"]) == self.scoring.indices(self.rows["prediction"])
            row["share_answered"] = np.average(single, weights=weights)
            table.append(row | self._share(right, single, weights[single], "accuracy"))
        return _without_repeated_size(pd.DataFrame(table))

    def probabilities(self) -> pd.DataFrame | None:
        """Calibration metrics before and after temperature scaling, or None for a model without probabilities."""
        columns = self.scoring.probabilities_in(self.rows)
        found = [c.temperature for c in self.calibrations]
        temperatures = np.array(found, dtype=float)[self.group]
        if not columns or np.isnan(temperatures).any():
            return None
        given = self.rows[columns].to_numpy(float)
        target = self.scoring.indices(self.rows["target"])
        weights = person_weights(self.rows["subject"])[None]
        return pd.DataFrame(
            {"probabilities": name, "temperature": np.median(temperature)}
            | {key: value[0] for key, value in calibration_metrics(target, values, weights).items()}
            for name, temperature, values in (
                ("as_given", 1.0, given),
                ("calibrated", temperatures, temperature_scaled(given, temperatures[:, None])),
            )
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.rows.empty:
            return {}
        tables = (self.by_label(), self.by_coverage(), self.probabilities())
        return {name: table for name, table in zip(TABLES, tables, strict=True) if table is not None}


def _without_repeated_size(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the set size without rare classes if it only repeats the plain set size."""
    if "mean_classes" in table and table["mean_classes"].equals(table["mean_classes_if_common"]):
        return table.drop(columns="mean_classes_if_common")
    return table

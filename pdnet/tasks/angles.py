"""The angle of a turn. Targets and predictions are unsigned degrees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import ANGLE_BINS
from pdnet.datasets.outliers import with_far_labels_noted
from pdnet.datasets.samples import Samples
from pdnet.evaluation.groups import two_groups
from pdnet.evaluation.intervals import POSITIVE, Range, Statistics, spread_out
from pdnet.evaluation.metrics import calibration_metrics, label_metrics, mean, ratio
from pdnet.evaluation.scoring import TURN_CONDITIONS, Level, Scoring
from pdnet.evaluation.sets import BinRanges, Residuals, Sets
from pdnet.measures.turning import BIN_DEG, nearest_bin
from pdnet.tasks.base import RawOutputs
from pdnet.tasks.classification import Classification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdnet.transforms.graph import Symbol

ABLATION_PREFIX = "angle_deg_"
_BESIDE_MAJORITY = ("accuracy", "mae_deg")
_SHOWN = (*_BESIDE_MAJORITY, "weighted_precision")


def degrees(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float)


@dataclass(frozen=True)
class TurningAngle(Classification):
    """Its classes are 45° bins. Its `subject` level weights people equally, as their turns have no common label."""

    name: ClassVar[str] = "angle"
    example_models: ClassVar[str] = "turning angles, such as model=turn or model=lifted_turns"
    headline: ClassVar[str] = "mae_deg"
    baseline_metric: ClassVar[str] = "mae_deg"
    baseline_unit: ClassVar[str] = "degrees of error"
    second_metric: ClassVar[str] = "accuracy"
    lower_is_better: ClassVar[frozenset[str]] = Classification.lower_is_better | {"mae_deg"}
    balanced: ClassVar[bool] = False
    numeric: ClassVar[bool] = True
    names: ClassVar[Mapping[str, str]] = {
        **Classification.names,
        "mae_deg": "Mean absolute error (degrees)",
        "majority_mae_deg": "Majority error (degrees)",
        "cohens_d": "Cohen's d",
        "pd_people": "People with PD",
        "pd_mean": "PD mean",
    }

    classes: tuple[str, ...] = ANGLE_BINS

    def with_targets(self, samples: Samples) -> Samples:
        return with_far_labels_noted(samples)

    def predictions(self, outputs: np.ndarray) -> pd.DataFrame:
        return self.best_answers(outputs).assign(expected_deg=outputs @ np.array(self.classes, dtype=float))

    def decode_in_graph(self, outputs: "Symbol") -> RawOutputs:
        probabilities = outputs.mean(1).mean(0)
        bins_deg = probabilities.like(np.array(self.classes, dtype=float))
        return {
            "prediction": (bins_deg[(probabilities.cumsum() >= 0.5).argmax()], ()),
            "probabilities": (probabilities, (self.outputs,)),
            "expected_deg": ((probabilities * bins_deg).sum(), ()),
        }

    def graph_outputs(self, prediction: pd.Series) -> dict[str, Any]:
        return {
            "prediction": prediction["prediction"],
            "probabilities": prediction[self.probability_columns].to_numpy(float),
            "expected_deg": prediction["expected_deg"],
        }

    def figures(self, predictions: pd.DataFrame) -> dict[str, "Figure"]:
        from pdnet.tasks.figures import angle_scatter, confusion_matrices

        return {
            "Confusion matrices": confusion_matrices({"Per recording": predictions}, self, empty_classes=False),
            "Angles": angle_scatter(predictions),
        }

    def note_on_people(self, level: Level) -> str:
        return Scoring.note_on_people(self, level)

    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        of_bins = super().ranges(rows[self.scored(rows)])
        return lambda name: POSITIVE if name in self.lower_is_better - Classification.lower_is_better else of_bins(name)

    def sets(self, rows: pd.DataFrame) -> Sets:
        return BinRanges(self.classes, True) if self.probabilities_in(rows) else Residuals(least=0)

    def strata(self, samples: pd.DataFrame) -> pd.Series:
        return pd.Series(np.array(self.classes)[self.indices(samples["target"])], samples.index)

    def indices(self, labels: pd.Series) -> np.ndarray:
        return np.minimum(nearest_bin(degrees(labels)) // BIN_DEG, len(self.classes) - 1).astype(int)

    def best_answers(self, probabilities: np.ndarray) -> pd.DataFrame:
        """The median bin, which has the least expected absolute error."""
        median = (probabilities.cumsum(axis=1) >= 0.5).argmax(axis=1)
        return self.table(probabilities).assign(prediction=np.array(self.classes, dtype=float)[median])

    def merge(self, predictions: pd.DataFrame, by: str) -> pd.DataFrame:
        numbers = predictions.assign(prediction=degrees(predictions["prediction"]))
        averaged = [name for name in numbers.select_dtypes(float) if name != "fold"]
        groups = numbers.groupby(by, sort=False)
        return groups.head(1).reset_index(drop=True).assign(**groups[averaged].mean().reset_index(drop=True))

    def level(self, predictions: pd.DataFrame) -> Level:
        return "sample"

    def at(self, predictions: pd.DataFrame, level: Level) -> pd.DataFrame:
        sizes = predictions.groupby("subject")["id"].transform("size")
        return predictions.assign(weight=1.0 if level == "sample" else 1 / sizes)

    def scored(self, rows: pd.DataFrame) -> np.ndarray:
        """Which rows count as turns."""
        return np.ones(len(rows), dtype=bool)

    def statistics(self, rows: pd.DataFrame) -> Statistics:
        true = degrees(rows["target"])
        found = degrees(rows["prediction"])
        target = self.indices(rows["target"])
        prediction = self.indices(rows["prediction"])
        share = self.scored(rows) * np.asarray(rows.get("weight", 1.0))
        kept = ["weighted_precision", *(f"recall_{self.classes[k]}" for k in np.unique(target[share > 0]))]
        probabilities = rows.reindex(columns=self.probability_columns).to_numpy(dtype=float)

        def compute(weights: np.ndarray) -> dict[str, np.ndarray]:
            weights = weights * share
            by_bin = label_metrics(target, prediction, self.classes, True, weights)
            result = {
                "mae_deg": mean(np.abs(found - true), weights),
                "accuracy": mean(nearest_bin(found) == nearest_bin(true), weights),
            } | {name: by_bin[name] for name in kept}
            if not np.isnan(probabilities).any():
                stated = calibration_metrics(target, probabilities, weights)
                result |= {name: stated[name] for name in ("log_loss", "calibration_error")}
            return result

        return compute

    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        true = degrees(rows["target"])
        found = degrees(rows["prediction"])
        scored = self.scored(rows)
        return lambda donors: ratio(
            (np.abs(found - true[donors]) * scored[donors]).sum(axis=1), scored[donors].sum(axis=1)
        )

    def tallies(self, rows: pd.DataFrame) -> np.ndarray:
        share = self.scored(rows) * np.asarray(rows.get("weight", 1.0))
        return np.stack([share * np.abs(degrees(rows["prediction"]) - degrees(rows["target"])), share], axis=1)

    def from_totals(self, totals: np.ndarray) -> np.ndarray:
        return Scoring.from_totals(self, totals)

    def tables(
        self, predictions: pd.DataFrame, samples: pd.DataFrame, constant: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        facts = samples.set_index("id").reindex(columns=TURN_CONDITIONS).dropna(axis=1, how="all")
        rows = predictions.join(facts, on="id").assign(bin=self.strata(predictions))
        rows = rows.assign(majority=rows["id"].map(constant.set_index("id")["prediction"]))[self.scored(rows)]
        if rows.empty:
            return {}
        tables = {}
        for name in (name for name in ("bin", "subject", *TURN_CONDITIONS) if name in rows):
            groups = rows.groupby(rows[name].astype(int) if name == "bin" else rows[name].fillna(""))
            tables[f"by_{name}"] = pd.DataFrame([{name: str(key)} | self._row(group) for key, group in groups])
        tables["by_bin"] = tables["by_bin"].filter(regex="^(?!weighted_precision)")  # it is 1 within any one bin
        if columns := [name for name in rows if name.startswith(ABLATION_PREFIX)]:
            tables["by_joints"] = pd.DataFrame(
                {"joints": name.removeprefix(ABLATION_PREFIX)} | self._row(rows.assign(prediction=rows[name].abs()))
                for name in columns
            )
        if "diagnosis" in rows and set(rows["diagnosis"]) >= {"pd", "c"}:
            tables["pd_against_control"] = _against_control(rows)
        return tables

    def _row(self, rows: pd.DataFrame) -> dict[str, float]:
        scores = self.intervals(rows.drop(columns=self.probability_columns, errors="ignore"))
        always = self.statistics(rows.assign(prediction=rows["majority"]))(np.ones((1, len(rows))))
        row: dict[str, float] = {"turns": len(rows), "people": rows["subject"].nunique()}
        row |= spread_out({name: scores[name] for name in _SHOWN})
        return row | {f"majority_{name}": float(always[name][0]) for name in _BESIDE_MAJORITY}


def _against_control(rows: pd.DataFrame) -> pd.DataFrame:
    measures = {"labelled angle (degrees)": degrees(rows["target"]), "angle (degrees)": degrees(rows["prediction"])}
    if "peak_velocity_deg_s" in rows:
        measures["peak velocity (degrees/s)"] = degrees(rows["peak_velocity_deg_s"])
    people = pd.DataFrame(measures, rows.index).groupby([rows["diagnosis"], rows["subject"]]).mean()
    table = []
    for name in measures:
        patients, controls = (people[name][group].to_numpy() for group in ("pd", "c"))
        sizes = {"pd_people": len(patients), "control_people": len(controls)}
        means = {"pd_mean": patients.mean(), "control_mean": controls.mean()}
        table.append({"measure": name} | sizes | means | two_groups(patients, controls))
    return pd.DataFrame(table)

"""Classification: one of a few classes, which may be ordered."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pdnet.datasets.raters import draw_lot
from pdnet.errors import PdnetError, listed
from pdnet.evaluation.intervals import Range, Statistics
from pdnet.evaluation.metrics import (
    DIGITS,
    agreement_metrics,
    class_tallies,
    class_values,
    label_metrics,
    macro_f1,
    macro_f1_of,
    metric_ranges,
    most_likely,
    probability_metrics,
)
from pdnet.evaluation.ranks import RANK_PREFIX, ranks_among
from pdnet.evaluation.raters import compare_classes, compare_scores, rater_table, raters_in, with_ratings
from pdnet.evaluation.scoring import UNITS, Level
from pdnet.evaluation.sets import ClassSets, Sets
from pdnet.tasks.base import Aggregate, RawOutputs, Task, mean_by_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from torch import Tensor

    from pdnet.tasks.losses import Criterion
    from pdnet.training.options import LossConfig
    from pdnet.transforms.graph import Symbol


def decide(probabilities: np.ndarray, votes: np.ndarray, aggregate: Aggregate) -> np.ndarray:
    """Class indices from [row, class] mean probabilities, or from vote counts with ties going to those."""
    return most_likely(probabilities if aggregate == "mean" else votes + probabilities / 2)


class Classification(Task):
    """Its tables of predictions also have a p_<class> column for each class."""

    name: ClassVar[str] = "classes"
    example_models: ClassVar[str] = "classes, such as model=stgcn or model=logistic"
    output_names: ClassVar[tuple[str, str]] = ("probabilities", "member_probabilities")
    baseline_notes: ClassVar[Mapping[str, str]] = {
        "majority": "The majority baseline always gives the most frequent training answer.",
        **Task.baseline_notes,
    }
    headline: ClassVar[str] = "macro_f1"
    baseline_metric: ClassVar[str] = "macro_f1"
    second_metric: ClassVar[str] = "auc"
    constant_baseline: ClassVar[str] = "majority"
    lower_is_better: ClassVar[frozenset[str]] = frozenset({"log_loss", "brier", "calibration_error", "mae"})
    names: ClassVar[Mapping[str, str]] = {
        "macro_f1": "Macro-F1",
        "auc": "AUC",
        "micro_auc": "Micro AUC",
        "kappa": "Cohen's kappa",
        "quadratic_kappa": "Quadratic weighted kappa",
        "within_one": "Within one point",
        "mae": "Mean absolute error",
        "calibration_error": "Expected calibration error",
        "brier": "Brier score",
    }
    balanced: ClassVar[bool] = True

    # Head and loss

    @property
    def outputs(self) -> int:
        return len(self.classes)

    def check_loss(self, loss: "LossConfig") -> None:
        from pdnet.tasks.losses import check_class_loss

        if loss.kind == "ordinal" and not self.ordered:
            raise PdnetError(f"loss=ordinal needs ordered classes, and {', '.join(self.classes)} have no order")
        check_class_loss(loss, self.outputs)

    def criterion(self, loss: "LossConfig", train: pd.DataFrame) -> "Criterion":
        from pdnet.tasks.losses import ClassCriterion

        return ClassCriterion(loss, self, train)

    def activate(self, outputs: "Tensor") -> "Tensor":
        return outputs.softmax(dim=-1)

    # Decoding

    def decode(self, outputs: np.ndarray, example: np.ndarray, sample: np.ndarray) -> pd.DataFrame:
        """With votes, members vote on each example, and then examples vote on their recording."""
        if self.aggregate == "mean":
            return super().decode(outputs, example, sample)
        one_hot = np.eye(self.outputs)
        probabilities = outputs.mean(axis=1, dtype=float)
        winners = decide(probabilities, one_hot[outputs.argmax(axis=2)].sum(axis=1), "vote")
        votes = pd.DataFrame(one_hot[winners][example]).groupby(sample).sum().to_numpy()
        return self.table(mean_by_sample(probabilities[example], sample), votes)

    def decode_in_graph(self, outputs: "Symbol") -> RawOutputs:
        def one_hot(indices: "Symbol") -> "Symbol":
            return indices[..., None].equals(np.arange(self.outputs)).real()

        def best(scores: "Symbol") -> "Symbol":
            """Along the last axis, with ties as in `most_likely`."""
            return (scores >= scores.max(-1)[..., None] - 10.0**-DIGITS).argmax(-1)

        examples = outputs.mean(1)
        scores = probabilities = examples.mean(0)
        if self.aggregate == "vote":
            winners = best(one_hot(outputs.argmax(2)).sum(1) + examples / 2)
            scores = one_hot(winners).sum(0) + probabilities / 2
        return {"prediction": (best(scores).real(), ()), "probabilities": (probabilities, (self.outputs,))}

    def graph_outputs(self, prediction: pd.Series) -> dict[str, Any]:
        return {
            "prediction": self.classes.index(prediction["prediction"]),
            "probabilities": prediction[self.probability_columns].to_numpy(float),
        }

    def evidence(self, predictions: pd.Series) -> np.ndarray:
        """The predicted class's logit, less the mean logit, which softmax ignores."""
        return np.eye(self.outputs)[self.indices(predictions)] - 1 / self.outputs

    # Baselines, figures and metrics

    def baselines(self, train: pd.DataFrame, test: pd.DataFrame, everybody: pd.DataFrame, ranked: bool) -> pd.DataFrame:
        from pdnet.tasks.baselines import class_baselines

        return class_baselines(train, test, self, everybody, ranked)

    def figures(self, predictions: pd.DataFrame) -> dict[str, "Figure"]:
        from pdnet.tasks.figures import confusion_matrices, roc_and_calibration

        level = self.level(predictions)
        levels: list[Level] = ["subject", "sample"] if level == "subject" else ["sample"]
        tables = {f"Per {UNITS[name]}": self.at(predictions, name) for name in levels}
        return {
            "Confusion matrices": confusion_matrices(tables, self),
            "ROC and calibration": roc_and_calibration(self.at(predictions, level), self),
        }

    def name_of(self, key: str) -> str:
        for prefix, name in (("auc_", "AUC"), ("recall_", "Recall")):
            if key.startswith(prefix):
                return f"{name}: {key.removeprefix(prefix).replace('_', ' ')}"
        return super().name_of(key)

    def note_on_people(self, level: Level) -> str:
        if level == "subject":
            return ""
        return (
            "Labels vary within a person here, so these scores compare their usual label and usual prediction. "
            "They mean nothing if people have no usual label, as when everybody acts every class."
        )

    @property
    def probability_columns(self) -> list[str]:
        return [f"p_{name}" for name in self.classes]

    @property
    def rank_columns(self) -> list[str]:
        return [RANK_PREFIX + name for name in self.classes]

    def ranks(self, rows: pd.DataFrame) -> np.ndarray:
        """[row, class], by which an AUC orders the rows: their ranks within folds if given, else probabilities."""
        columns = self.rank_columns if self.rank_columns[0] in rows else self.probability_columns
        return rows[columns].to_numpy(float).round(DIGITS)

    def ranked(self, rows: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
        return rows.join(ranks_among(rows, reference, self.classes))

    def strata(self, samples: pd.DataFrame) -> pd.Series:
        return samples["target"]

    def strata_names(self, samples: pd.DataFrame) -> tuple[str, ...]:
        return self.classes

    def indices(self, labels: pd.Series) -> np.ndarray:
        indices = pd.Index(self.classes).get_indexer(labels)
        if (indices < 0).any():
            raise PdnetError(f"expected the classes {listed(self.classes)}, found {listed(set(labels[indices < 0]))}")
        return indices

    def table(self, probabilities: np.ndarray, votes: np.ndarray | None = None) -> pd.DataFrame:
        """The prediction and p_<class> columns."""
        choice = most_likely(probabilities) if votes is None else decide(probabilities, votes, self.aggregate)
        columns = dict(zip(self.probability_columns, probabilities.T, strict=True))
        return pd.DataFrame({"prediction": np.array(self.classes)[choice]} | columns)

    def best_answers(self, probabilities: np.ndarray) -> pd.DataFrame:
        """`table`, with the predictions that suit `baseline_metric`."""
        return self.table(probabilities)

    def merge(self, predictions: pd.DataFrame, by: str) -> pd.DataFrame:
        """One row per `by`, from mean probabilities or votes. Its target is its most frequent, with ties by lot."""
        groups = predictions.groupby(by, sort=False)

        def counts(column: str) -> np.ndarray:
            rows = pd.DataFrame(np.eye(len(self.classes))[self.indices(predictions[column])])
            return rows.groupby(predictions[by].to_numpy(), sort=False).sum().to_numpy()

        merged = groups.head(1).reset_index(drop=True)
        if self.rank_columns[0] in predictions:
            merged[self.rank_columns] = groups[self.rank_columns].mean().to_numpy()
        decided = self.table(groups[self.probability_columns].mean().to_numpy(), counts("prediction"))
        targets = counts("target")
        usual = targets.argmax(axis=1)
        is_most = targets == targets.max(axis=1, keepdims=True)
        for row in np.flatnonzero(is_most.sum(axis=1) > 1):
            tied = np.flatnonzero(is_most[row])
            usual[row] = tied[draw_lot(str(merged[by][row]), len(tied))]
        return merged.assign(**decided, target=np.array(self.classes)[usual])

    def level(self, predictions: pd.DataFrame) -> Level:
        """People are the unit when each has one label; otherwise samples are."""
        return "subject" if predictions.groupby("subject")["target"].nunique().max() == 1 else "sample"

    def at(self, predictions: pd.DataFrame, level: Level) -> pd.DataFrame:
        return predictions if level == "sample" else self.merge(predictions, "subject")

    def statistics(self, rows: pd.DataFrame) -> Statistics:
        target = self.indices(rows["target"])
        prediction = self.indices(rows["prediction"])
        probabilities = rows[self.probability_columns].to_numpy(dtype=float)
        ranks = self.ranks(rows)
        values = class_values(self.classes)
        return lambda weights: (
            (agreement_metrics(values[target], values[prediction], weights) if self.is_scale else {})
            | label_metrics(target, prediction, self.classes, self.ordered, weights)
            | probability_metrics(target, probabilities, self.classes, weights, ranks)
        )

    def relabelled(self, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
        target = self.indices(rows["target"])
        prediction = self.indices(rows["prediction"])
        return lambda donors: macro_f1(target[donors], prediction, len(self.classes))

    def tallies(self, rows: pd.DataFrame) -> np.ndarray:
        return class_tallies(self.indices(rows["target"]), self.indices(rows["prediction"]), len(self.classes))

    def from_totals(self, totals: np.ndarray) -> np.ndarray:
        return macro_f1_of(totals)

    def ranges(self, rows: pd.DataFrame) -> Callable[[str], Range]:
        return metric_ranges(self.indices(rows["target"]), rows["subject"].to_numpy(), self.classes)

    @property
    def measures_severity(self) -> bool:
        return self.ordered and not self.numeric

    @property
    def is_scale(self) -> bool:
        """Whether the classes are an ordered score. Two classes are always within one step of each other."""
        return self.measures_severity and len(self.classes) > 2

    def rated_on_scale(self, rows: pd.DataFrame) -> bool:
        return self.is_scale

    def points(self, cells: pd.Series) -> np.ndarray:
        """Where the classes are numbers, a rater may also have given one that is nobody's label."""
        values = class_values(self.classes)
        if np.array_equal(np.abs(values), np.abs(super().points(pd.Series(self.classes)))):
            return super().points(cells)
        return np.append(values, np.nan)[pd.Index(self.classes).get_indexer(cells)]

    def severity(self, predictions: pd.DataFrame) -> np.ndarray:
        """The mean of the classes' values under the predicted probabilities."""
        return predictions[self.probability_columns].to_numpy(dtype=float) @ class_values(self.classes)

    @property
    def severity_scale(self) -> tuple[float, float]:
        values = class_values(self.classes)
        return float(values[0]), float(values[-1])

    def grades(self, labels: pd.Series) -> np.ndarray:
        return class_values(self.classes)[self.indices(labels)]

    def sets(self, rows: pd.DataFrame) -> Sets:
        return ClassSets(self.classes, self.ordered)

    def probabilities_in(self, rows: pd.DataFrame) -> list[str]:
        return self.probability_columns if self.probability_columns[0] in rows else []

    def tables(
        self, predictions: pd.DataFrame, samples: pd.DataFrame, constant: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        if not raters_in(samples):
            return {}
        compare = partial(compare_scores, False) if self.is_scale else partial(compare_classes, self.ordered)
        return {"raters": rater_table(with_ratings(predictions, samples), self.points, compare)}

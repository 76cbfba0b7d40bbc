"""What a prediction cannot rule out, and probabilities that are corrected on validation people."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.calibration import STEPS, Calibration, tempered
from pdnet.evaluation.retest import Repeats
from pdnet.inference.method import Method
from pdnet.inference.model import CHECKED, DESCRIPTION, FORMAT_VERSION, TrainedModel, run_around
from pdnet.io.documents import read_document
from pdnet.io.files import naming
from pdnet.io.results import read_csv
from pdnet.settings import settings

Coverage = Annotated[float, Field(gt=0, lt=1)]


@settings
class Asked:
    coverage: Coverage | None = None
    calibrated: bool = False


def repeats_of(method: Method, tested: pd.DataFrame, samples: pd.DataFrame) -> Repeats:
    """Of a model's score of severity. A Siamese network predicts a session's recordings together."""
    return Repeats.of_scores(method.scoring, tested, samples, paired=getattr(method, "siamese", False))


def calibrate(method: Method, tested: pd.DataFrame, validated: pd.DataFrame, samples: pd.DataFrame) -> Calibration:
    """All that a model stores of its held-out people. The tables are as predictions, validation and samples.csv."""
    retest = repeats_of(method, tested, samples).retest() if method.scoring.measures_severity else None
    if retest and getattr(method.preprocess, "max_windows", None) != 1:
        retest = replace(retest, duration_s=round(float(samples["duration_s"].median()), 1))
    return replace(Calibration.of(method.scoring, tested, validated), retest=retest)


def _is_whole(calibration: Calibration | None) -> bool:
    return calibration is not None and calibration.by_label is not None


def calibration_of(model: TrainedModel) -> Calibration | None:
    """Its own. If that is missing, or is for all labels together, one from the run around it, where there is one."""
    if _is_whole(model.calibration) or model.folder is None:
        return model.calibration
    run = _run_of_final(model) if model.final else run_around(model.folder)
    if run is None:
        return model.calibration
    # A final model that was never checked is calibrated on the folds' ensembles, the nearest to it that the run holds.
    predictions = model.folder / CHECKED if (model.folder / CHECKED).is_file() else run / "predictions.csv"
    files = (predictions, run / "validation.csv", run / "samples.csv")
    if not all(file.is_file() for file in files):
        return model.calibration
    tested, validated = (read_csv(file, ("id", "subject", "target", "prediction")) for file in files[:2])
    samples = read_csv(files[2], ("id", "subject", "target", "digest"))
    try:
        return calibrate(model.method, tested, validated, samples)
    except (KeyError, ValueError) as error:
        with naming(predictions):
            raise PdnetError(f"it, validation.csv or samples.csv is not this model's ({error!r})") from None


def _run_of_final(model: TrainedModel) -> Path | None:
    assert model.folder is not None
    run = model.folder.resolve().parent
    stored = _description_in(run / "model")
    is_its_own = stored is not None and (stored.method, stored.cohort) == (model.method, model.cohort)
    return run if is_its_own else None


def _description_in(folder: Path) -> TrainedModel | None:
    """The model in a folder without its weights, if there is one that can be read."""
    with suppress(PdnetError):
        return TrainedModel.described(read_document(folder / DESCRIPTION, FORMAT_VERSION), [])
    return None


def calibrated_anew(export: TrainedModel, folder: Path) -> TrainedModel:
    """An ONNX export whose limits are for all labels together, with its run's if `folder` holds the same model."""
    if export.calibration is None or _is_whole(export.calibration) or _description_in(folder) != export:
        return export
    with suppress(PdnetError):  # an export must predict whatever has become of its run
        return replace(export, calibration=calibration_of(replace(export, folder=folder)))
    return export


@dataclass(frozen=True)
class Limits:
    """Adds what was asked to a model's predictions."""

    model: TrainedModel
    asked: Asked
    calibration: Calibration

    @classmethod
    def of(cls, model: TrainedModel, asked: Asked) -> "Limits | None":
        if asked == Asked():
            return None
        setting = "coverage" if asked.coverage else "calibrated"
        if (calibration := calibration_of(model)) is None:
            raise PdnetError(
                f"{setting}= needs the model's mistakes on held-out people, and it holds none. "
                "If it comes from a run, give that run as the model, or export it again."
            )
        if asked.calibrated and calibration.temperature is None:
            raise PdnetError(f"calibrated=true corrects probabilities, and a {model.method.describe()} gives none")
        return cls(model, asked, calibration)

    @property
    def warning(self) -> str | None:
        coverage = self.asked.coverage
        if coverage is None:
            return None
        scoring = self.model.method.scoring
        # A lifter's scoring has bins too, but it gives no probabilities of them, and so has no temperature.
        columns = [f"p_{name}" for name in self.model.method.classes] if self.calibration.temperature else []
        sets = scoring.sets(pd.DataFrame(columns=columns))
        allowed = self.calibration.allowed(coverage)
        if sets.rules_out_nothing(allowed):
            percents = (step / STEPS for step in range(STEPS - 1, 0, -1))
            most = next((lower for lower in percents if not sets.rules_out_nothing(self.calibration.allowed(lower))), 0)
            return (
                f"nothing can be ruled out at coverage={coverage:g}: the model's {self.calibration.people} held-out "
                f"people support at most coverage={most:g}"
            )
        if not _is_whole(self.calibration):
            return (
                f"coverage={coverage:g} holds only for all labels together, and a rare one can get far less: the model "
                "was stored without limits for each label. Give its run as the model, or export it from its run again"
            )
        if rare := sets.too_rare(allowed):
            return f"too few held-out people had the label {listed(rare, 9)} to rule it out at coverage={coverage:g}"
        return None

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        scoring = self.model.method.scoring
        temperature = self.calibration.temperature
        if self.asked.coverage:
            table = table.join(scoring.sets(table).columns(table, self.calibration.allowed(self.asked.coverage)))
        if self.asked.calibrated and temperature:
            columns = scoring.probabilities_in(table)
            corrected = tempered(table[columns].to_numpy(float), temperature)
            table = table.assign(**dict(zip(columns, corrected.T, strict=True)))
        return table

"""The models that score each activity, and what each says of a recording."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet.commands.predictor import EXPECTED, Predictor, class_scores, is_onnx, load_head
from pdnet.datasets.activities import activity_name
from pdnet.errors import PdnetError
from pdnet.evaluation.changes import Quantity
from pdnet.evaluation.sets import IF_COMMON, SEPARATOR
from pdnet.inference.conformal import Conformal, ConformalOptions
from pdnet.io.files import digest, file_digest
from pdnet.io.model_folder import DESCRIPTION, SHIPPED, WEIGHTS, heads_of
from pdnet.migrations.models import calibration_of
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel
from pdnet.tasks.angles import TurningAngle
from pdnet.tasks.item_score import HIGHEST, ItemScore

log = logging.getLogger(__name__)

WHOLE_VISIT = "visit"  # stands for the activity of a model that reads several
# None of these was trained on simulated data.
DEFAULT_MODELS = {"sit_to_stand": "remap_sts_v2", "turn": "remap_turns_v2", "tapping": "park_tapping"}
_MEANINGS = {
    "remap_sts_v2": "MDS-UPDRS item 3.9, where 2 stands for 2 or more",
    "park_tapping": "MDS-UPDRS item 3.4",
}

Score = tuple[float, float, float]  # the value, and the ends of its interval


@dataclass(frozen=True)
class Item:
    """One label of one model. `label` is empty if the model has no others, and `name` is the model's folder's."""

    name: str
    label: str
    path: Path
    coverage: float
    _predictors: dict[int, Predictor] = field(default_factory=dict, compare=False, repr=False)

    @property
    def predictor(self) -> Predictor:
        """Each process loads its own, since an onnxruntime session does not survive a fork."""
        if os.getpid() not in self._predictors:
            self._predictors[os.getpid()] = load_head(self.path, device="cpu")
        return self._predictors[os.getpid()]

    @cached_property
    def model(self) -> Model:
        """Its description, which a run with nothing new to assess reads without loading the weights."""
        return self.predictor.model if is_onnx(self.path) else Model.read(self.path, weights=False)

    @property
    def without_score(self) -> str:
        """How the reason for its blank cell starts."""
        return f"no score of {self.label}: " if self.label else "no score: "

    @cached_property
    def digest(self) -> str:
        folder = self.model.folder
        files = [self.path] if folder is None else [folder / DESCRIPTION, folder / WEIGHTS]
        return digest(self.label.encode(), *(file_digest(file).encode() for file in files))

    @cached_property
    def conformal(self) -> Conformal | None:
        """None for a model that does not know its mistakes on held-out people, and so has no interval."""
        if calibration_of(self.model) is None:
            return None
        return Conformal.of(self.model, ConformalOptions(coverage=self.coverage))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """By their columns in its predictions: one score, or for classes without an order each one's probability."""
        task = self.model.task
        stem = f"{self.label}_" if self.label else ""
        of = f" of {self.label}" if self.label else ""
        if isinstance(task, TurningAngle):
            column = "expected_deg" if self.model.calibration and self.model.calibration.temperature else "prediction"
            return {column: Quantity(f"{stem}model_angle_deg", "Angle by the model (°)", model=self.name)}
        if task.numeric:
            highest = HIGHEST if isinstance(task, ItemScore) else 0.0
            return {"prediction": Quantity(f"{stem}score", f"Score{of}", highest=highest, model=self.name)}
        if task.measures_severity:
            scores = class_scores(task.classes)
            retest = calibration.retest if (calibration := calibration_of(self.model)) else None
            scale = (float(scores.min()), float(scores.max()))
            return {EXPECTED: Quantity(f"{stem}score", f"Score{of}", scale=scale, retest=retest, model=self.name)}
        return {
            f"p_{name}": Quantity(f"{stem}p_{name}", f"Probability of {stem}{name}", scale=(0, 1), model=self.name)
            for name in task.classes
        }

    def score(self, rows: pd.DataFrame, column: str) -> Score:
        """The mean of a column over a recording's events, with an interval that spans all of theirs."""
        rows = rows[rows[column].notna()]
        if rows.empty:
            return np.nan, np.nan, np.nan
        ends = np.array([np.nan])
        # An angle that is too rare to rule out would stretch every interval from 0 to 360 degrees. A rare rating is
        # usually a severe one, and so stays in.
        if IF_COMMON in rows and isinstance(self.model.task, TurningAngle):
            ends = np.array([float(name) for cell in rows[IF_COMMON] for name in cell.split(SEPARATOR)])
        elif "low" in rows:
            ends = rows[["low", "high"]].to_numpy(float)
        elif "plausible" in rows and column == EXPECTED and rows["plausible"].notna().all():
            scores = dict(zip(self.model.classes, class_scores(self.model.classes), strict=True))
            ends = np.array([scores[name] for cell in rows["plausible"] for name in cell.split(SEPARATOR)])
        return float(rows[column].mean()), float(ends.min()), float(ends.max())

    def describe(self) -> str:
        """For a reader of the pages."""
        model = self.model
        of = f", for {self.label}" if self.label else ""
        sentences = [f"The model is {self.name}{of}."]
        if self.path.parent == SHIPPED and self.name in _MEANINGS:
            sentences.append(f"Its score is {_MEANINGS[self.name]}.")
        elif EXPECTED in self.quantities:
            pairs = zip(class_scores(model.classes), model.classes, strict=True)
            if named := [f"{score:g} is {name}" for score, name in pairs if f"{score:g}" != name]:
                sentences.append(f"In its score, {', '.join(named)}.")
        if model.cohort.simulated:
            sentences.append("It was trained on simulated data, and is no evidence about real people.")
        elif model.cohort.credit:
            sentences.append(f"It was trained on {model.cohort.credit}.")
        if self.conformal is None:
            sentences.append("It gives no interval, since it does not store its mistakes on held-out people.")
        elif self.conformal.warning and len(angles := self._common_angles(self.conformal)) > 1:
            sentences.append(
                f"Its intervals are in steps of 45°, and hold only for turns of {min(angles):g}° to {max(angles):g}°. "
                "It has seen too few other turns to rule them out."
            )
        elif self.conformal.warning:
            sentences.append(f"Its intervals are wide, because {self.conformal.warning}.")
        return " ".join(sentences)

    def _common_angles(self, conformal: Conformal) -> list[float]:
        """The bins of a turn that enough held-out people had. Any other model has none."""
        limits = conformal.calibration.allowed(self.coverage).by_label or {}
        is_turn = isinstance(self.model.task, TurningAngle)
        return [float(name) for name, limit in limits.items() if is_turn and np.isfinite(limit)]


def items_of(given: Mapping[str, Any], activities: Collection[str], coverage: float) -> dict[str, list[Item]]:
    """The items of each of these activities. A model in `given` replaces the default one, and so does None."""
    paths: dict[str, Path | None] = {activity: SHIPPED / name for activity, name in DEFAULT_MODELS.items()}
    activities = {*activities, WHOLE_VISIT}
    spellings: dict[str, str] = {}
    for spelling, path in given.items():
        activity = activity_name(spelling)
        if spellings.setdefault(activity, spelling) != spelling:
            raise PdnetError(f"models.{spellings[activity]} and models.{spelling} name one activity; give only one")
        if path and activity not in activities:
            log.warning("Warning: models.%s is not used, since no recording has that activity", spelling)
        paths[activity] = path
    found = {}
    for activity, path in paths.items():
        if path and activity in activities:
            heads = {"": path} if is_onnx(path) else heads_of(path)
            found[activity] = [Item(path.absolute().name, label, head, coverage) for label, head in heads.items()]
            _check_kind(found[activity][0].model, activity, path)
    return found


def fused_models(items: Mapping[str, Sequence[Item]], activity: str) -> list[Model]:
    """The parts of a model of whole visits that read this activity."""
    models = (item.model for item in items.get(WHOLE_VISIT, ()))
    return [model.parts[activity] for model in models if isinstance(model, VisitModel) and activity in model.parts]


def _check_kind(model: Model, activity: str, path: Path) -> None:
    if not model.is_supervised:
        raise PdnetError(f"{path} is an encoder, which predicts nothing; give a model that was trained on labels")
    if isinstance(model, VisitModel) and activity != WHOLE_VISIT:
        raise PdnetError(f"{path} scores whole visits; give it as +models.{WHOLE_VISIT}={path}")
    if activity == WHOLE_VISIT and not isinstance(model, VisitModel):
        raise PdnetError(f"{path} scores single recordings; give it for their activity, as in +models.walk={path}")

"""A configuration for classes, turned into its counterpart for a number. The run stores what it then is."""

import logging
import re
from collections.abc import Iterable
from typing import Any

import yaml

from pdnet.errors import PdnetError
from pdnet.io.code import CONF
from pdnet.names import TARGET, path_of
from pdnet.settings import resolve
from pdnet.tasks.classes.learner import ClassesLearner
from pdnet.tasks.features.learner import FeaturesLearner
from pdnet.tasks.values.classical import FeatureValuesLearner
from pdnet.tasks.values.learner import ValuesLearner
from pdnet.training.learner import Learner

log = logging.getLogger(__name__)

_RENAMED = {
    "sklearn.svm.SVC": "sklearn.svm.SVR",
    "sklearn.linear_model.LogisticRegression": "sklearn.linear_model.Ridge",
}
_OF_CLASSES = (TARGET, "kind", "class_weights", "label_smoothing")
_CLASS_CRITERIA = ("gini", "entropy", "log_loss")


def for_regression(config: dict[str, Any]) -> dict[str, Any]:
    model, loss = dict(config["model"]), config.get("loss") or {}
    kind = resolve(model.get(TARGET), Learner, "model", trusted=True)
    if kind is FeaturesLearner:
        return config | {"model": _regressor(model) | {TARGET: path_of(FeatureValuesLearner)}}
    if kind is ClassesLearner:
        if model.pop("aggregate", "mean") != "mean":
            raise PdnetError("model.aggregate=vote needs classes, and this is a regression")
        model[TARGET] = path_of(ValuesLearner)
    if not loss.get(TARGET):
        if loss.get("kind") == "ordinal":
            log.warning("Warning: loss=ordinal needs classes, so this regression uses loss=huber")
        loss = yaml.safe_load((CONF / "loss/huber.yaml").read_text(encoding="utf-8")) | _without(loss, _OF_CLASSES)
    return config | {"model": model, "loss": _without(loss, ("kind", "class_weights"))}


def _without(values: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def _regressor(model: dict[str, Any]) -> dict[str, Any]:
    estimator, grid, name = dict(model["estimator"]), dict(model.get("grid", {})), model["name"]
    target = str(estimator.get(TARGET))
    estimator[TARGET] = _RENAMED.get(target, re.sub("Classifier$", "Regressor", target))
    if estimator.get("criterion") in _CLASS_CRITERIA:
        del estimator["criterion"]
    if target.endswith(".LogisticRegression"):  # the same penalty, under its inverse
        name = "Ridge regression"
        try:
            if "C" in estimator:
                estimator["alpha"] = 1 / estimator.pop("C")
            if "C" in grid:
                grid["alpha"] = [1 / value for value in grid.pop("C")]
        except (TypeError, ZeroDivisionError):
            raise PdnetError("model: C must be above zero, and a list of such numbers in model.grid") from None
    return model | {"name": name, "estimator": estimator, "grid": grid}

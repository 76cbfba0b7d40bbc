"""The folds' classical models as one ONNX graph, from features to their mean answer."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import onnx
from sklearn.base import is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsOneClassifier
from sklearn.svm import LinearSVC

from pdnet.errors import PdnetError, import_extra
from pdnet.models.classical_members import Committee, Regressor
from pdnet.models.committees import MARGIN_SCALE
from pdnet.transforms.graph import OPSET, RawGraph, Symbol, stack

_BOOSTERS = {"xgboost": "XGBoost", "lightgbm": "LightGbm"}  # whose converters are in onnxmltools
_ML_DOMAIN = "ai.onnx.ml"
_ML_OPSET = 3
_OPSETS = {"": OPSET, _ML_DOMAIN: _ML_OPSET}


def _convert(estimator: Any, columns: int) -> onnx.ModelProto:
    converter = import_extra("skl2onnx", "classical")
    classifies = is_classifier(estimator)
    options = {"zipmap": False} if classifies else {}
    library = type(estimator).__module__.partition(".")[0]
    if library in _BOOSTERS:
        module = import_extra(f"onnxmltools.convert.{library}.operator_converters.{_BOOSTERS[library]}", "classical")
        kind = "classifier" if classifies else "regressor"
        shapes = getattr(
            import_extra("skl2onnx.common.shape_calculator", "classical"), f"calculate_linear_{kind}_output_shapes"
        )
        allowed = {"nocl": [True, False], "zipmap": [True, False, "columns"]} if classifies else None
        converter.update_registered_converter(
            type(estimator), library, shapes, getattr(module, f"convert_{library}"), options=allowed
        )
    if isinstance(estimator, LinearDiscriminantAnalysis):
        # The converter misreads two-class LDA, whose probabilities are those of a logistic regression.
        fitted = vars(estimator)
        estimator = LogisticRegression()
        vars(estimator).update({name: fitted[name] for name in ("coef_", "intercept_", "classes_", "n_features_in_")})
    try:
        return converter.to_onnx(estimator, np.zeros((1, columns), np.float32), options=options, target_opset=_OPSETS)
    except Exception as error:  # skl2onnx has no one type for what it cannot convert
        raise PdnetError(
            f"skl2onnx cannot convert a {type(estimator).__name__} ({type(error).__name__}), so this model has no "
            "ONNX export; pdnet predict runs it from its model directory"
        ) from None


def _is_linear_svm(estimator: Any) -> bool:
    return isinstance(estimator.estimator if isinstance(estimator, OneVsOneClassifier) else estimator, LinearSVC)


def _scaled(scaler: Callable[[Any], Any], features: Symbol) -> Symbol:
    """The scaler's NumPy code adds its own nodes."""
    return scaler(features).astype(np.float32)


def _estimator_outputs(estimator: Any, scaled: Symbol, columns: np.ndarray, prefix: str) -> list[Symbol]:
    """`prefix` keeps the names of its nodes apart from those of the graph's other estimators."""
    converted = onnx.compose.add_prefix(_convert(estimator, len(columns)), prefix)
    return scaled.graph.include(converted, scaled[:, columns])


def _linear_margins(svm: LinearSVC | OneVsOneClassifier, inputs: Symbol) -> Symbol:
    """[batch, class], as `decision_function` gives them but for a constant."""
    pairs = svm.estimators_ if isinstance(svm, OneVsOneClassifier) else [svm]
    weights = np.concatenate([pair.coef_ for pair in pairs]).T
    intercepts = np.concatenate([np.ravel(pair.intercept_) for pair in pairs])
    margins = inputs @ weights + intercepts
    if isinstance(svm, LinearSVC) and len(svm.classes_) > 2:
        return margins
    classes = np.eye(len(svm.classes_))
    sides = np.array([second - first for first, second in combinations(classes, 2)])
    sums = margins @ sides
    if isinstance(svm, LinearSVC):
        return sums
    votes = margins.op("Sign") @ (sides / 2)
    return votes + sums.op("Softsign") / 3


def _committee_probabilities(committee: Committee, features: Symbol, prefix: str) -> Symbol:
    scaled = _scaled(committee.scaler, features)
    votes = []
    for number, voter in enumerate(committee.voters):
        if _is_linear_svm(voter.estimator):
            scores = _linear_margins(voter.estimator, scaled[:, voter.columns])
            scale = MARGIN_SCALE
        else:
            _, scores = _estimator_outputs(voter.estimator, scaled, voter.columns, f"{prefix}voter{number}/")
            # For two classes the converter gives the margin and its negative, in that order.
            scale = -MARGIN_SCALE if len(voter.matrix) == 2 else MARGIN_SCALE
        if not hasattr(voter.estimator, "predict_proba"):
            scores = (scores * scale).op("Softmax", axis=1)
        votes.append(scores @ voter.matrix)
    total = stack(votes).sum(axis=0)
    return total / total.sum(axis=1, keepdims=True)


def _member_output(member: Committee | Regressor, features: Symbol, number: int) -> Symbol:
    """Probabilities [batch, class], or a value [batch, 1]."""
    prefix = f"member{number}/"
    if isinstance(member, Committee):
        return _committee_probabilities(member, features, prefix)
    (standardised,) = _estimator_outputs(member.estimator, _scaled(member.scaler, features), member.columns, prefix)
    return standardised.reshape(-1, 1) * member.standard.spread + member.standard.centre


def members_graph(members: Sequence[Committee | Regressor], name: str, width: int) -> onnx.ModelProto:
    """From features to the members' mean, which has this name and width."""
    features = RawGraph().input("features", np.float32, ["batch", len(members[0].scaler.mean)])
    mean = stack([_member_output(each, features, number) for number, each in enumerate(members)]).mean(axis=0)
    return mean.graph.model({name: (mean, ["batch", width])})


def probes_graph(
    encoders: onnx.ModelProto,
    shape: Sequence[int],
    members: Sequence[tuple[int, Committee | Regressor]],
    names: tuple[str, str],
    width: int,
) -> onnx.ModelProto:
    """From windows of this shape to the members' mean and each member's answer, as a network's export gives them.

    encoders: its second output is [batch, encoder, feature]. Each member comes with the number of its encoder.
    """
    graph = RawGraph()
    _, features = graph.include(encoders, graph.input(encoders.graph.input[0].name, np.float32, ["batch", *shape]))
    each = stack([_member_output(own, features[:, at], number) for number, (at, own) in enumerate(members)], axis=1)
    mean_name, each_name = names
    return graph.model(
        {mean_name: (each.mean(axis=1), ["batch", width]), each_name: (each, ["batch", len(members), width])}
    )

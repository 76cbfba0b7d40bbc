"""The folds' classical models as one ONNX graph, from features to their mean answer."""

from itertools import combinations
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from sklearn.base import is_classifier
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsOneClassifier
from sklearn.svm import LinearSVC

from pdnet.errors import PdnetError, import_extra
from pdnet.evaluation.scaler import LIMIT, Scaler
from pdnet.models.classical_members import Committee, Regressor
from pdnet.models.committees import MARGIN_SCALE

_BOOSTERS = {"xgboost": "XGBoost", "lightgbm": "LightGbm"}  # whose converters are in onnxmltools
_OPSETS = {"": 18, "ai.onnx.ml": 3}


def _convert(estimator: Any, columns: int, prefix: str) -> onnx.GraphProto:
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
        model = converter.to_onnx(estimator, np.zeros((1, columns), np.float32), options=options, target_opset=_OPSETS)
    except Exception as error:  # skl2onnx has no one type for what it cannot convert
        raise PdnetError(
            f"skl2onnx cannot convert a {type(estimator).__name__} ({type(error).__name__}), so this model has no "
            "ONNX export; pdnet predict runs it from its model directory"
        ) from None
    return onnx.compose.add_prefix(model, prefix).graph


class Graph:
    """Built node by node, from the input `features`. Each method returns the names of what it computes."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def node(self, kind: str, *inputs: str | np.ndarray | float, output: str | None = None, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self._constant(np.asarray(value)) for value in inputs]
        self.nodes.append(helper.make_node(kind, names, [output or f"value{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def _constant(self, array: np.ndarray) -> str:
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return self.constants[-1].name

    def scaled(self, scaler: Scaler) -> str:
        scaled = self.node("Div", self.node("Sub", "features", scaler.mean), scaler.spread)
        return self.node("Clip", self.node("Where", self.node("IsNaN", scaled), 0.0, scaled), -LIMIT, LIMIT)

    def estimator(self, estimator: Any, scaled: str, columns: np.ndarray) -> list[str]:
        graph = _convert(estimator, len(columns), f"part{len(self.nodes)}_")
        self.node("Gather", scaled, columns, axis=1, output=graph.input[0].name)
        self.nodes.extend(graph.node)
        self.constants.extend(graph.initializer)
        return [output.name for output in graph.output]

    def linear_margins(self, svm: LinearSVC | OneVsOneClassifier, scaled: str, columns: np.ndarray) -> str:
        """[batch, class], as `decision_function` gives them but for a constant."""
        pairs = svm.estimators_ if isinstance(svm, OneVsOneClassifier) else [svm]
        weights = np.concatenate([pair.coef_ for pair in pairs]).T
        intercepts = np.concatenate([np.ravel(pair.intercept_) for pair in pairs]).astype(float)
        margins = self.node(
            "Add", self.node("MatMul", self.node("Gather", scaled, columns, axis=1), weights), intercepts
        )
        if isinstance(svm, LinearSVC) and len(svm.classes_) > 2:
            return margins
        classes = np.eye(len(svm.classes_))
        sides = np.array([second - first for first, second in combinations(classes, 2)])
        sums = self.node("MatMul", margins, sides)
        if isinstance(svm, LinearSVC):
            return sums
        votes = self.node("MatMul", self.node("Sign", margins), sides / 2)
        return self.node("Add", votes, self.node("Div", self.node("Softsign", sums), 3.0))

    def mean_of(self, members: list[str], output: str, features: int, outputs: int) -> onnx.ModelProto:
        """The finished model."""
        self.node("Mean", *members, output=output)
        first, last = (
            helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])
            for name, size in (("features", features), (output, outputs))
        )
        graph = helper.make_graph(self.nodes, "pdnet", [first], [last], self.constants)
        return helper.make_model(
            graph, opset_imports=[helper.make_opsetid(*pair) for pair in _OPSETS.items()], ir_version=9
        )


def _is_linear_svm(estimator: Any) -> bool:
    return isinstance(estimator.estimator if isinstance(estimator, OneVsOneClassifier) else estimator, LinearSVC)


def committees_graph(committees: list[Committee]) -> onnx.ModelProto:
    graph = Graph()
    members = []
    for committee in committees:
        scaled = graph.scaled(committee.scaler)
        votes = []
        for voter in committee.voters:
            if _is_linear_svm(voter.estimator):
                scores = graph.linear_margins(voter.estimator, scaled, voter.columns)
                scale = MARGIN_SCALE
            else:
                _, scores = graph.estimator(voter.estimator, scaled, voter.columns)
                # For two classes the converter gives the margin and its negative, in that order.
                scale = -MARGIN_SCALE if len(voter.matrix) == 2 else MARGIN_SCALE
            if not hasattr(voter.estimator, "predict_proba"):
                scores = graph.node("Softmax", graph.node("Mul", scores, scale), axis=1)
            votes.append(graph.node("MatMul", scores, voter.matrix))
        members.append(graph.node("LpNormalization", graph.node("Sum", *votes), axis=1, p=1))
    first = committees[0]
    return graph.mean_of(members, "probabilities", len(first.scaler.mean), first.voters[0].matrix.shape[1])


def regressors_graph(regressors: list[Regressor]) -> onnx.ModelProto:
    graph = Graph()
    values = []
    for regressor in regressors:
        (found,) = graph.estimator(regressor.estimator, graph.scaled(regressor.scaler), regressor.columns)
        scaled = graph.node("Mul", graph.node("Reshape", found, np.array([-1, 1])), regressor.standard.spread)
        values.append(graph.node("Add", scaled, regressor.standard.centre))
    return graph.mean_of(values, "value", len(regressors[0].scaler.mean), 1)

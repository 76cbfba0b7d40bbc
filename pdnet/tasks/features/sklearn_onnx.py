"""The folds' classical models as one ONNX graph, from features to probabilities."""

from typing import TYPE_CHECKING, Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from pdnet.errors import PdnetError, import_extra
from pdnet.models.committees import MARGIN_SCALE

if TYPE_CHECKING:
    from pdnet.tasks.features.committee import Committee

_BOOSTERS = {"xgboost": "XGBoost", "lightgbm": "LightGbm"}  # whose converters are in onnxmltools
_OPSETS = {"": 18, "ai.onnx.ml": 3}


def _convert(estimator: Any, columns: int, prefix: str) -> onnx.GraphProto:
    converter = import_extra("skl2onnx", "classical")
    options = {"zipmap": False}
    library = type(estimator).__module__.partition(".")[0]
    if library in _BOOSTERS:
        module = import_extra(f"onnxmltools.convert.{library}.operator_converters.{_BOOSTERS[library]}", "classical")
        shapes = import_extra("skl2onnx.common.shape_calculator", "classical").calculate_linear_classifier_output_shapes
        allowed = {"nocl": [True, False], "zipmap": [True, False, "columns"]}
        converter.update_registered_converter(
            type(estimator), library, shapes, getattr(module, f"convert_{library}"), options=allowed
        )
    if isinstance(estimator, LinearDiscriminantAnalysis):
        # The converter misreads two-class LDA, whose probabilities are those of a logistic regression.
        fitted, estimator = vars(estimator), LogisticRegression()
        vars(estimator).update({name: fitted[name] for name in ("coef_", "intercept_", "classes_", "n_features_in_")})
    try:
        model = converter.to_onnx(estimator, np.zeros((1, columns), np.float32), options=options, target_opset=_OPSETS)
    except Exception as error:  # skl2onnx has no one type for what it cannot convert
        raise PdnetError(
            f"skl2onnx cannot convert a {type(estimator).__name__} ({type(error).__name__}), so this model has no "
            "ONNX export; pdnet predict runs it from its model directory"
        ) from None
    return onnx.compose.add_prefix(model, prefix).graph


def to_onnx(committees: list["Committee"], limit: float) -> onnx.ModelProto:
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def node(kind: str, *inputs: str | np.ndarray | float, output: str | None = None, **attributes: Any) -> str:
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value)
                array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
                constants.append(numpy_helper.from_array(array, f"constant{len(constants)}"))
            names.append(value if isinstance(value, str) else constants[-1].name)
        nodes.append(helper.make_node(kind, names, [output or f"value{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    members = []
    for committee in committees:
        scaled = node("Div", node("Sub", "features", committee.scaler.mean), committee.scaler.spread)
        scaled = node("Clip", node("Where", node("IsNaN", scaled), 0.0, scaled), -limit, limit)
        votes = []
        for voter in committee.voters:
            graph = _convert(voter.estimator, len(voter.columns), f"part{len(nodes)}_")
            node("Gather", scaled, voter.columns, axis=1, output=graph.input[0].name)
            nodes.extend(graph.node)
            constants.extend(graph.initializer)
            scores = graph.output[1].name
            if not hasattr(voter.estimator, "predict_proba"):
                # For two classes the converter gives the margin and its negative, in that order.
                scores = node(
                    "Softmax", node("Mul", scores, MARGIN_SCALE * (-1 if len(voter.matrix) == 2 else 1)), axis=1
                )
            votes.append(node("MatMul", scores, voter.matrix))
        members.append(node("LpNormalization", node("Sum", *votes), axis=1, p=1))
    node("Mean", *members, output="probabilities")
    sizes = {"features": len(committees[0].scaler.mean), "probabilities": committees[0].voters[0].matrix.shape[1]}
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])] for name, size in sizes.items()
    ]
    graph = helper.make_graph(nodes, "pdnet", ends[0], ends[1], constants)
    return helper.make_model(
        graph, opset_imports=[helper.make_opsetid(*pair) for pair in _OPSETS.items()], ir_version=9
    )

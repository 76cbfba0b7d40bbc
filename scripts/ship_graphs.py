"""Write the graphs by which shipped models run without torch: python -m scripts.ship_graphs [NAME ...]"""

import io
import json
import sys
import warnings
from pathlib import Path

import onnx
import torch

from pdnet.inference.method import NetworkMethod
from pdnet.inference.model import FORMAT_VERSION, SHIPPED, TrainedModel, shipped_models
from pdnet.inference.runners import MEMBER_GRAPH, method_digest
from pdnet.io.files import write_bytes

_FIRST_MEMBER = "members.0."


def write_graph(folder: Path) -> None:
    """An ensemble of one, whose weights are inputs under their stored names."""
    model = TrainedModel.load(folder)
    assert isinstance(model.method, NetworkMethod)
    ensemble, traced = model.method.graph(model.members[:1]).eval(), io.BytesIO()
    ends = (ensemble.input_name, *ensemble.output_names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            ensemble,
            (torch.from_numpy(ensemble.example(2)),),
            traced,  # type: ignore[arg-type]
            input_names=[ensemble.input_name],
            output_names=list(ensemble.output_names),
            dynamic_axes={name: {0: "batch"} for name in ends},
            opset_version=18,
            dynamo=False,
            export_params=False,
            do_constant_folding=False,  # it would bake this member's weights in
        )
    proto = onnx.load_from_string(traced.getvalue())
    names = {name: name for name in ends}
    names |= {each.name: each.name.removeprefix(_FIRST_MEMBER) for each in proto.graph.input}
    if unknown := set(names.values()) - {*ends, *model.members[0]}:
        sys.exit(f"error: the graph of {folder} takes {sorted(unknown)}, which are no stored weights")
    _rename(proto.graph, names)
    metadata = {"format_version": FORMAT_VERSION, "method": method_digest(folder)}
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in metadata.items()})
    onnx.checker.check_model(proto)
    write_bytes(folder / MEMBER_GRAPH, proto.SerializeToString())


def _rename(graph: onnx.GraphProto, names: dict[str, str]) -> None:
    """Every other value gets a number, since the tracer's names would be most of the file."""
    names = names | {"": ""}  # an optional input that is left out
    for each in graph.input:
        each.name = names[each.name]
    for node in graph.node:
        node.ClearField("name")
        for values in (node.input, node.output):
            values[:] = [names.setdefault(name, str(len(names))) for name in values]


if __name__ == "__main__":
    for name in sys.argv[1:] or shipped_models():
        write_graph(SHIPPED / name)

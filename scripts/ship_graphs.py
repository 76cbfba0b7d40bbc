"""Write the graphs by which shipped models run without torch: python -m scripts.ship_graphs [NAME ...]"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import onnx

from pdnet.inference.runners import MEMBER_GRAPH, architecture_digest
from pdnet.io.files import write_bytes
from pdnet.io.model_folder import SHIPPED, shipped_models
from pdnet.migrations.models import MODEL_FORMAT
from pdnet.models.base import Model
from pdnet.models.neural_model import NeuralModel

_FIRST_MEMBER = "members.0."


def write_graph(folder: Path) -> None:
    """An ensemble of one, whose weights are inputs under their stored names."""
    model = Model.load(folder)
    # A linear model needs no graph, and whatever uses an encoder needs torch.
    if not (isinstance(model, NeuralModel) and model.is_supervised):
        return
    ensemble = replace(model, members=model.members[:1]).ensemble()
    # Constant folding would bake this member's weights in.
    proto = ensemble.to_onnx(model.input_name, model.example_input(2), export_params=False, do_constant_folding=False)
    ends = (model.input_name, *ensemble.output_names)
    names = {name: name for name in ends}
    names |= {each.name: each.name.removeprefix(_FIRST_MEMBER) for each in proto.graph.input}
    if unknown := set(names.values()) - {*ends, *model.members[0]}:
        sys.exit(f"error: the graph of {folder} takes {sorted(unknown)}, which are no stored weights")
    _rename(proto.graph, names)
    metadata = {"format_version": MODEL_FORMAT, "architecture": architecture_digest(folder)}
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

"""Each default stands in conf/, and no class may disagree with it.

A settings class marks such a field FROM_CONF. A network or an estimator is plain Python, so its signature repeats the
value, and this test keeps the two equal. If you change one of those, give stored models the old value in
pdnet/migrations.
"""

import ast
import dataclasses
import inspect
from typing import Literal, get_args, get_origin

import pytest
import yaml
from pydantic_core import to_jsonable_python

from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.explain.options import Explain
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.deng import DengFeatures
from pdnet.measures.features import GivenFeatures
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.measures.wrist_features import WristFeatures
from pdnet.pose.triangulation import Triangulation
from pdnet.registry import TARGET, locate
from pdnet.settings import CONF, read_conf
from pdnet.training.folds import Folds
from pdnet.training.options import AugmentConfig, LossConfig, Training
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.read_options import ReadOptions
from pdnet.transforms.tracks import Tracks
from pdnet.web.app import Limits

# The files that name no `_target_`, each with the class that reads it. The other files of a group are presets.
WITHOUT_TARGET = {
    "augment/none": AugmentConfig,
    "cameras/default": VirtualCameras,
    "explain/default": Explain,
    "features/deng": DengFeatures,
    "features/gait": GaitFeatures,
    "features/given": GivenFeatures,
    "features/tapping": TappingFeatures,
    "features/tug": TugFeatures,
    "features/wrists": WristFeatures,
    "folds/kfold": Folds,
    "loss/cross_entropy": LossConfig,
    "preprocess/clip": Preprocessing,
    "preprocess/tracks": Tracks,
    "reading": ReadOptions,
    "sensors": Sensors,
    "serve": Limits,
    "trainer/default": Training,
    "triangulate": Triangulation,
}
# Its value in conf/ is for pdnet's cross-entropy. A loss of the user's own gets no smoothing unless it asks for some.
DIFFERENT_ON_PURPOSE = {(LossConfig, "label_smoothing")}


def targets_in(values):
    if str(values.get(TARGET)).startswith("pdnet."):
        kind = locate(values[TARGET], "conf")
        yield getattr(kind, "config_class", kind), values
    for value in values.values():
        if isinstance(value, dict):
            yield from targets_in(value)


def classes_in_conf():
    for name, kind in WITHOUT_TARGET.items():
        yield name, kind, read_conf(name)
    for file in sorted(CONF.rglob("*.yaml")):
        for kind, values in targets_in(yaml.safe_load(file.read_text(encoding="utf-8"))):
            yield file.relative_to(CONF).with_suffix("").as_posix(), kind, values


def defaults_of(kind):
    if not dataclasses.is_dataclass(kind):
        parameters = inspect.signature(kind).parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}
    return {
        name: field.get_default(call_default_factory=True)
        for name, field in kind.__pydantic_fields__.items()
        if not (field.is_required() or is_tag(field.annotation))
    }


def is_tag(annotation):
    """A field such as `kind: Literal["gait"]` has only one value, which tells its class from the others."""
    return get_origin(annotation) is Literal and len(get_args(annotation)) == 1


def is_literal_in_source(kind, key):
    owner = next(base for base in kind.__mro__ if key in inspect.get_annotations(base))
    (definition,) = ast.parse(inspect.getsource(owner)).body
    (value,) = [node.value for node in definition.body if isinstance(node, ast.AnnAssign) and node.target.id == key]
    return "FROM_CONF" not in ast.unparse(value)


def problems_of(kind, values):
    for key, default in defaults_of(kind).items():
        value = values.get(key, "???")
        # Hydra fills in a missing value or an interpolation, so neither is a default.
        if value == "???" or str(value).startswith("${") or (kind, key) in DIFFERENT_ON_PURPOSE:
            continue
        if dataclasses.is_dataclass(default):
            yield from problems_of(type(default), value)
        elif to_jsonable_python(default) != value:
            yield f"{kind.__name__}.{key} is {default!r} in Python and {value!r} in YAML"
        # None or an empty collection says only that nothing is given.
        elif dataclasses.is_dataclass(kind) and value not in (None, [], {}) and is_literal_in_source(kind, key):
            yield f"{kind.__name__}.{key} repeats its default; write FROM_CONF"


def test_each_default_stands_once():
    found = list(classes_in_conf())
    assert len(found) > 60
    problems = [f"conf/{name}.yaml: {text}" for name, kind, values in found for text in problems_of(kind, values)]
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("name", ["preprocess/kinect", "model/stgcn_paper", "folds/fixed"])
def test_a_file_is_read_with_its_includes_as_hydra_reads_it(name):
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    with initialize_config_dir(str(CONF), version_base=None):
        assert read_conf(name) == OmegaConf.to_container(compose(name))[name.partition("/")[0]]

"""Any `nn.Module` is a backbone."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch
import torch.fx
from torch import nn

from pdnet import PdnetError, load_model
from pdnet.commands.arguments import Arguments
from pdnet.commands.parts import cohort_in, model_in
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.models.modules import weights_of
from pdnet.registry import path_of
from pdnet.tasks.classification import Classification
from tests.support import WALK, window_model


class Bare(nn.Module):
    def __init__(self, in_channels, num_joints):
        super().__init__()
        self.layer = nn.Linear(in_channels * num_joints, 5)
        self.norm = nn.BatchNorm1d(5)

    def forward(self, x):
        return self.norm(self.layer(x.flatten(2)).mean(1))


class Masked(nn.Module):
    def __init__(self, layout, width=7):
        super().__init__()
        assert layout.joints == WALK.joints
        self.layer = nn.LazyLinear(width)

    def forward(self, x, scale=1.0, mask=None):
        assert scale == 1.0 and mask.shape == x.shape[:2]
        return (self.layer(x.flatten(2)) * mask[..., None]).sum(1)


class WithAFlag(Bare):
    def forward(self, x, return_maps=False):
        assert return_maps is False
        return super().forward(x)


class Unpooled(Bare):
    def forward(self, x):
        return self.layer(x.flatten(2))


def network_of(kind, **arguments):
    model = window_model(Classification(("a", "b", "c")), backbone={"_target_": path_of(kind), **arguments})
    return model, model.new_network(trusted=True)


@pytest.mark.parametrize(("kind", "arguments", "width"), [(Bare, {}, 5), (Masked, {"width": 3}, 3), (WithAFlag, {}, 5)])
def test_it_gets_what_it_names_and_its_width_is_found(kind, arguments, width):
    model, network = network_of(kind, **arguments)
    assert network.head[1].in_features == 2 * width and all(module.training for module in network.modules())
    assert not any(value for name, value in network.state_dict().items() if name.endswith("num_batches_tracked"))
    assert network(torch.from_numpy(model.example_input(4))).shape == (4, 3)


def test_one_that_does_not_pool_is_told_so():
    with pytest.raises(PdnetError, match=r"Unpooled does not turn .* it gave \[2, 48, 5\]"):
        network_of(Unpooled)


class AlwaysDropping(Bare):
    def forward(self, x):
        return nn.functional.dropout(super().forward(x))


class Spectral(Bare):
    def forward(self, x):
        return super().forward(torch.fft.fft(x, dim=1).abs())


@pytest.mark.parametrize(("kind", "warned"), [(Bare, False), (AlwaysDropping, True)])
def test_one_that_is_random_in_evaluation_mode_is_warned_of_before_training(kind, warned, caplog):
    config = Arguments.of(["model=mlp"], {}).with_backbone(kind).config("train")
    model_in(config, cohort_in(config)).check()
    assert ("random in evaluation mode" in caplog.text) == warned


def test_one_without_an_onnx_form_is_told_so():
    model, network = network_of(Spectral)
    with pytest.raises(PdnetError, match=r"cannot export this network to ONNX: .*fft"):
        replace(model, members=[weights_of(network)]).to_onnx()


def test_a_model_notices_an_edit_to_its_own_step(caplog):
    def stretching(width, longest=10_000):
        class Stretch:
            def __call__(self, pose):
                return replace(pose, keypoints=pose.keypoints[:longest] * [width, 1])

        return {"wide": {"_target_": path_of(Stretch)}}

    model = replace(network_of(Bare)[0], preprocess=replace(WALK, steps=stretching(1.0)))
    samples = prepare_samples(SimulatedWalks(people=2, passes=1), model.preprocess)
    model.trained([weights_of(model.new_network())], samples).save(Path("model"))
    stretching(1.0)
    assert load_model("model").classes == model.classes and "edited" not in caplog.text
    stretching(1.0, longest=100)  # the made-up input is shorter
    load_model("model")
    assert "Stretch has been edited" in caplog.text
    stretching(1.25)
    with pytest.raises(PdnetError, match="answers otherwise"):
        load_model("model")


def test_a_stored_model_cannot_build_a_librarys_module_of_its_choosing(tiny_run):
    file = shutil.copytree(tiny_run / "model", Path("model")) / "model.json"
    content = json.loads(file.read_text())
    content["model"]["backbone"] = {"_target_": "torch.fx.GraphModule", "root": {}, "graph": None}
    file.write_text(json.dumps(content))
    with pytest.raises(PdnetError, match="PDNET_TRUSTED_PACKAGES=torch"):
        load_model("model")

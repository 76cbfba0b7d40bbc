"""When a step is replayed. tests/gpu checks the replay itself."""

import pytest
from torch import nn

from pdnet.commands.config import compose
from pdnet.commands.parts import cohort_in, model_in
from pdnet.errors import PdnetError
from pdnet.training.cuda_graph import should_capture
from tests.attention import Attending
from tests.support import WALK


def captures(*overrides, network=None, is_alone=True):
    config = compose("train", overrides)
    model = model_in(config, cohort_in(config))
    return should_capture(network or model.new_network(trusted=True), model.config, is_alone)


@pytest.mark.parametrize(
    "setting", ["model=ctrgcn", "optimizer=sgd", "callbacks=learning_rate", "data.task=regression"]
)
def test_pdnets_own_steps_are_replayed(setting):
    assert captures(setting)
    assert not captures(setting, "trainer.cuda_graph=false")


@pytest.mark.parametrize(
    "setting",
    [
        "loss._target_=torch.nn.MultiMarginLoss",
        "+augment.mine._target_=torch.tanh",
        "+callbacks.crash._target_=tests.own.Crash",
    ],
)
def test_other_code_is_replayed_only_on_request(setting):
    assert not captures(setting)
    assert captures(setting, "trainer.cuda_graph=true")


def test_a_layer_that_the_settings_do_not_name_counts_as_other_code():
    assert not captures(network=nn.Sequential(nn.ReLU(), Attending(layout=WALK.layout, in_channels=3)))


@pytest.mark.parametrize(
    ("settings", "is_alone"),
    [
        ((), False),
        (("trainer.precision=16-mixed",), True),
        (("+trainer.accumulate_grad_batches=2",), True),
        (("+trainer.profiler=simple",), True),
    ],
)
def test_what_a_replay_would_get_wrong_is_never_replayed(settings, is_alone):
    assert not captures(*settings, is_alone=is_alone)
    with pytest.raises(PdnetError, match="does not work with"):
        captures(*settings, "trainer.cuda_graph=true", is_alone=is_alone)

"""How a stored model is run."""

from pdnet.inference.method import Runner
from pdnet.inference.model import TrainedModel


def runner_of(model: TrainedModel) -> Runner:
    return model.method.runner(model.members)

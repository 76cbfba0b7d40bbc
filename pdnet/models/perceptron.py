"""TULIP's small networks: trained by Lightning, then stored as scikit-learn's MLP like any classical model."""

from itertools import pairwise
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from sklearn.base import BaseEstimator
from sklearn.neural_network import MLPClassifier
from torch import Tensor, nn

from pdnet.training.lightning import quiet


class _Module(pl.LightningModule):
    def __init__(self, widths: list[int], activation: str, learning_rate: float) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.activation = {"relu": torch.relu, "tanh": torch.tanh}[activation]
        self.learning_rate = learning_rate

    def training_step(self, batch: tuple[Tensor, Tensor, Tensor], index: int) -> Tensor:
        x, y, weights = batch
        for layer in self.layers[:-1]:
            x = self.activation(layer(x))
        return (nn.functional.cross_entropy(self.layers[-1](x), y, reduction="none") * weights).mean()

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam(self.parameters(), self.learning_rate, fused=True)


class Perceptron(BaseEstimator):
    """`steps` of Adam on all rows at once. `fit` returns the fitted MLPClassifier, not this."""

    def __init__(
        self,
        hidden: tuple[int, ...] = (16, 16),
        activation: str = "relu",
        learning_rate: float = 1e-3,
        steps: int = 300,
        random_state: int | None = None,
    ) -> None:
        self.hidden = hidden
        self.activation = activation
        self.learning_rate = learning_rate
        self.steps = steps
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> MLPClassifier:
        torch.manual_seed(self.random_state or 0)
        module = _Module([X.shape[1], *self.hidden, int(y.max()) + 1], self.activation, self.learning_rate)
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        batch = (torch.tensor(X, dtype=torch.float32), torch.tensor(y), torch.tensor(weights, dtype=torch.float32))
        with quiet():
            trainer = pl.Trainer(accelerator="cpu", max_epochs=1, barebones=True, plugins=[LightningEnvironment()])
            trainer.fit(module, iter([batch] * self.steps))
        fitted = MLPClassifier(tuple(self.hidden), self.activation, solver="lbfgs", max_iter=1, random_state=0).fit(
            X, y
        )
        state = [value.detach().double().numpy() for value in module.parameters()]
        if y.max() == 1:  # scikit-learn has one logit for two classes
            state[-2:] = [np.diff(value, axis=0) for value in state[-2:]]
        fitted.coefs_ = [weight.T.copy() for weight in state[::2]]
        fitted.intercepts_ = state[1::2]
        return fitted

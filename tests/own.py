"""A user's own classes, which note what they are shown."""

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger
from torch import nn

from pdnet import Backbone

seen = []


class Watch(pl.Callback):
    def __init__(self):
        self.steps, self.losses = [], []
        seen.append(self)

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.optimizer, self.before = optimizer, gradient_norm(module)

    def on_train_batch_end(self, trainer, module, *_):
        self.steps.append((self.before, gradient_norm(module), self.optimizer.param_groups[0]["lr"]))

    def on_train_epoch_end(self, trainer, module):
        self.losses.append({name: float(value) for name, value in trainer.callback_metrics.items()})


def gradient_norm(module):
    return float(torch.cat([p.grad.flatten() for p in module.parameters() if p.grad is not None]).norm())


class Crash(pl.Callback):
    """Fails at the start of this epoch, if any."""

    epoch, error = None, MemoryError

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == Crash.epoch:
            raise Crash.error


class Notebook(Logger):
    name, version = "notebook", 0

    def __init__(self, title):
        self.title = title

    def log_hyperparams(self, params):
        seen.append((self.title, params))

    def log_metrics(self, metrics, step=None):
        seen.append((self.title, metrics))


class Constant(nn.Module):
    def __init__(self, value):
        super().__init__()
        self.value = value

    def forward(self, outputs, targets):
        return 0 * outputs.sum() + self.value


class Linear(Backbone):
    def __init__(self, *, layout, in_channels, width):
        super().__init__()
        self.layer, self.out_features = nn.Linear(len(layout.joints) * in_channels, width), width

    def forward(self, features, present):
        return self.layer(features.flatten(2)).abs().mean(1)


class Unpooled(Linear):
    def forward(self, features, present):
        return self.layer(features.flatten(2))

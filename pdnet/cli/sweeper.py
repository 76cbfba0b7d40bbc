"""Whether Hydra's sweeper chooses its trials from earlier trials' scores."""

import sys
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

_BLIND = ("BasicSweeper", "RandomSampler", "GridSampler")


def adapts(sweeper: Any) -> bool:
    """`sweeper` is the `hydra.sweeper` config. An unknown one is taken to adapt."""
    chooser = sweeper.get("sampler") or sweeper
    return not chooser["_target_"].endswith(_BLIND)


class OfferLocking(Callback):
    """It warns before the first trial, while locking people away still costs nothing."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folds = config.folds
        keeps_people = folds.get("protocol") == "fixed" or folds.get("locked_share") or folds.get("locked_subjects")
        if adapts(config.hydra.sweeper) and not keeps_people:
            print(
                "Warning: this search adapts to every fold's people, so it will have no unbiased score. "
                "folds.locked_share=0.2 locks people away from all trials, to score the winner.",
                file=sys.stderr,
            )

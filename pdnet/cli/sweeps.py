"""Checks that Hydra runs as a sweep starts. conf/train.yaml lists them under `hydra.callbacks`."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

_NOT_ADAPTIVE = ("BasicSweeper", "RandomSampler", "GridSampler")


def is_adaptive(sweeper: Any) -> bool:
    """Return whether a `hydra.sweeper` chooses trials from earlier scores. An unknown one is assumed to."""
    sampler = sweeper.get("sampler") or sweeper
    return not sampler["_target_"].endswith(_NOT_ADAPTIVE)


class ProtectMultirunFile(Callback):
    """Stop Hydra from replacing a user's own multirun.yaml, which it writes before any job can check its outputs."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        path = Path(config.hydra.sweep.dir, "multirun.yaml")
        if path.is_file() and not path.read_bytes().startswith(b"hydra:") and not config.overwrite:
            # Hydra would turn any other exception into a warning.
            sys.exit(f"error: {path}: it exists, and no sweep wrote it. Move it, or add overwrite=true to replace it.")


class WarnOfBiasedSearch(Callback):
    """Warn if an adaptive search holds nobody out. Before the first trial, that still costs nothing to change."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folds = config.folds
        has_test_set = folds.get("protocol") in ("fixed", "across_sites")
        holds_out = has_test_set or folds.get("locked_share") or folds.get("locked_subjects")
        if is_adaptive(config.hydra.sweeper) and not holds_out:
            print(
                "Warning: this search adapts to every fold's people, so it will have no unbiased score. "
                "folds.locked_share=0.2 locks people away from all trials, to score the winner.",
                file=sys.stderr,
            )

"""Hydra writes a sweep's multirun.yaml before any job of pdnet can check its outputs."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig


class KeepUsersFile(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        path = Path(config.hydra.sweep.dir, "multirun.yaml")
        if path.is_file() and not path.read_bytes().startswith(b"hydra:") and not config.overwrite:
            # Hydra would turn any other exception into a warning.
            sys.exit(f"error: {path}: it exists, and no sweep wrote it. Move it, or add overwrite=true to replace it.")

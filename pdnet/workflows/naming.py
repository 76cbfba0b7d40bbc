"""Folder names that follow from the overrides, so that the same command finds its run again."""

import re
from collections.abc import Iterable

from omegaconf import OmegaConf

from pdnet.io.files import digest

_UNNAMED = re.compile(
    r"(output_dir|overwrite|fold|logger|explain|objective|adaptive"
    r"|trainer\.(progress|threads|workers|checkpoint_every_s))\b"
)
_LONGEST = 140


def override_key(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def run_name(overrides: Iterable[str]) -> str:
    """`experiment=remap_sts model=tcn` gives `remap_sts_model-tcn`. What a name cannot show is hashed."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    pairs = sorted((p for p in pairs if not _UNNAMED.match(p[0])), key=lambda p: (p[0] != "experiment", p[0]))
    shown = [value if key == "experiment" else f"{key}-{value}" for key, value in pairs if "/" not in value]
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", re.sub(r"[\[\]'\"]", "", "_".join(shown))).strip("-") or "default"
    if len(shown) < len(pairs) or len(name) > _LONGEST or re.search(r"[^\w.,\[\]-]", "".join(shown), re.ASCII):
        return f"{name[:_LONGEST]}-{digest(repr(pairs).encode())[:6]}"
    return name


def register_resolvers() -> None:
    register = OmegaConf.register_new_resolver
    register("run_name", run_name, replace=True)
    # Cached, so that each job gets the name worked out from the whole sweep's overrides.
    register("sweep_name", run_name, replace=True, use_cache=True)
    register("run_folder", lambda chosen, task: "." if chosen else f"runs/{run_name(task)}", replace=True)

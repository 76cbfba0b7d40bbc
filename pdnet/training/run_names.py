"""Names of run folders. They follow from the overrides, so that the same command finds its run again."""

import re
from collections.abc import Iterable

from omegaconf import OmegaConf

from pdnet.io.files import digest

# The settings that change how a run is carried out or shown, but none of its models. They are left out of its name,
# and may differ when it is resumed.
INCIDENTAL_SETTINGS = (
    "adaptive",
    "explain",
    "fold",
    "logger",
    "objective",
    "output_dir",
    "overwrite",
    "resume",
    "trainer.checkpoint_every_s",
    "trainer.cuda_graph",
    "trainer.enable_model_summary",
    "trainer.enable_progress_bar",
    "trainer.log_every_n_steps",
    "trainer.profiler",
    "trainer.progress",
    "trainer.threads",
    "trainer.workers",
)
_MAX_NAME_CHARS = 140
_HASH_CHARS = 6


def override_key(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def is_incidental(key: str) -> bool:
    """Whether a dotted key is one of the `INCIDENTAL_SETTINGS`, or lies under one."""
    return any(f"{key}.".startswith(f"{name}.") for name in INCIDENTAL_SETTINGS)


def run_name(overrides: Iterable[str]) -> str:
    """Name a run after its overrides: `experiment=remap_sts model=tcn` gives `remap_sts_model-tcn`.

    A hash of the overrides is appended if the name cannot show them all, as when one is a path.
    """
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    pairs = [(key, value) for key, value in pairs if not is_incidental(key)]
    pairs.sort(key=lambda pair: (pair[0] != "experiment", pair[0]))
    shown = [value if key == "experiment" else f"{key}-{value}" for key, value in pairs if "/" not in value]
    name = re.sub(r"[\[\]'\"]", "", "_".join(shown))
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-") or "default"
    has_special_characters = re.search(r"[^\w.,\[\]-]", "".join(shown), re.ASCII)
    if len(shown) < len(pairs) or len(name) > _MAX_NAME_CHARS or has_special_characters:
        return f"{name[:_MAX_NAME_CHARS]}-{digest(repr(pairs).encode())[:_HASH_CHARS]}"
    return name


def register_resolvers() -> None:
    """Register the interpolations with which conf/train.yaml names its folders."""
    register = OmegaConf.register_new_resolver
    register("run_name", run_name, replace=True)
    # The cache gives every job the name that was worked out from the whole sweep's overrides.
    register("sweep_name", run_name, replace=True, use_cache=True)
    register("run_folder", lambda output_dir, task: "." if output_dir else f"runs/{run_name(task)}", replace=True)

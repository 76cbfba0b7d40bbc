"""The settings that make a run what it is."""

from collections.abc import Collection, Mapping
from typing import Any

from pdnet.datasets.cohort import LOCATIONS
from pdnet.io.documents import without_nan
from pdnet.names import import_path, with_targets
from pdnet.settings import flattened
from pdnet.skeleton.anatomy import both
from pdnet.training.learner import DEFAULT_GROUPS

# Settings that change how a run is carried out or shown, but not what it is.
_INCIDENTAL = (
    *("output_dir", "overwrite", "fold", "logger", "explain", "objective", "adaptive"),
    *(f"data.{name}" for name in LOCATIONS),
    *("trainer.progress", "trainer.threads", "trainer.workers"),
    *("trainer.checkpoint_every_s", "trainer.log_every_n_steps"),
    *("trainer.enable_progress_bar", "trainer.enable_model_summary", "trainer.profiler"),
)
# What a run that lacks one of these settings was trained with.
_IMPLIED = {
    **{"model.fusion": "mean_difference", "model.linear": False, "model.lifter": None},
    **{"selector.keep": 1.0, "model.selector.keep": 1.0},
    **{"preprocess.dimensions": 2, "preprocess.root": "pelvis", "preprocess.pairs": [], "preprocess.min_seen": 0.0},
    **dict.fromkeys(("preprocess.edges", "preprocess.up", "preprocess.across")),
    **{"data.squeezed": False, "model.angle": None, "model.component_weights": "stacked"},
    **{"data.subject": "subject", "data.features": None, "augment.blur": 0.0},
    **{"preprocess.unmirror": False, "model.unmirror": False},
}
DEFAULTS_VERSION = 5
FAIR_TIES_VERSION = 4  # before it, raters who disagreed gave the milder class
_FACELESS = ["neck", "pelvis", *both("shoulder", "elbow", "wrist", "hip", "knee", "ankle")]
# Each setting whose value in conf/ was another up to some version: that version, that value and today's.
_CHANGED_DEFAULTS: tuple[tuple[str, int, Any, Any], ...] = (
    ("model.linear", 1, False, True),
    ("model.inputs", 1, ["joint", "bone", "velocity"], None),
    ("augment.noise", 1, 0.003, 0.001),
    ("trainer.batch_size", 1, 32, 16),
    ("trainer.max_epochs", 1, 40, 20),
    ("trainer.max_epochs", 1, 50, 34),
    ("loss.class_weights", 1, 1.0, 0.5),
    ("folds.inner_k", 1, 4, 8),
    ("preprocess.joints", 1, ["nose", *_FACELESS], _FACELESS),
    ("data.squeezed", 2, False, True),
    ("model.lifter", 2, "simulated_lifter", "simulated_lifter_v2"),
    ("augment.blur", 4, 0.0, 0.6),
    ("preprocess.unmirror", 4, False, True),
    ("model.unmirror", 4, False, True),
)
_NULL_IS_UNSET = ("data.task", "data.covariates", "loss._target_", "folds.locked_share", "folds.locked_subjects")


def essentials(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that define a run, by their dotted names, and the same whichever release stored them."""
    incidental = tuple(f"{name}." for name in _INCIDENTAL)
    flat = flattened(with_targets({**config, **DEFAULT_GROUPS, **config}, import_path))
    return {
        key: value
        for key, value in flat.items()
        if not f"{key}.".startswith(incidental) and not (key in _NULL_IS_UNSET and value is None)
    }


def changed_settings(earlier: Mapping[str, Any], config: dict[str, Any]) -> list[str]:
    """A phrase on each that differs."""
    # A mistyped group that a stored run holds changed nothing, and can no longer be given.
    before = {k: v for k, v in earlier.items() if k in config or not isinstance(v, Mapping)}
    stored, wanted = essentials(before), essentials(without_nan(config))
    stored |= {key: value for key, value in _IMPLIED.items() if key in wanted and key not in stored}
    return [
        f"{key} was {stored.get(key, 'not set')}, now {wanted.get(key, 'not set')}"
        for key in stored | wanted
        if key not in stored or key not in wanted or stored[key] != wanted[key]
    ]


def earlier_defaults(
    earlier: Mapping[str, Any], config: Mapping[str, Any], given: Collection[str], version: int = 1
) -> dict[str, Any]:
    """What a run from that version of the defaults must keep, for its command to find it again. `given` keys do not."""
    stored, wanted = _IMPLIED | flattened(earlier), flattened(config)
    return {
        key: old
        for key, until, old, new in _CHANGED_DEFAULTS
        if version <= until and key in wanted and key not in given and (stored.get(key), wanted[key]) == (old, new)
    }

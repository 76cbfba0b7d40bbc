"""A run's config.yaml, folds.json, metrics.json and checkpoints."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdnet.io.documents import read_with_version, without_nan
from pdnet.io.files import FileError
from pdnet.migrations.settings import (
    COHORT_SETTINGS,
    WINDOW_SETTINGS,
    class_name,
    current_target,
    with_network_settings,
)
from pdnet.registry import TARGET, with_targets

if TYPE_CHECKING:
    from pdnet.evaluation.scoring import Scoring
    from pdnet.training.run import RunFolder

RUN_FORMAT = 2
CHECKPOINT_FORMAT = 2
FOLDERS_NO_LONGER_WRITTEN = (".parts",)

# What a run that lacks one of these groups or settings was trained with.
_GROUPS: dict[str, dict[str, Any]] = {
    "optimizer": {TARGET: "torch.optim.AdamW"},
    "scheduler": {TARGET: "pdnet:WarmupCosine"},
    "callbacks": {},
}
_MODEL_SETTINGS: dict[str, dict[str, Any]] = {
    "WindowModel": {
        "fusion": "mean_difference",
        "linear": False,
        "lifter": None,
        "aggregate": "mean",
        "pretrained": True,
    },
    "ClassicalModel": {"component_weights": "stacked", "init_from": None, "freeze_backbone": True},
    "TurnModel": {"unmirror": False},
    "LifterModel": {"angle": None},
    "PretrainedLifter": {"angle": None},
}
_AUGMENT_SETTINGS = {"blur": 0.0, "time_warp": 0.0, "frame_dropout": 0.0}
_FAIR_TIES_DEFAULTS = 4  # before these `versions.defaults`, raters who disagreed gave the milder class

_OUTDATED = (
    "An earlier pdnet made this run. Its intervals and verdicts are worked out anew from its predictions, but it "
    "lacks some baselines; pdnet evaluate adds them."
)
_POOLED = (
    "This run's AUC pools the probabilities of differently tuned folds, and reads low; "
    "train it again with overwrite=true."
)
_PAIRED = (
    "This run paired a person's recordings by their labels. Unless its manifest tells the visits apart in a "
    "`session` column, its scores are too good; train it again with overwrite=true."
)


def read_config(run: Path) -> dict[str, Any]:
    """A run's config.yaml, in today's format."""
    file = run / "config.yaml"
    config, version = read_with_version(file, RUN_FORMAT)
    if version >= 2:
        return config
    try:
        return _config_from_format_1(config, run)
    except (KeyError, TypeError, AttributeError) as error:
        raise FileError(file, f"the file is damaged ({error!r})") from None


def _config_from_format_1(stored: dict[str, Any], run: Path) -> dict[str, Any]:
    config = with_targets(_GROUPS | stored, current_target)
    kind = class_name(config["model"][TARGET])
    model = _MODEL_SETTINGS.get(kind, {}) | with_network_settings(config["model"])
    config["model"] = model
    config["data"] = COHORT_SETTINGS.get(class_name(config["data"][TARGET]), {}) | config["data"]
    if kind == "WindowModel" or "window_frames" in (config.get("preprocess") or {}):
        config["preprocess"] = WINDOW_SETTINGS | config["preprocess"]
    if (explain := config.get("explain")) and explain.get("attribution") is None:
        explain["attribution"] = explain.get("gradcam", True) and explain.get("occlusion", True)
    if "augment" in config:
        config["augment"] = _AUGMENT_SETTINGS | config["augment"]
    if stored["model"][TARGET].endswith("ValuesLearner") and not config["loss"].get(TARGET):
        config["loss"] = {TARGET: "torch.nn.HuberLoss"}  # as every regression now stores, whether or not it has a loss
    for selector in (config.get("selector"), model.get("selector")):
        if selector and class_name(selector.get(TARGET)) == "AucSelector":
            selector.setdefault("keep", 1.0)
    for old, new in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
        value = config["trainer"].pop(old, None)
        if config["optimizer"].get(new) is None:
            config["optimizer"][new] = value
    config.setdefault("adaptive", _looks_adaptive(run))
    return config


def _looks_adaptive(path: Path) -> bool:
    """For a stored run that does not say. Optuna leaves its file when it ends, and `search=` shows in folder names."""
    path = path.resolve()
    named = any(re.search(r"(^|_)search-(optimiser|augment|stgcn)", folder.name) for folder in (path, path.parent))
    return named or (path.parent / "optimization_results.yaml").is_file()


def read_folds(run: Path) -> dict[str, Any]:
    """A run's folds.json, in today's format."""
    content, version = read_with_version(run / "folds.json", RUN_FORMAT)
    if version < 2:
        # Its digests of the user's code were of byte code, and cannot be compared with today's.
        content["own_code"] = {}
        content["rules_of_format_1"] = True
        content["earlier_rater_rules"] = int(content["versions"].get("defaults", 1)) < _FAIR_TIES_DEFAULTS
    return content


def upgrade_metrics(metrics: dict[str, Any], run: "RunFolder", scoring: "Scoring") -> dict[str, Any]:
    """If the run was not judged against chance, its intervals and verdicts are worked out anew."""
    if "chance" in metrics:
        return metrics
    summary = without_nan(scoring.summary(run.predictions(), run.baselines()))
    return metrics | summary | {"cautions": [_OUTDATED, *known_faults(run)]}


def known_faults(run: "RunFolder") -> list[str]:
    """A sentence on each since corrected fault that a run's scores suffer from."""
    config, version = read_with_version(run.path / "config.yaml", RUN_FORMAT)
    if version >= 2:
        return []
    model = config["model"]
    faults = []
    is_unranked = "estimator" in model and run.cohort().classes and not (run.path / "ranks.csv").is_file()
    if is_unranked and len(run.folds()) > 1:
        faults.append(_POOLED)
    paired_by_label = model.get("siamese") and "fusion" not in model and run.cohort().name == "manifest"
    if paired_by_label and run.samples().groupby("subject")["target"].nunique().max() > 1:
        faults.append(_PAIRED)
    return faults


def upgrade_checkpoint(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held the parameters of a user's own loss under another name."""
    if checkpoint.get("format_version", 1) < 2:
        state = checkpoint["state_dict"]
        checkpoint["state_dict"] = {re.sub(r"^goal\.", "criterion.", name): value for name, value in state.items()}
    return checkpoint

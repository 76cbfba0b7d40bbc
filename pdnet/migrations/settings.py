"""The classes and settings that earlier formats name, in today's terms."""

from typing import Any

from pdnet.registry import MODULES, TARGET

_RENAMED = {
    "AnglesLearner": "TurnModel",
    "AnglesMethod": "TurnModel",
    "ClassesLearner": "WindowModel",
    "ClassesMethod": "WindowModel",
    "ClassifierLearner": "WindowModel",
    "FeatureClassifier": "ClassicalModel",
    "FeatureLearner": "ClassicalModel",
    "FeatureValuesLearner": "ClassicalModel",
    "FeatureValuesMethod": "ClassicalModel",
    "FeaturesLearner": "ClassicalModel",
    "FeaturesMethod": "ClassicalModel",
    "LiftedAnglesLearner": "PretrainedLifter",
    "LiftedTurns": "PretrainedLifter",
    "LifterLearner": "LifterModel",
    "Lifting": "LifterModel",
    "LiftingLearner": "LifterModel",
    "LiftingMethod": "LifterModel",
    "NetworkClassifier": "WindowModel",
    "TurnAngle": "TurnModel",
    "TurnLearner": "TurnModel",
    "ValuesLearner": "WindowModel",
    "ValuesMethod": "WindowModel",
    "WristsLearner": "WristModel",
    "WristsMethod": "WristModel",
}

# What a stored cohort that lacks one of these settings was read with, by its class.
COHORT_SETTINGS: dict[str, dict[str, Any]] = {
    "FeatureTable": {"subject": "subject", "features": None},
    "GivenRecordings": {"subject": "subject"},
    "Manifest": {"subject": "subject"},
    "Pads": {"covariates": None},
    "RemapTurns": {"squeezed": False, "focal_px": None},
    "UcsfTapping": {"target": "total"},
}
# The same for backbones and lifters.
_NETWORK_SETTINGS: dict[str, dict[str, Any]] = {
    "CTRGCN": {"joint_embedding": False},
    "MLPLifter": {"dropout": 0.1},
    "STGCN": {"kernel": 9, "joint_embedding": False},
    "STGCNPP": {"joint_embedding": False},
    "StridedTransformer": {"width": 256, "hidden": 512, "heads": 8, "layers": 3, "dropout": 0.1},
}
# The same for the preprocessing of windows.
WINDOW_SETTINGS: dict[str, Any] = {
    "dimensions": 2,
    "root": "pelvis",
    "edges": None,
    "pairs": [],
    "up": None,
    "across": None,
    "min_seen": 0.0,
    "unmirror": False,
}


def class_name(target: object) -> str:
    """Today's name of a class of pdnet, from any `_target_` that it has had. It is empty for any other class."""
    if not str(target).startswith(("pdnet.", "pdnet:")):
        return ""
    name = str(target).replace(":", ".").rpartition(".")[2]
    return _RENAMED.get(name, name)


def current_target(target: str) -> str:
    """Today's import path for any `_target_` that a class has had."""
    name = class_name(target)
    return f"{MODULES[name]}.{name}" if name in MODULES else target


def with_network_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored model's settings, in which each backbone and lifter, at any depth, has the defaults of its time."""
    nested = {key: with_network_settings(value) for key, value in stored.items() if isinstance(value, dict)}
    return _NETWORK_SETTINGS.get(class_name(stored.get(TARGET)), {}) | stored | nested

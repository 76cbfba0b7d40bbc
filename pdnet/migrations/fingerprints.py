"""What a cohort's fingerprint is made from.

Only the digest is stored, so it cannot be upgraded. Today's cohort is put into the form that it had in format 1
instead. That also lets `compare` see that an old run and a new one had the same cohort.
"""

from collections.abc import Mapping
from typing import Any

# The settings that came later, by the class that declares them, each with the value that does as format 1 did.
_LATER_SETTINGS: dict[str, dict[str, Any]] = {
    "Cohort": {"covariates": None},
    "LabelledTable": {"subject": "subject"},
    "RemapTurns": {"squeezed": False},
    "SimulatedMotion": {"purposeful": 0.0},
    "VirtualCameras": {"cut_off": 0.0, "lost": 0.0, "side_noise": 0.0},
}


def without_later_settings(source: object, plain: dict[str, Any]) -> dict[str, Any]:
    """The `plain` settings of a cohort or of a part of one, without those that are at their format 1 behaviour."""
    later: dict[str, Any] = {}
    for kind in type(source).__mro__:
        if kind.__module__.startswith("pdnet."):
            later |= _LATER_SETTINGS.get(kind.__name__, {})
    return {
        key: without_later_settings(getattr(source, key, None), value) if isinstance(value, dict) else value
        for key, value in plain.items()
        if key not in later or value != later[key]
    }


def manifest_row_fields(visit: tuple[str | None, ...], reading: Mapping[str, Any]) -> dict[str, str]:
    """The fields of a `Recording` in which a manifest's visit and reading settings enter its fingerprint."""
    settings = ", ".join(f"{key}={value!r}" for key, value in reading.items())
    return {"session": repr(visit), "excluded": "Declared" + f"({settings})"}

"""What of a run may go to a tracker: nothing that names a person or a path."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdnet.datasets.cohort import LOCATIONS
from pdnet.io.files import digest
from pdnet.io.model_folder import shipped_models
from pdnet.registry import TARGET
from pdnet.settings import flattened
from pdnet.training.changes import defining_settings
from pdnet.training.run import RunFolder

_PRIVATE = (
    *("folds.test_subjects", "folds.locked_subjects"),
    *("model.init_from", "model.lifter", "folds_from", "data.video.model", "data.reading.clip"),
    *(f"data.{name}" for name in LOCATIONS),
)
_LEAST_NAME = 3  # characters. A shorter name, such as `1`, is in settings by chance


class Redactor:
    def __init__(self, run: RunFolder) -> None:
        self._config = run.config()
        samples = run.samples()
        self._names = {_spaced(name) for name in (*samples["subject"], *samples["id"]) if len(name) >= _LEAST_NAME}
        self._private = {key for key, value in flattened(self._config).items() if self._is_private(key, value)}

    def _is_private(self, key: str, value: Any) -> bool:
        if key in _PRIVATE or key.startswith("cohorts."):  # each of those holds a cohort's location
            return value is not None and value not in shipped_models()
        if key == "output_dir" or key.endswith(TARGET):
            return False
        # A cohort of the user's own may have any settings, such as the people to leave out.
        if key.startswith("data.") and not str(self._config["data"][TARGET]).startswith("pdnet"):
            return value is not None
        texts = [text for text in (value if isinstance(value, list) else [value]) if isinstance(text, str)]
        return any(self._names_somebody(text) or _is_path(text) for text in texts)

    def _names_somebody(self, text: str) -> bool:
        spaced = _spaced(text)
        return any(name in spaced for name in self._names)

    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in defining_settings(self._config).items() if key not in self._private}

    def reader_settings(self, stored: Mapping[str, Any], prefix: str = "data.") -> dict[str, Any]:
        """A model's, without the private ones."""
        return {
            key: self.reader_settings(value, f"{prefix}{key}.") if isinstance(value, Mapping) else value
            for key, value in stored.items()
            if prefix + key not in self._private
        }

    def name(self, folder: Path) -> str:
        """A run's or a sweep's. pdnet names folders after their settings, so one may show a private setting."""
        name = folder.resolve().name
        shown = [found.start() for key in self._private if (found := re.search(f"(^|_){re.escape(key)}-", name))]
        if not shown and not self._names_somebody(name):
            return name
        start = name[: min(shown)] if shown else ""
        start = start if start and not self._names_somebody(start) else "pdnet"
        return f"{start}-{digest(str(folder.resolve()).encode(errors='replace'))[:6]}"


def _spaced(text: str) -> str:
    """So that a name is found as whole words, whatever separates them."""
    words = re.findall(r"[^\W_]+", text.casefold())
    return f" {' '.join(words)} "


def _is_path(text: str) -> bool:
    """Not a unit such as `m/s2`."""
    return bool(re.match(r"[/~]|\.+[/\\]|\w:[/\\]", text) or re.search(r"[/\\].*\.\w+$", text))

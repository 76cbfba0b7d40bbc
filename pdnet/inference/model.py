"""The model directory: all that prediction needs, wherever it is moved."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdnet import __version__
from pdnet.datasets.cohort import portable
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError, is_light, listed
from pdnet.evaluation.calibration import Calibration
from pdnet.inference.checks import checks_of
from pdnet.inference.method import Method, Weights, read_weights, weights_digest, write_weights
from pdnet.inference.rises import rises_for
from pdnet.io.documents import read_document, write_document
from pdnet.io.files import digest, file_digest, naming
from pdnet.names import TARGET, import_path, path_of, stored_name, with_targets
from pdnet.preprocess.events import Check, Events
from pdnet.preprocess.movement import Movement
from pdnet.settings import build, flattened, parse, to_plain

FORMAT_VERSION = 3
SHIPPED = Path(__file__).parent / "shipped"
DESCRIPTION, WEIGHTS, CARD, ONNX = "model.json", "weights.safetensors", "README.md", "model.onnx"
RAW = "raw.onnx"
EXAMPLE_SUFFIX = ".example.json"  # of the file beside an export
CHECKED = "checked.csv"  # a final model's predictions, when it is fitted again in each fold
FINAL = "final"  # the folder of a run's final model
LABEL = "label"
_STRAY_SHARE = 0.01


@dataclass(frozen=True)
class TrainedModel:
    """A fold ensemble, or a `final` model: one that was fitted on all its cohort, of whom nobody can test it.

    reader: the `_target_` of the training cohort, tried first on a folder to predict.
    seen: digests of the training recordings, so that predicting one of them can be flagged.
    ranges: the lowest and highest of each of the method's `traits` and `movement` in training, and of a numeric LABEL.
    reader_settings: the training cohort's settings, without its paths.
    inherited: digests of other recordings, which trained a network that this one started from.
    probe: for a model with a user's own class, what it answered to a made-up input when it was trained.
    folder: the model directory that it was read from.
    revision: that of its preparer when it was stored; None for today's.
    rise_s: when a rise from a chair starts in its training clips, if they hold one.
    corrected_readers: false if it was stored before cohorts had `corrections`, and keeps its answers on their folders.
    """

    method: Method
    members: list[Weights]
    cohort: CohortInfo
    reader: str
    seen: frozenset[str]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    reader_settings: dict[str, Any] = field(default_factory=dict)
    inherited: frozenset[str] = frozenset()
    probe: tuple[float, ...] = ()
    folder: Path | None = field(default=None, compare=False)
    revision: int | None = field(default=None, compare=False)
    calibration: Calibration | None = None
    final: bool = False
    rise_s: float | None = None
    corrected_readers: bool = True

    def events(self) -> Events | None:
        """What its training clips were trimmed to, if anything."""
        return self.method.events(self.ranges) or rises_for(self.method.preprocess, self.cohort, self.rise_s)

    def checks(self, found: Movement) -> list[Check]:
        """Whether recordings with this `movement` hold the one that the model knows."""
        return checks_of(found, self.ranges, self.events(), getattr(self.method.preprocess, "passes", False))

    @property
    def holds_training_rows(self) -> bool:
        return self.method.holds_training_rows(self.members)

    def description(self) -> dict[str, Any]:
        method = {"_target_": path_of(type(self.method))} | to_plain(self.method)
        return {
            "pdnet": __version__,
            "method": with_targets(method, stored_name),
            "members": len(self.members),
            "cohort": to_plain(self.cohort),
            "reader": stored_name(self.reader),
            "reader_settings": _without_paths(self.reader_settings),
            "seen": sorted(self.seen),
            "inherited": sorted(self.inherited),
            "ranges": self.ranges,
            "probe": self.probe,
            "revision": self.revision or self.method.preprocess.revision,
            "calibration": self.calibration and to_plain(self.calibration),
            "final": self.final,
            "rise_s": self.rise_s,
            "corrected_readers": self.corrected_readers,
        }

    def identity(self) -> str:
        """A digest of its method and weights."""
        return digest(repr(self.method).encode(), *(weights_digest(member).encode() for member in self.members))

    def save(self, folder: Path) -> None:
        flat = {f"{index}/{name}": value for index, member in enumerate(self.members) for name, value in member.items()}
        write_weights(folder / WEIGHTS, flat)
        write_document(folder / DESCRIPTION, self.description(), FORMAT_VERSION)

    @classmethod
    def described(cls, content: dict[str, Any], members: list[Weights]) -> "TrainedModel":
        try:
            return cls(
                build(with_targets(content["method"], import_path), Method, "method"),
                members,
                parse(CohortInfo, content["cohort"], "cohort"),
                import_path(content["reader"]),
                frozenset(content["seen"]),
                {name: (float(low), float(high)) for name, (low, high) in content.get("ranges", {}).items()},
                dict(content.get("reader_settings", {})),
                frozenset(content.get("inherited", ())),
                tuple(map(float, content.get("probe", ()))),
                revision=int(content.get("revision", 1)),
                calibration=content.get("calibration") and parse(Calibration, content["calibration"], "calibration"),
                final=bool(content.get("final")),
                rise_s=_seconds(content.get("rise_s")),
                corrected_readers=bool(content.get("corrected_readers")),
            )
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise PdnetError(f"the file is damaged ({error!r})") from None

    @classmethod
    def load(cls, path: Path) -> "TrainedModel":
        """`path` is a model directory or its run, or else the name of a model that comes with pdnet."""
        model = cls.read(path)
        if is_light():  # it runs the export, and never a user's classes
            return model
        if model.probe and not np.allclose(model.method.probe(model.members), model.probe, rtol=1e-3, atol=1e-4):
            raise PdnetError(
                f"{path} answers otherwise than when it was trained, so the code of its own classes has changed. "
                "Restore that code, use an earlier ONNX export, or train again with overwrite=true."
            )
        return model

    @classmethod
    def read(cls, path: Path) -> "TrainedModel":
        """Its files alone, without running it."""
        folder = model_folder(path)
        content = read_document(folder / DESCRIPTION, FORMAT_VERSION)
        if "reader_settings" not in content:
            content["reader_settings"] = _settings_in_run(folder, content.get("reader"))
        members: dict[str, Weights] = {}
        for key, value in read_weights(folder / WEIGHTS).items():
            member, _, name = key.partition("/")
            members.setdefault(member, {})[name] = value
        with naming(folder / DESCRIPTION):
            if set(members) != set(map(str, range(len(members)))) or len(members) != content.get("members"):
                raise PdnetError(f"it does not describe the {len(members)} members of {WEIGHTS}")
            model = cls.described(content, [members[str(index)] for index in range(len(members))])
        return replace(model, folder=folder.absolute())


def _without_paths(settings: dict[str, Any]) -> dict[str, Any]:
    """Where a manifest's pose model lay is of no use on another machine, and may name somebody."""
    video = settings.get("video")
    return settings | {"video": video | {"model": None}} if isinstance(video, dict) else settings


def _seconds(stored: Any) -> float | None:
    if stored is not None and not 0 <= stored < np.inf:
        raise ValueError(f"{stored} is no time")
    return stored


def ranges_of(method: Method, samples: Samples) -> dict[str, tuple[float, float]]:
    """Those of the movement and the label leave out the extremes, since a few strays would let any other pass."""
    traits = method.traits(samples).dropna(axis=1, how="all")
    movement = method.movement(samples)
    if method.scoring.numeric:
        movement[LABEL] = pd.to_numeric(samples.table["target"], errors="coerce")
        movement = movement.dropna(axis=1, how="all")
    lows = movement.quantile(_STRAY_SHARE, interpolation="lower")
    highs = movement.quantile(1 - _STRAY_SHARE, interpolation="higher")
    ranges = {name: (float(lows[name]), float(highs[name])) for name in movement}
    return ranges | {name: (float(traits[name].min()), float(traits[name].max())) for name in traits}


def weights_digests(models: Iterable[Path]) -> list[str]:
    return [file_digest(model_folder(path) / WEIGHTS) for path in models]


def probe_of(method: Method, members: list[Weights]) -> tuple[float, ...]:
    """Nothing for a model of pdnet's own classes, or for one whose answers are random."""
    targets = [value for key, value in flattened(to_plain(method)).items() if key.endswith(TARGET)]
    if all(import_path(target).startswith("pdnet.") for target in targets):
        return ()
    first, second = method.probe(members), method.probe(members)
    return first if first == second else ()


def _settings_in_run(folder: Path, reader: object) -> dict[str, Any]:
    """For a model.json that holds no settings of its reader: those of the run around it, if there is one."""
    with suppress(PdnetError, KeyError):
        data = read_document(folder.resolve().parent / "config.yaml", FORMAT_VERSION)["data"]
        if data["_target_"] == import_path(str(reader)):
            return portable(data)
    return {}


def read_method(path: Path) -> Method:
    """A stored model without its weights."""
    file = model_folder(path) / DESCRIPTION
    with naming(file):
        return TrainedModel.described(read_document(file, FORMAT_VERSION), []).method


def model_folder(path: Path) -> Path:
    for folder in (path, path / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    if str(path) in shipped_models():
        return SHIPPED / path
    if (path / "folds.json").is_file():
        raise PdnetError(f"the run {path} is not finished; run its training command again to finish it")
    raise PdnetError(
        f"{path} is not a run or a model directory: it has no {DESCRIPTION}. "
        f"The models that come with pdnet are {listed(shipped_models())}."
    )


def run_around(folder: Path) -> Path | None:
    """The run whose fold ensemble is in this model directory."""
    run = folder.resolve().parent
    return run if (run / "model").resolve() == folder.resolve() and (run / "folds.json").is_file() else None


def shipped_models() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{DESCRIPTION}"))

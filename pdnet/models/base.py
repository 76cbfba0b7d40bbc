"""The base of all models, and the folder in which one is stored."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import pydantic

from pdnet import __version__
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import CohortInfo, Samples
from pdnet.errors import PdnetError, is_light, listed
from pdnet.evaluation.calibration import Adaptation, Calibration
from pdnet.evaluation.retest import Repeats
from pdnet.io.documents import write_document
from pdnet.io.files import FileError, digest, file_errors
from pdnet.io.model_folder import (
    DESCRIPTION,
    WEIGHTS,
    Weights,
    model_folder,
    read_weights,
    weights_digest,
    write_weights,
)
from pdnet.migrations.models import MODEL_FORMAT, read_description
from pdnet.models.encoders import ENCODER_PARTS, Encoder
from pdnet.registry import TARGET, import_path, path_of, resolve, stored_name, with_targets
from pdnet.settings import NonNegative, build, flattened, in_words, settings, to_plain
from pdnet.tasks.angles import TurningAngle
from pdnet.tasks.base import Task
from pdnet.training.changes import code_digests, edited_code
from pdnet.training.member import Fitted, Hardware, Member
from pdnet.training.options import ModelConfig
from pdnet.transforms.base import Preparer

if TYPE_CHECKING:
    from onnx import ModelProto

log = logging.getLogger(__name__)

Config = TypeVar("Config", bound=ModelConfig)
# The ensemble as a function, from a batch to its outputs. It may be the model's own or its ONNX export.
Runner = Callable[[np.ndarray], list[np.ndarray]]
Ranges = dict[str, tuple[float, float]]

BATCH = 64  # examples that a network is given at once, outside training
PART = 1024  # windows that are read into memory at once for prediction
MISSING = "share of missing keypoints"
LABEL = "label"  # the name under which `ranges` holds the training angles
_OUTLIER_SHARE = 0.01  # of the training recordings, at each end of a range
_LEAST_MARGIN = 0.1  # in the unit of the statistic
_UNTRAINED = CohortInfo(name="", classes=(), ordered=False, simulated=False, credit="", fingerprint="")


@dataclass(frozen=True)
class ModelInput:
    """An ensemble's input. The parallel arrays `row` and `sample` say which rows of `values` count for which sample."""

    values: np.ndarray
    row: np.ndarray
    sample: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, sample: np.ndarray | None = None) -> "ModelInput":
        """Each row counts for one `sample`, by default that of its own number."""
        rows = np.arange(len(values))
        return cls(values, rows, rows if sample is None else sample)


@settings
class Model(ABC, Generic[Config]):
    """What predicts a `task` from recordings that went through `preprocess`. It is `model._target_` in a config.

    A subclass adds the fields that describe its architecture. A trained model is an ensemble with a member or more
    from each fold, and also has these:

    members: each member's weights. A model from an ONNX export has none.
    cohort: the one that it was trained on.
    reader: that cohort's `_target_`, which is tried first on a folder to predict.
    reader_settings: that cohort's settings, without its paths.
    seen: digests of the training recordings, so that predicting one of them can be flagged.
    inherited: digests of other recordings, which trained a network that this one started from, or whose labels
        adapted this one.
    pretrained_on: digests of the recordings that it, or a network that it started from, saw without their labels.
    ranges: the lowest and the highest of each of `input_statistics` and `movement` in training.
    probe: for a model with a user's own class, what it answered to a made-up input when it was trained.
    own_code: a digest of each such class's source then, by its `_target_`.
    revision: that of its preprocessing when it was stored.
    calibration: its mistakes on held-out people, for conformal prediction.
    final: it was fitted on all its cohort, of whom nobody can therefore test it.
    rise_s: when a rise from a chair starts in its training clips, if they hold one.
    centres: for a network, each member's mean output over its cohort's people, before any softmax.
    adaptation: how it was adapted to a new site, if it was.
    folder: where it was read from.
    """

    config_class: ClassVar[type[ModelConfig]]
    cross_validates: ClassVar[bool] = False  # whether `fit` pools a member's people, and predicts each of them held out
    is_supervised: ClassVar[bool] = True  # or else it only gives features, and its folds need no test people

    task: pydantic.InstanceOf[Task]
    preprocess: Preparer
    given_config: Any = field(default=None, compare=False, repr=False)

    members: Sequence[Weights] = field(default=(), compare=False, repr=False)
    cohort: CohortInfo = field(default=_UNTRAINED, repr=False)
    reader: str = field(default="", repr=False)
    reader_settings: dict[str, Any] = field(default_factory=dict, repr=False)
    seen: frozenset[str] = field(default=frozenset(), repr=False)
    inherited: frozenset[str] = field(default=frozenset(), repr=False)
    pretrained_on: frozenset[str] = field(default=frozenset(), repr=False)
    ranges: Ranges = field(default_factory=dict, repr=False)
    probe: tuple[float, ...] = field(default=(), repr=False)
    own_code: dict[str, str] = field(default_factory=dict, repr=False)
    revision: int | None = field(default=None, compare=False, repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    final: bool = field(default=False, repr=False)
    rise_s: NonNegative | None = field(default=None, repr=False)
    centres: tuple[tuple[float, ...], ...] = field(default=(), compare=False, repr=False)
    adaptation: Adaptation | None = field(default=None, repr=False)
    folder: Path | None = field(default=None, compare=False, repr=False)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.task.classes

    @abstractmethod
    def describe(self) -> str:
        """A few words for reports."""

    # From a config

    @classmethod
    @abstractmethod
    def suits(cls, task: Task) -> bool: ...

    @classmethod
    def kind_for(cls, given: dict[str, Any]) -> type["Model[Any]"]:
        """The class that trains the `model` config group, which names this one."""
        return cls

    @classmethod
    def settings_for(cls, given: dict[str, Any], task: Task) -> dict[str, Any]:
        """The `model` config group, with whatever follows from the task. The run stores it in this form."""
        return given

    @classmethod
    @abstractmethod
    def from_config(cls, config: Config, task: Task, cohort: Cohort) -> Self:
        """The untrained model, with `config` as its `given_config`."""

    @property
    def config(self) -> Config:
        """The settings that `fit` needs. They are stored with the run, and not with the model."""
        if self.given_config is None:
            raise PdnetError("a stored model has no training settings; pdnet.train(run.config) trains it again")
        return self.given_config

    # Training

    @abstractmethod
    def fit(self, member: Member) -> Fitted:
        """Train one member of the ensemble."""

    @classmethod
    def fit_together(cls, heads: Sequence[tuple[Self, Member]]) -> list[Fitted]:
        """Train one member for each of several labels. A kind that `shares_encoder` overrides this.

        The models differ only in their task, and each `Member` has the samples with that label, of the same people.
        """
        return [model.fit(member) for model, member in heads]

    @property
    def shares_encoder(self) -> bool:
        """Whether `fit_together` lets each label shape the weights that predict the others."""
        return False

    @property
    def trains_on_validation(self) -> bool:
        """Whether a member's stored weights have learnt from its validation people too."""
        return self.cross_validates

    def check(self) -> None:
        """Raise PdnetError for whatever would fail once training has begun."""

    def cautions(self, samples: Samples) -> list[tuple[str, str]]:
        """A recording's id and a warning, for each that this model may get wrong through no fault of its own."""
        return []

    def precompute(self, members: Iterable[Member]) -> None:
        """Do the work that members would otherwise each repeat, before any is fitted. It is given one of each fold."""

    def hardware(self) -> Hardware:
        return Hardware()

    @property
    def groups_read(self) -> tuple[str, ...]:
        """The config groups that make a difference to it."""
        return self.config.groups

    @property
    def sources(self) -> tuple[Path, ...]:
        """The stored models whose weights it starts from."""
        return ()

    def encoder(self) -> Encoder | None:
        """The part of it that can be `model.init_from`, if it has one."""
        return None

    @property
    def encoder_name(self) -> str:
        """A few words for that part."""
        return self.describe()

    def encoder_weights(self, weights: Weights) -> Weights:
        """That part of a member's weights, under the names that a network on windows has for them."""
        return {name: value for name, value in weights.items() if name.startswith(ENCODER_PARTS)}

    def final_member(self, member: Member, history: pd.DataFrame) -> Member | None:
        """The member with which `fit` learns from its validation people too, or None if it cannot do without them.

        history: that of the members whose choices it is to follow.
        """
        return None

    def trained(self, members: Sequence[Weights], samples: Samples) -> Self:
        """The model with these members, and with what it keeps of the samples that trained them."""
        model = replace(self, members=members, seen=frozenset(samples.table["digest"]), ranges=self.ranges_in(samples))
        own_code = code_digests(model.architecture(), trusted=False)
        return replace(model, probe=model._repeatable_probe(), own_code=own_code)

    def ranges_in(self, samples: Samples) -> Ranges:
        """The `ranges` of these samples. Those of the movement and label leave out a few outliers at each end."""
        statistics = self.input_statistics(samples).dropna(axis=1, how="all")
        movement = self.movement(samples)
        if isinstance(self.task, TurningAngle):
            movement[LABEL] = pd.to_numeric(samples.table["target"], errors="coerce")
            movement = movement.dropna(axis=1, how="all")
        lows = movement.quantile(_OUTLIER_SHARE, interpolation="lower")
        highs = movement.quantile(1 - _OUTLIER_SHARE, interpolation="higher")
        ranges = {name: (float(lows[name]), float(highs[name])) for name in movement}
        return ranges | {name: (float(values.min()), float(values.max())) for name, values in statistics.items()}

    def _repeatable_probe(self) -> tuple[float, ...]:
        """Nothing for a model of pdnet's own classes, or for one whose answers are random."""
        targets = [value for key, value in flattened(self.architecture()).items() if key.endswith(TARGET)]
        if all(import_path(target).startswith("pdnet.") for target in targets):
            return ()
        answers = self.probe_answers()
        return answers if answers == self.probe_answers() else ()

    def repeats(self, tested: pd.DataFrame, samples: pd.DataFrame) -> Repeats:
        """Of its score of severity. A Siamese network predicts a session's recordings together."""
        return Repeats.of_scores(self.task, tested, samples, paired=getattr(self, "siamese", False))

    def calibrate(self, tested: pd.DataFrame, validated: pd.DataFrame, samples: pd.DataFrame) -> Calibration:
        """All that it stores of its held-out people. The tables are as predictions, validation and samples.csv."""
        retest = self.repeats(tested, samples).retest() if self.task.measures_severity else None
        if retest and getattr(self.preprocess, "max_windows", None) != 1:
            retest = replace(retest, duration_s=round(float(samples["duration_s"].median()), 1))
        return replace(Calibration.of(self.task, tested, validated), retest=retest)

    # Prediction

    def predict(self, samples: Samples) -> pd.DataFrame:
        """`prediction` and the task's further columns, a row per sample."""
        return self.predict_with(samples, self.runner())

    def tester(self) -> Callable[[Samples], pd.DataFrame]:
        """`predict` as a function, for any number of parts of a cohort that went through `load_samples`."""
        return partial(self.predict_with, run=self.runner())

    @abstractmethod
    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """`predict`, where `run` is the `runner` or its export."""

    @abstractmethod
    def runner(self) -> Runner:
        """The ensemble as a function. A network runs on the chosen `device`."""

    @abstractmethod
    def to_onnx(self) -> "ModelProto":
        """The same function in ONNX."""

    @abstractmethod
    def model_input(self, samples: Samples) -> ModelInput:
        """Everything that `predict_with` gives to `run`."""

    @abstractmethod
    def example_input(self, batch: int) -> np.ndarray:
        """A made-up input of this batch size, which is the same every time."""

    def probe_answers(self) -> tuple[float, ...]:
        """A few outputs for a made-up input, by which a change in a user's code shows."""
        return ()

    def holds_training_rows(self) -> bool:
        """Whether its training people's features can be read back from its weights."""
        return False

    # What tells that a recording is unlike those of training

    def movement(self, samples: Samples) -> pd.DataFrame:
        """A row per sample of the numbers that describe a movement, if the model reads keypoints."""
        return pd.DataFrame(index=samples.table.index)

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        """A row per sample of other numbers whose range in training is kept."""
        return pd.DataFrame({MISSING: samples.table["missing_share"]})

    def margin(self, statistic: str, width: float) -> float:
        """How far one of those may lie beyond its range in training, which has this width."""
        return max(width / 2, _LEAST_MARGIN)

    # Storage

    def architecture(self) -> dict[str, Any]:
        """The model and its task as plain values, without anything that training gave it."""
        common = {entry.name for entry in fields(Model)} - {"preprocess"}
        model = pydantic.TypeAdapter(type(self)).dump_python(self, mode="json", exclude=common)
        described = {
            "model": {TARGET: path_of(type(self))} | model,
            "task": {TARGET: path_of(type(self.task))} | to_plain(self.task),
        }
        return with_targets(described, stored_name)

    def description(self) -> dict[str, Any]:
        """The content of model.json."""
        return {
            "pdnet": __version__,
            **self.architecture(),
            "members": len(self.members),
            "cohort": to_plain(self.cohort),
            "reader": stored_name(self.reader),
            "reader_settings": _without_paths(self.reader_settings),
            "seen": sorted(self.seen),
            "inherited": sorted(self.inherited),
            "pretrained_on": sorted(self.pretrained_on),
            "ranges": self.ranges,
            "probe": self.probe,
            "own_code": self.own_code,
            "revision": self.revision or self.preprocess.revision,
            "calibration": self.calibration and to_plain(self.calibration),
            "final": self.final,
            "rise_s": self.rise_s,
            "centres": self.centres,
            "adaptation": self.adaptation and to_plain(self.adaptation),
        }

    def identity(self) -> str:
        """A digest of its weights."""
        return digest(*(weights_digest(member).encode() for member in self.members))

    def save(self, folder: Path) -> None:
        flat = {f"{index}/{name}": value for index, member in enumerate(self.members) for name, value in member.items()}
        write_weights(folder / WEIGHTS, flat)
        write_document(folder / DESCRIPTION, self.description(), MODEL_FORMAT)

    @staticmethod
    def load(path: Path) -> "Model[Any]":
        """`path` is a model folder or its run, or else the name of a model that comes with pdnet."""
        model = Model.read(path)
        if is_light():  # it runs the export, and never a user's classes
            return model
        if model.probe and not _all_close(model.probe_answers(), model.probe):
            raise PdnetError(
                f"{path} answers otherwise than when it was trained, so the code of its own classes has changed. "
                "Restore that code, use an earlier ONNX export, or train again with overwrite=true."
            )
        if model.own_code and (edited := edited_code(model.own_code, model.architecture(), trusted=False)):
            log.warning("Warning: %s has been edited since %s was trained, so answers may differ", listed(edited), path)
        return model

    @staticmethod
    def read(path: Path, *, weights: bool = True) -> "Model[Any]":
        """Its files alone, without running it."""
        folder = model_folder(path)
        content = read_description(folder)
        with file_errors(folder / DESCRIPTION):
            model = replace(Model.from_description(content), folder=folder.absolute())
        if not weights:
            return model
        members: dict[str, Weights] = {}
        for key, value in read_weights(folder / WEIGHTS).items():
            member, _, name = key.partition("/")
            members.setdefault(member, {})[name] = value
        if set(members) != set(map(str, range(len(members)))) or len(members) != content.get("members"):
            raise FileError(folder / DESCRIPTION, f"it does not describe the {len(members)} members of {WEIGHTS}")
        return replace(model, members=[members[str(index)] for index in range(len(members))])

    @staticmethod
    def from_description(content: dict[str, Any]) -> "Model[Any]":
        """The model without its weights."""
        try:
            content = with_targets(content, import_path)
            task_type = resolve(content["task"].pop(TARGET), Task, "task")
            task = pydantic.TypeAdapter(task_type).validate_python(content["task"])
            kept = {key: value for key, value in content.items() if key not in ("pdnet", "model", "task", "members")}
            kept |= {"cohort": content["cohort"], "reader": import_path(content["reader"])}
            return build(content["model"], Model, "model", task=task, **kept)
        except pydantic.ValidationError as error:
            raise PdnetError(f"the file is damaged ({in_words(error, 'task')})") from None
        except (KeyError, TypeError, AttributeError) as error:
            raise PdnetError(f"the file is damaged ({error!r})") from None


def _all_close(found: Sequence[float], stored: Sequence[float]) -> bool:
    return len(found) == len(stored) and np.allclose(found, stored, rtol=1e-3, atol=1e-4)


def _without_paths(settings: dict[str, Any]) -> dict[str, Any]:
    """Where a manifest's pose model lay is of no use on another machine, and may name somebody."""
    video = settings.get("video")
    return settings | {"video": video | {"model": None}} if isinstance(video, dict) else settings


def in_batches(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return np.concatenate([function(rows[start : start + BATCH]) for start in range(0, len(rows), BATCH)])

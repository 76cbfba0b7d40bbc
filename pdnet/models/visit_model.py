"""An ordinary model for each activity of a visit, under one head."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import VISIT, ByActivity, as_visits
from pdnet.errors import PdnetError, listed
from pdnet.io.model_folder import Weights
from pdnet.models.base import Model, ModelInput, Ranges, Runner
from pdnet.models.classical_model import AnyFeatures
from pdnet.models.fusion import Fusion
from pdnet.models.member_outputs import has_linear_output
from pdnet.models.visit_graph import Feed, feed_of, shares_of, visit_graph, visit_runner
from pdnet.models.visit_training import answers_of, fit_visits, member_for, own_weights
from pdnet.settings import build, settings, to_plain
from pdnet.tasks.base import Task
from pdnet.tasks.classification import Classification
from pdnet.tasks.regression import Regression
from pdnet.training.member import Fitted, Hardware, Member
from pdnet.training.options import ModelConfig
from pdnet.transforms.pipeline import Preprocessing

if TYPE_CHECKING:
    from onnx import ModelProto


@settings
class VisitPreprocessing(ByActivity):
    activities: dict[str, Preprocessing | AnyFeatures]


@settings
class VisitConfig(ModelConfig):
    """Each activity's kind of model, and its settings."""

    activities: dict[str, tuple[Any, Any]]

    def check(self) -> None:
        for _, config in self.activities.values():
            config.check()


@settings
class KeptOfActivity:
    """What an activity's own model keeps of its training recordings, as `Model` describes them.

    influence: how far it moves the joined answer, times the share of the training visits that had it.
    """

    seen: tuple[str, ...]
    ranges: Ranges
    influence: float = 0.0


@settings
class VisitModel(Model[VisitConfig]):
    """activities: the architecture of each activity's own model, without its preprocessing.
    kept: for each activity that a member has learnt.

    A member holds the weights of each activity's model under `ACTIVITY/`, and its `Fusion`.
    """

    config_class: ClassVar[type[VisitConfig]] = VisitConfig

    preprocess: VisitPreprocessing
    activities: dict[str, dict[str, Any]]
    kept: dict[str, KeptOfActivity] = field(default_factory=dict, repr=False)

    @cached_property
    def parts(self) -> dict[str, Model[Any]]:
        """Each activity's own model, with the members that have learnt that activity."""
        found = {}
        for name, spec in self.activities.items():
            kept = self.kept.get(name, KeptOfActivity(seen=(), ranges={}))
            found[name] = build(
                spec,
                Model,
                f"activities.{name}",
                task=self.task,
                preprocess=self.preprocess.activities.get(name),
                given_config=self.given_config and self.given_config.activities[name][1],
                members=[own for member in self.members if (own := own_weights(member, name))],
                cohort=self.cohort,
                seen=frozenset(kept.seen),
                ranges=kept.ranges,
            )
        return found

    @property
    def _any_part(self) -> Model[Any]:
        """They are all of one kind, and differ only in what they read."""
        return next(iter(self.parts.values()))

    @property
    def learnt(self) -> dict[str, Model[Any]]:
        """The `parts` that can answer. An ONNX export has no members, and knows them by what it `kept`."""
        return {
            name: part for name, part in self.parts.items() if (part.members if self.members else name in self.kept)
        }

    @property
    def fusion(self) -> Fusion:
        return Fusion.of(self.members)

    def full_weights(self) -> np.ndarray:
        """[activity]: the head's weights for a visit that has every activity."""
        return self.fusion.weights(np.isin(list(self.parts), list(self.learnt)))

    def describe(self) -> str:
        kinds = {name: part.describe() for name, part in self.parts.items()}
        if len(set(kinds.values())) == 1:
            return f"{self._any_part.describe()}, for visits of {listed(kinds)}"
        return f"{self._any_part.describe().partition(' on ')[0]} for visits of {listed(kinds)}"

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        """Not a task that decodes in its own way, since the head joins the outputs before they are decoded."""
        is_plain = has_linear_output(task) and type(task).table in (Classification.table, Regression.table)
        return is_plain and task.name in (Classification.name, Regression.name)

    @classmethod
    def from_config(cls, config: VisitConfig, task: Task, cohort: Cohort) -> Self:
        parts = {}
        for name, (kind, own) in config.activities.items():
            try:
                parts[name] = kind.from_config(own, task, cohort)
            except PdnetError as error:
                raise PdnetError(f"{name} (which +activities.{name}=null leaves out): {error}") from None
        if any(part.task.aggregate == "vote" for part in parts.values()):
            raise PdnetError("a visit's activities are joined by their probabilities; choose model.aggregate=mean")
        specs = {name: part.architecture()["model"] for name, part in parts.items()}
        return cls(
            task=task,
            preprocess=VisitPreprocessing(activities={name: part.preprocess for name, part in parts.items()}),
            activities={name: {k: v for k, v in spec.items() if k != "preprocess"} for name, spec in specs.items()},
            given_config=config,
        )

    def fit(self, member: Member) -> Fitted:
        return self.fit_together([(self, member)])[0]

    @classmethod
    def fit_together(cls, heads: Sequence[tuple[Self, Member]]) -> list[Fitted]:
        return fit_visits([(model.parts, member) for model, member in heads])

    @property
    def cross_validates(self) -> bool:  # type: ignore[override]
        return self._any_part.cross_validates

    @property
    def trains_on_validation(self) -> bool:
        return self._any_part.trains_on_validation

    @property
    def shares_encoder(self) -> bool:
        return self._any_part.shares_encoder

    def check(self) -> None:
        for part in self.parts.values():
            part.check()

    def cautions(self, samples: Samples) -> list[tuple[str, str]]:
        """An activity with no usable recording at all is refused, since its settings are likely to be wrong."""
        found = []
        for name, part in self.parts.items():
            if (own := as_visits(samples).activity(name)) is None:
                notes = samples.notes[samples.notes["reason"].str.startswith(f"{name}: ")]
                example = "".join(f" {row.id}, {row.reason}." for row in notes.head(1).itertuples())
                group = "preprocess" if isinstance(part.preprocess, Preprocessing) else "features"
                raise PdnetError(
                    f"no labelled recording of {name} is usable.{example} Choose how it is read with "
                    f"+activities.{name}.{group}=NAME, or leave it out with +activities.{name}=null"
                )
            found += part.cautions(own)
        return found

    def precompute(self, members: Iterable[Member]) -> None:
        members = list(members)
        for name, part in self.parts.items():
            part.precompute(own for member in members if (own := member_for(member, name)))

    def hardware(self) -> Hardware:
        return self._any_part.hardware()

    @property
    def groups_read(self) -> tuple[str, ...]:
        return self._any_part.groups_read

    @property
    def sources(self) -> tuple[Path, ...]:
        return self._any_part.sources

    def final_member(self, member: Member, history: pd.DataFrame) -> Member | None:
        """The head needs held-out answers, which a network gives only for validation people."""
        return member if self.cross_validates else None

    def trained(self, members: Sequence[Weights], samples: Samples) -> Self:
        whole = replace(self, members=members)
        kept = {}
        for name, influence in zip(self.parts, whole.full_weights() * whole.fusion.spreads, strict=True):
            if name in whole.learnt and (own := as_visits(samples).activity(name)):
                kept[name] = KeptOfActivity(
                    seen=tuple(sorted(set(own.table["digest"]))),
                    ranges=whole.learnt[name].ranges_in(own),
                    influence=float(influence * own.table[VISIT].nunique() / len(samples.table)),
                )
        seen = frozenset(each for own in kept.values() for each in own.seen)
        return replace(super().trained(members, samples), kept=kept, seen=seen)

    # Prediction

    def answers(self, samples: Samples) -> np.ndarray:
        """[visit, activity, output]: the mean answer of each activity's own model, or NaN where it has none."""
        return answers_of(as_visits(samples), self.parts, self._testers())

    def _testers(self) -> dict[str, Callable[[Samples], pd.DataFrame]]:
        return {name: part.tester() for name, part in self.learnt.items()}

    def tester(self) -> Callable[[Samples], pd.DataFrame]:
        testers = self._testers()
        fusion = self.fusion
        return lambda samples: self.task.predictions(fusion(answers_of(as_visits(samples), self.parts, testers)))

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        """`run` takes one visit at a time, as a `Feed`."""
        visits = as_visits(samples)
        feeds: Iterable[Any] = (feed_of(self.learnt, as_visits(visits.at(row))) for row in visits.sample[:, None])
        return self.task.predictions(np.concatenate([run(feed)[0] for feed in feeds]).astype(float))

    def runner(self) -> Runner:
        return visit_runner(list(self.parts), self.learnt, self.fusion)  # type: ignore[return-value]

    def to_onnx(self) -> "ModelProto":
        return visit_graph(list(self.parts), self.learnt, self.fusion, self.task.output_names[0])

    def model_input(self, samples: Samples) -> ModelInput:
        raise PdnetError("a model of visits has an input for each activity, which cannot be given as one batch")

    def example_input(self, batch: int) -> Feed:  # type: ignore[override]
        """A visit with `batch` examples of each activity. With only one example, its first activity is missing."""
        feed: Feed = {}
        for place, (name, part) in enumerate(self.learnt.items()):
            is_missing = batch == 1 and place == 0 and len(self.learnt) > 1
            shares = np.arange(1, batch + 1, dtype=np.float32) * (not is_missing)
            feed |= {name: part.example_input(batch), shares_of(name): shares}
        return feed

    def probe_answers(self) -> tuple[float, ...]:
        return tuple(answer for part in self.learnt.values() for answer in part.probe_answers())

    def holds_training_rows(self) -> bool:
        return any(part.holds_training_rows() for part in self.learnt.values())

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        """Each activity's own model judges its recordings."""
        return pd.DataFrame({"visits": 1}, index=samples.table.index)

    def ranges_in(self, samples: Samples) -> Ranges:
        return {}

    # Storage

    def architecture(self) -> dict[str, Any]:
        described = super().architecture()
        del described["model"]["kept"]
        return described

    def description(self) -> dict[str, Any]:
        described = super().description()
        described["model"]["kept"] = {name: to_plain(own) for name, own in self.kept.items()}
        return described

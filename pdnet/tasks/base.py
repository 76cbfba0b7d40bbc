"""All that the workflows ask of a task, and how they find the right one."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure

from pdnet.datasets.cache import load_samples
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples
from pdnet.datasets.simulator.examples import example_for
from pdnet.errors import PdnetError, listed
from pdnet.explain.networks import Explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import attribute_run
from pdnet.inference.method import Method
from pdnet.inference.model import TrainedModel
from pdnet.names import subclasses_in
from pdnet.preprocess.base import Preparer
from pdnet.report.attributions import add_attributions
from pdnet.report.heatmaps import Draft
from pdnet.skeleton import PoseSequence
from pdnet.workers import WorkerError

log = logging.getLogger(__name__)


class Task(ABC):
    """Its learners fit its `methods`, and each method has its scoring.

    name: its value of `data.task`. A task that only brings other models for another's labels has none.
    models: the models that suit that name, as advice in a message.
    baseline_notes: a sentence for the report on each baseline.
    own_explain_files: what it writes into RUN/explain/ beyond the usual heatmaps.
    """

    name: ClassVar[str]
    models: ClassVar[str]
    methods: ClassVar[tuple[type[Method], ...]]
    own_explain_files: ClassVar[tuple[str, ...]] = ()
    baseline_notes: ClassVar[Mapping[str, str]] = {
        "shortcut": "The shortcut baseline sees no joint: only duration, frame rate, size in the picture and the share "
        "of missing joints. When it scores well, the labels may go with how people were recorded, and the model may be "
        "using that too.",
        "shortcut_without_duration": "A slow movement takes longer, so it is also scored without duration.",
        "posture": "The posture baseline is a linear model of each joint's mean position. The movement baseline adds "
        "how far each joint moves.",
        "band_powers": "The band powers baseline is a linear model of each task's power in five bands, at both wrists.",
        "movement_forest": "The movement forest is a forest of decision trees on the movement baseline's numbers.",
        "band_powers_forest": "The band powers forest is a forest of decision trees on the same powers.",
        "covariates": "The covariates baseline is a linear model of facts about the people, which the model never "
        "sees; Subgroups lists them. When it scores well, the model may be telling those apart and not the disease.",
    }

    def configure(self, config: dict[str, Any]) -> dict[str, Any]:
        """The training configuration, with whatever follows from choosing this task."""
        return config

    def samples(self, cohort: Cohort, preparer: Preparer) -> Samples:
        """The cohort, with this task's targets."""
        if cohort.usual_task != self.name:
            raise PdnetError(
                f"{cohort.name} has no labels for data.task={self.name}; its own task is {cohort.usual_task}"
            )
        return load_samples(cohort, preparer)

    @abstractmethod
    def baselines(
        self, train: pd.DataFrame, test: pd.DataFrame, scoring: Any, everybody: pd.DataFrame, ranked: bool
    ) -> pd.DataFrame:
        """Predictions for the `test` samples from the `train` samples, with a `baseline` column.

        everybody: the samples that any fold trains on. The constant answer and the choice of baselines come from
        them: one fold's own answer leans away from its test people, down to a score of zero.
        ranked: the model's predictions went through `scoring.ranked`, so these must too.
        """

    @abstractmethod
    def figures(self, predictions: pd.DataFrame, scoring: Any) -> dict[str, Figure]:
        """The report's pictures by title."""

    def explain(self, draft: Draft, model: TrainedModel, cohort: Cohort, samples: Samples, options: Explain) -> bool:
        """Add to a draft of RUN/explain/. Returns whether any of the chosen methods suits the model.

        Here those are the expected gradients.
        """
        if not options.attributes or (network := self.explainable(model.method)) is None:
            return False
        try:
            signed = attribute_run(network, draft.run, model, samples, options)
        except WorkerError:
            raise
        except PdnetError as error:  # the run and its other heatmaps are still good
            log.warning("Warning: %s gets no expected gradients: %s", draft.run.path, error)
            return False
        add_attributions(draft, signed, draft.run.predictions())
        return True

    def explainable(self, method: Method) -> Explainable | None:
        """For expected gradients, if they suit the task's models."""
        return None

    def explain_recording(
        self, model: TrainedModel, samples: Samples, predictions: pd.Series
    ) -> tuple[str, dict[str, float]] | None:
        """A method's name and each joint's share, for a new recording that gets no expected gradients."""
        return None

    def example(self, method: Method, index: int) -> PoseSequence:
        """One of three simulated recordings that such a model can read."""
        return example_for(method.preprocess, index)


@cache
def all_tasks() -> list[Task]:
    return [kind() for kind in subclasses_in("pdnet.tasks", Task, "Task") if "methods" in vars(kind)]


def task_named(name: str) -> Task:
    declared = {task.name: task for task in all_tasks() if hasattr(task, "name")}
    if name not in declared:
        raise PdnetError(f"data.task={name} is not one of {listed(sorted(declared))}")
    return declared[name]


def task_of(method: Method) -> Task:
    return next(task for kind in type(method).__mro__ for task in all_tasks() if kind in task.methods)

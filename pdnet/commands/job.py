"""A training job, and the checks of its settings that need no slow import."""

import re
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pdnet.commands.config import compose
from pdnet.commands.items import item_configs
from pdnet.commands.options import TrainOptions
from pdnet.commands.parts import ModelSpec, cohort_in, make_paths_absolute
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import ManifestRows
from pdnet.errors import PdnetError
from pdnet.explain.options import Explain
from pdnet.io.files import write_text
from pdnet.io.outputs import Outputs
from pdnet.registry import require_safe_to_call
from pdnet.settings import parse
from pdnet.tasks.base import task_class
from pdnet.training.folds import Folds
from pdnet.training.options import Training
from pdnet.training.run import ERROR, RunFolder
from pdnet.training.run_names import override_key


@dataclass(frozen=True)
class Job:
    """How one run is carried out.

    overrides: what the user typed. The job warns of any that has no effect.
    threads: the job's share of the cores, unless `trainer.threads` says otherwise.
    say: is called with each line of progress.
    sweep: the folder of the sweep that the job belongs to, if there is one.
    jobs: how many jobs run in parallel on this machine, including this one.
    """

    folder: RunFolder
    overrides: Sequence[str]
    threads: int
    say: Callable[[str], None]
    sweep: Path | None = None
    jobs: int = 1

    def failed(self, error: Exception) -> None:
        """Report the failure of a sweep's job, and write its cause into its folder, because the other jobs go on."""
        cause = str(error) if isinstance(error, PdnetError) else "".join(traceback.format_exception(error))
        self.say(f"Job {self.folder.path} failed: {cause}")
        with suppress(PdnetError):
            if not self.folder.finished:
                with Outputs("train").file(self.folder.path / ERROR) as draft:
                    write_text(draft, cause + "\n")


@dataclass(frozen=True)
class ItemConfig:
    """What differs among a run's labels. `values` is the whole configuration of a run with this label alone."""

    values: dict[str, Any]
    cohort: Cohort
    model: ModelSpec

    @classmethod
    def parse(cls, values: dict[str, Any], recordings: ManifestRows | None) -> Self:
        cohort = cohort_in(values, recordings)
        model = ModelSpec.parse(values, cohort)
        model.config.check()
        return cls(values, cohort, model)


@dataclass(frozen=True)
class TrainConfig:
    """The configuration of `train` as typed objects. `values` is the same as plain values, which the run stores.

    Making it takes none of training's slow imports, so that a mistyped value is refused at once.
    items: one for each label, by its name. The only one of a run with one label is named "".
    """

    values: dict[str, Any]
    options: TrainOptions
    trainer: Training
    explain: Explain
    folds: Folds
    items: dict[str, ItemConfig]

    @classmethod
    def parse(cls, values: dict[str, Any], options: TrainOptions, recordings: ManifestRows | None = None) -> Self:
        trainer = Training.of(values["trainer"])
        explain = parse(Explain, values["explain"], "explain")
        folds = parse(Folds, values["folds"], "folds")
        make_paths_absolute(values["data"])
        items = {name: ItemConfig.parse(own, recordings) for name, own in item_configs(values, recordings).items()}
        return cls(values, options, trainer, explain, folds, items)


def with_resumed_settings(config: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """For `resume=RUN`, return that run's own configuration with the other overrides. Otherwise return `config`."""
    if not config["resume"]:
        return config
    run = RunFolder(Path(str(config["resume"])))
    if not run.exists:
        raise PdnetError(f"resume={run.path} is not a run: it has no folds.json")
    if config["overwrite"] or config["output_dir"]:
        raise PdnetError("resume= goes on in the run's own folder, so leave out output_dir and overwrite")
    stored = run.config()
    require_safe_to_call(stored, str(run.path / "config.yaml"))
    tasks = stored["data"].get("task")
    for task in filter(None, tasks if isinstance(tasks, list) else [tasks]):
        task_class(task)
    # A key that the defaults lack needs a plus, yet the run may have it.
    changes = [re.sub(r"^\+(?!\+)", "++", override) for override in overrides if override_key(override) != "resume"]
    return compose("train", changes, stored | {"output_dir": str(run.path), "overwrite": False, "fold": None})

"""A training job, and the checks of its settings that need no slow import."""

import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdnet.errors import PdnetError
from pdnet.explain.options import Explain
from pdnet.io.files import write_text
from pdnet.io.outputs import Outputs
from pdnet.names import TARGET
from pdnet.settings import parse, resolve
from pdnet.training.folds import Folds
from pdnet.training.learner import DEFAULT_GROUPS, Learner
from pdnet.training.options import Training
from pdnet.training.run import ERROR, RunFolder
from pdnet.workflows.parts import built_learner, cohort_in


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


def check_early(config: dict[str, Any]) -> None:
    """Refuse a mistyped value before the seconds that it takes to import what training needs."""
    config = DEFAULT_GROUPS | deepcopy(config)
    Training.of(config["trainer"])
    parse(Explain, config["explain"], "explain")
    parse(Folds, config["folds"], "folds")
    cohort = cohort_in(config)
    kind = resolve(config["model"].get(TARGET), Learner, "model", trusted=True)
    # A task other than the cohort's usual one may change the model and its loss, so only training can check those.
    if cohort.task is None and cohort.usual_task in kind.tasks and set(kind.groups) <= set(config):
        built_learner(kind, config).check_settings()

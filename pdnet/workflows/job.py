"""A training job, and the checks that need no slow import."""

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

    overrides: what the user typed, to warn of any that changes nothing.
    threads: its share of the cores, unless `trainer.threads` says otherwise.
    say: receives each line of progress.
    jobs: how many run side by side on this machine, this one included.
    """

    folder: RunFolder
    overrides: Sequence[str]
    threads: int
    say: Callable[[str], None]
    sweep: Path | None = None
    jobs: int = 1

    def failed(self, error: Exception) -> None:
        """For a job of a sweep: say so and leave the cause in its folder, since the others go on."""
        cause = str(error) if isinstance(error, PdnetError) else "".join(traceback.format_exception(error))
        self.say(f"Job {self.folder.path} failed: {cause}")
        with suppress(PdnetError):
            if not self.folder.finished:
                with Outputs("train").file(self.folder.path / ERROR) as draft:
                    write_text(draft, cause + "\n")


def check_early(config: dict[str, Any]) -> None:
    """Refuse a mistyped value at once. Training checks all this again, after seconds of imports."""
    config = DEFAULT_GROUPS | deepcopy(config)
    Training.of(config["trainer"])
    parse(Explain, config["explain"], "explain")
    parse(Folds, config["folds"], "folds")
    cohort = cohort_in(config)
    kind = resolve(config["model"].get(TARGET), Learner, "model", trusted=True)
    # Another task than the cohort's usual one may change the model and its loss.
    if cohort.task is None and cohort.usual_task in kind.tasks and set(kind.groups) <= set(config):
        built_learner(kind, config).check_settings()

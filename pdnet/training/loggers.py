"""Weights & Biases, when it is chosen. The run directory is written either way."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import pandas as pd

from pdnet.errors import PdnetError
from pdnet.io.files import safe_name
from pdnet.settings import settings
from pdnet.training.run import RunFolder, essentials

_PRIVATE = ("folds.test_subjects", "model.init_from")


class Tracker:
    """Logs to a wandb run, or does nothing without one."""

    def __init__(self, session: Any = None) -> None:
        self.session = session

    def log_member(self, name: str, history: pd.DataFrame) -> None:
        if self.session is not None:
            prefix = name.replace(", ", "_").replace(" ", "_")
            self.session.define_metric(f"{prefix}/*", step_metric=f"{prefix}/epoch")
            for row in history.to_dict("records"):
                self.session.log({f"{prefix}/{key}": value for key, value in row.items()})

    def log_results(self, run: RunFolder) -> None:
        if self.session is None:
            return
        import wandb

        metrics = run.read("metrics.json")
        level = metrics["headline"]["level"]
        sections = {name: metrics[name] for name in ("validation", "sample", "subject")}
        sections |= {f"baseline_{name}": scores[level] for name, scores in metrics["baselines"].items()}
        scores = {f"{name}/{key}": e["value"] for name, section in sections.items() for key, e in section.items()}
        pictures = {f"heatmaps/{p.stem}": wandb.Image(str(p)) for p in (run.path / "explain").glob("*by_class.png")}
        self.session.log(scores | pictures)
        artifact = wandb.Artifact(f"model-{safe_name(run.path.resolve().name)}", type="model")
        artifact.add_dir(str(run.path / "model"))
        self.session.log_artifact(artifact)


@settings
class Tracking:
    """The `logger` config group."""

    kind: Literal["csv", "wandb"] = "csv"
    project: str = "pdnet"
    entity: str | None = None
    group: str | None = None
    offline: bool = False

    @contextmanager
    def start(self, run: RunFolder, config: dict[str, Any], sweep: str | None, fold: int | None) -> Iterator[Tracker]:
        """One wandb run for this job."""
        if self.kind == "csv":
            yield Tracker()
            return
        import wandb

        try:
            session = wandb.init(
                project=self.project,
                entity=self.entity,
                group=self.group or sweep,
                name=run.path.resolve().name + ("" if fold is None else f"_fold-{fold}"),
                config={key: value for key, value in essentials(config).items() if key not in _PRIVATE},
                tags=["simulated"] if run.cohort().simulated else None,
                dir=run.path,
                mode="offline" if self.offline else None,
                reinit="create_new",
                # The console and the command line can name people and their folders.
                settings=wandb.Settings(console="off", x_disable_meta=True, x_disable_stats=True, save_code=False),
            )
        except wandb.Error as error:
            raise PdnetError(f"wandb: {error} (logger.offline=true works without an account)") from None
        with session:
            yield Tracker(session)

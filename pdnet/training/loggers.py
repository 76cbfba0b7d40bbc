"""The `logger` config group. Each network logs as it trains, always to a CSV file and also wherever is chosen."""

import json
import logging
import re
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from pytorch_lightning.loggers.logger import DummyLogger

from pdnet.errors import PdnetError
from pdnet.io.files import digest, file_errors, safe_name, write_text
from pdnet.io.model_folder import DESCRIPTION
from pdnet.io.outputs import MODEL_FILES
from pdnet.migrations.models import MODEL_FORMAT, read_description
from pdnet.registry import TARGET
from pdnet.settings import instantiate, parse, settings
from pdnet.training.member import Member
from pdnet.training.redactor import Redactor
from pdnet.training.run import RunFolder
from pdnet.workers import send_to_parent

log = logging.getLogger(__name__)

_HEATMAPS = ("by_class.png", "occlusion_by_class.png", "attribution_by_class.png")
# wandb would record the console, the command line, the host, the git remote and the installed packages.
_RECORD_NOTHING: dict[str, Any] = {
    "console": "off",
    "host": "",
    "program": "pdnet",
    "save_code": False,
    "disable_git": True,
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_disable_machine_info": True,
    "x_save_requirements": False,
}
_LONGEST_WANDB_NAME = 128


@settings
class Logging:
    """conf/logger/ explains each field. `own` holds `_target_` and its arguments."""

    kind: Literal["csv", "tensorboard", "wandb"] = "csv"
    project: str = "pdnet"
    entity: str | None = None
    group: str | None = None
    offline: bool = False
    own: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Logging":
        """With a `_target_`, every key but `kind` is that class's own."""
        if config.get(TARGET):
            return cls(own={key: value for key, value in config.items() if key != "kind"})
        return parse(cls, {key: value for key, value in config.items() if key != TARGET}, "logger")

    def check(self) -> None:
        if self.own:
            with tempfile.TemporaryDirectory() as folder:
                instantiate(self.own, Logger, "logger", save_dir=folder)

    @contextmanager
    def start(self, run: RunFolder, sweep: Path | None, fold: int | None) -> Iterator["JobLog"]:
        if self.kind != "wandb":
            yield JobLog(self, run)
            return
        import wandb

        redactor = Redactor(run)
        name = redactor.name(run.path) + ("" if fold is None else f"_fold-{fold}")
        group = self.group or (redactor.name(sweep) if sweep else None)
        try:
            session = wandb.init(
                project=self.project,
                entity=self.entity,
                group=group and shortened(group),
                name=shortened(name),
                id=_wandb_id(run, fold),
                resume="allow",
                config=redactor.settings(),
                tags=["simulated"] if run.cohort().simulated else None,
                dir=run.path.absolute(),  # its service keeps the working folder of the first run
                mode="offline" if self.offline else None,
                reinit="create_new",
                settings=wandb.Settings(**_RECORD_NOTHING),
            )
        except wandb.Error as error:
            raise PdnetError(f"wandb: {error} (logger.offline=true works without an account)") from None
        with session:
            yield JobLog(self, run, session)


def shortened(name: str) -> str:
    """wandb's server refuses a longer name. Names that differ still do."""
    if len(name) <= _LONGEST_WANDB_NAME:
        return name
    end = f"-{digest(name.encode())[:6]}"
    return name[: _LONGEST_WANDB_NAME - len(end)] + end


def _wandb_id(run: RunFolder, fold: int | None) -> str:
    """Kept in the run, so that a resumed job continues its wandb run and an overwritten one starts anew."""
    path = run.path / "wandb" / ("id.txt" if fold is None else f"id_fold-{fold}.txt")
    if not path.is_file():
        write_text(path, uuid.uuid4().hex[:12])
    with file_errors(path):
        return path.read_text().strip()


class _WandbSection(WandbLogger):
    """One network's curves, in a section of the job's wandb run."""

    LOGGER_JOIN_CHAR = "/"


@dataclass(frozen=True)
class Logged:
    section: str
    metrics: dict[str, float]
    step: int | None


class _Relay(DummyLogger):
    """In a worker, in place of a `_WandbSection`."""

    def __init__(self, section: str) -> None:
        super().__init__()
        self.section = section

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        send_to_parent(Logged(self.section, dict(metrics), step))


class _Prefixed(DummyLogger):
    """Passes one part's curves on to its member's logger, under that part's name."""

    def __init__(self, logger: Logger, prefix: str) -> None:
        super().__init__()
        self.logger = logger
        self.prefix = prefix

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.logger.log_metrics({f"{self.prefix}/{key}": value for key, value in metrics.items()}, step)

    def save(self) -> None:
        self.logger.save()

    def finalize(self, status: str) -> None:
        self.logger.finalize(status)


def for_part(member: Member, name: str) -> tuple[Logger, ...]:
    """The loggers for one of a member's several networks, whose own folder is `member.folder`."""
    others = (_Prefixed(logger, name) for logger in member.loggers[1:])
    return (CSVLogger(member.folder, "logs"), *others) if member.loggers else ()


@dataclass(frozen=True)
class JobLog:
    """`session` is the job's wandb run, if it has one."""

    options: Logging
    run: RunFolder
    session: Any = None
    sections: dict[str, Logger] = field(default_factory=dict)

    def for_worker(self) -> "JobLog":
        """A wandb session stays in the job's own process, and `relay` gives it what the workers log."""
        return replace(self, session=None, sections={})

    def relay(self, logged: Logged) -> None:
        self._section(logged.section).log_metrics(logged.metrics, logged.step)

    def _section(self, name: str) -> Logger:
        if name not in self.sections:
            self.session.define_metric(f"{name}/*", step_metric="trainer/global_step")
            self.sections[name] = _WandbSection(experiment=self.session, prefix=name, save_dir=self.run.path)
        return self.sections[name]

    def loggers(self, member: Member, head: int = 0) -> tuple[Logger, ...]:
        """The CSV file comes first, since Lightning's ModelCheckpoint writes beside the first."""
        section = re.sub(r"\W+", "_", member.name) + (f"_head_{head}" if head else "")
        found: list[Logger] = [CSVLogger(member.folder, "logs")]
        if self.options.kind == "tensorboard":
            found.append(TensorBoardLogger(self.run.path, "tensorboard", section, default_hp_metric=False))
        if self.options.own:
            found.append(instantiate(self.options.own, Logger, "logger", save_dir=str(member.folder)))
            found[-1].log_hyperparams(Redactor(self.run).settings() | {"member": section})
        if self.session is not None:
            found.append(self._section(section))
        elif self.options.kind == "wandb":
            found.append(_Relay(section))
        return tuple(found)

    def log_results(self, run: RunFolder, item: str, holds_training_rows: Callable[[], bool]) -> None:
        """The scores of the run, or of one `item` of it. wandb also gets its heatmaps by class, and its model.

        That is not sent if it holds training rows.
        """
        metrics = run.read("metrics.json")
        prefix = f"{item}/" if item else ""
        level = metrics["headline"]["level"]
        sections = {name: metrics[name] for name in ("validation", "sample", "subject")}
        sections |= {f"baseline_{name}": scores[level] for name, scores in metrics["baselines"].items()}
        scores = {f"{name}/{key}": e["value"] for name, section in sections.items() for key, e in section.items()}
        scores = {prefix + name: value for name, value in scores.items() if value is not None}
        if self.options.kind == "tensorboard":
            _log_once(TensorBoardLogger(self.run.path, "tensorboard", "scores", default_hp_metric=False), scores)
        if self.options.own:
            _log_once(instantiate(self.options.own, Logger, "logger", save_dir=str(self.run.path)), scores)
        if self.session is not None:
            import wandb

            pictures = filter(Path.is_file, (run.path / "explain" / name for name in _HEATMAPS))
            self.session.log(scores | {f"{prefix}heatmaps/{path.stem}": wandb.Image(str(path)) for path in pictures})
            if holds_training_rows():
                log.warning("The model is not sent to wandb, since it holds rows of its training people's features.")
            else:
                self._upload_model(run, item)

    def _upload_model(self, run: RunFolder, item: str) -> None:
        import wandb

        folder = run.path / "model"
        redactor = Redactor(self.run)
        names = filter(None, (redactor.name(self.run.path), item))
        artifact = wandb.Artifact("-".join(["model", *map(safe_name, names)]), type="model")
        description: dict[str, Any] = {"format_version": MODEL_FORMAT} | read_description(folder)
        description["reader_settings"] = redactor.reader_settings(description["reader_settings"])
        with artifact.new_file(DESCRIPTION, encoding="utf-8") as file:
            json.dump(description, file, indent=1)
        for name in MODEL_FILES:
            if name != DESCRIPTION and (folder / name).is_file():
                artifact.add_file(str(folder / name))
        self.session.log_artifact(artifact)


def _log_once(logger: Logger, values: dict[str, float]) -> None:
    logger.log_metrics(values, 0)
    logger.finalize("success")


def log_choices(member: Member, history: pd.DataFrame) -> None:
    """The numeric settings that a model without epochs chose."""
    for logger in member.loggers:
        for row in history.drop(columns="epoch", errors="ignore").select_dtypes("number").to_dict("records"):
            _log_once(logger, row)

"""The Python API. Each function takes its command's settings: as "key=value" texts, as keywords, or as a mapping."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from pdnet.commands import compare as comparing
from pdnet.commands.arguments import Argument, Arguments
from pdnet.commands.compare import CompareOptions
from pdnet.commands.job import Job, TrainConfig, with_resumed_settings
from pdnet.commands.options import TrainOptions
from pdnet.commands.results import Results
from pdnet.datasets.memory import GivenRecordings, ManifestRows
from pdnet.errors import PdnetError, require_full
from pdnet.registry import TARGET, path_of
from pdnet.settings import from_config
from pdnet.skeleton import PoseSequence
from pdnet.training.run import RunFolder
from pdnet.training.run_names import override_key, run_name

if TYPE_CHECKING:
    from pdnet.commands.adapt import AdaptedModel
    from pdnet.commands.assess.command import Assessment

log = logging.getLogger(__name__)

Recordings: TypeAlias = Iterable[Mapping[str, Any]] | pd.DataFrame


@dataclass(frozen=True, repr=False)
class Run(Results):
    """A run's folder, from `train` or `open_run`."""

    _recordings: ManifestRows | None = field(default=None, compare=False)

    @property
    def config(self) -> dict[str, Any]:
        """The resolved configuration, which `train` takes again."""
        return RunFolder(self.path).config()

    def evaluate(
        self,
        *overrides: Argument,
        recordings: Recordings | None = None,
        config_dir: Path | str | None = None,
        **settings: Any,
    ) -> Results:
        """Score the run's own cohort again, or another: `data=NAME` with its settings, or `recordings`."""
        require_full("Run.evaluate")
        from pdnet.commands.evaluate_items import evaluate_run

        arguments = Arguments.of(overrides, settings | {"run": self.path}, config_dir)
        rows = _rows(recordings)
        if rows is not None and self.config["data"][TARGET] != path_of(GivenRecordings):
            arguments = arguments.with_override("data=in_memory")
        config = arguments.config("evaluate")
        if rows is None and TARGET not in config["data"]:
            rows = self._recordings
        results = evaluate_run(RunFolder(self.path), config, arguments.described("evaluate"), rows)
        return Results(results.path.absolute(), self.path)

    def explain(self, *overrides: Argument, **settings: Any) -> Path:
        """Write the heatmaps again, and return their folder."""
        require_full("Run.explain")
        from pdnet.commands.explain import explain

        return explain(Arguments.of(overrides, settings | {"run": self.path}).config("explain"), self._recordings)

    def export(self, *overrides: Argument, **settings: Any) -> Path:
        """Write the model as ONNX, and return the file. `final=True` first fits one model on everybody.

        With several labels there is a file for each, and it returns the folder that holds them.
        """
        require_full("Run.export")
        from pdnet.commands.export import export

        config = Arguments.of(overrides, settings | {"run": self.path}).config("export")
        return Path(os.path.commonpath([file.path for file in export(config, self._recordings)]))


def train(
    *overrides: Argument,
    backbone: Any = None,
    recordings: Recordings | None = None,
    config_dir: Path | str | None = None,
    **settings: Any,
) -> Run:
    """Cross-validate by person, as `pdnet train` does. The same call again finishes or reopens the run.

    backbone: any subclass of `nn.Module`, or a `functools.partial` of one.
    recordings: rows of a manifest, each with a `PoseSequence` as its `pose` in place of a path.
    config_dir: a folder with config groups of your own.
    """
    import torch

    from pdnet.commands import train as training

    arguments, rows = training_arguments(overrides, settings, recordings, config_dir)
    if backbone is not None:
        arguments = arguments.with_backbone(backbone)
    config = with_resumed_settings(arguments.config("train"), arguments.overrides)
    options = from_config(TrainOptions, config)
    folder = RunFolder(options.output_dir or Path("runs", run_name(arguments.described("train"))))
    job = Job(folder, arguments.chosen("train"), torch.get_num_threads(), log.info)
    training.train(TrainConfig.parse(config, options, rows), job)
    return Run(folder.path.absolute(), folder.path.absolute(), rows)


def pretrain(
    *overrides: Argument,
    backbone: Any = None,
    recordings: Recordings | None = None,
    config_dir: Path | str | None = None,
    **settings: Any,
) -> Path:
    """Learn an encoder without labels, as `pdnet pretrain` does, and return its run for `model.init_from`.

    The keywords are as for `train`. The rows of `recordings` need only a `pose` and a `subject`.
    """
    from pdnet.commands import pretrain as pretraining

    arguments, rows = training_arguments(overrides, settings, recordings, config_dir)
    if backbone is not None:
        arguments = arguments.with_backbone(backbone)
    return pretraining.pretrain(arguments.config("pretrain"), log.info, rows).absolute()


def training_arguments(
    overrides: Sequence[Argument],
    settings: dict[str, Any],
    recordings: Recordings | None,
    config_dir: Path | str | None,
) -> tuple[Arguments, ManifestRows | None]:
    """With any `recordings` as the cohort, and those as rows of a manifest."""
    arguments = Arguments.of(overrides, settings, config_dir)
    rows = _rows(recordings)
    if rows is not None and arguments.values.get("data", {}).get(TARGET) != path_of(GivenRecordings):
        arguments = arguments.with_override("data=in_memory")
    return arguments, rows


def open_run(path: Path | str, *, recordings: Recordings | None = None) -> Run:
    """A finished run. One that was trained on `recordings` needs them again to `evaluate`, `explain` or fit."""
    folder = RunFolder(Path(path).expanduser()).require_finished(several=True).path.absolute()
    return Run(folder, folder, _rows(recordings))


def adapt(*overrides: Argument | Path | Run, **settings: Any) -> "AdaptedModel":
    """Adapt a model to a new site, as `pdnet adapt` does. `model` may come first, and may be a `Run`."""
    from pdnet.commands import adapt as adapting

    given, settings = _with_first("model", overrides, settings)
    if isinstance(settings.get("model"), Run):
        settings = settings | {"model": settings["model"].path}
    arguments = Arguments.of(given, settings)
    # Hydra would take `model=` as a choice from conf/model/, so the path goes round it.
    paths = [each for each in arguments.overrides if override_key(each) == "model"]
    others = tuple(each for each in arguments.overrides if each not in paths)
    values = arguments.values | ({"model": paths[-1].partition("=")[2]} if paths else {})
    return adapting.adapt(Arguments(others, values).config("adapt"))


def measure(*overrides: Argument | Path | PoseSequence, **settings: Any) -> pd.DataFrame:
    """A row per recording, as `pdnet measure` gives. `input` may come first, and may be a `PoseSequence`.

    Files are written only if there is an `output`. What is skipped or in doubt is logged as a warning.
    """
    from pdnet.commands import measure as measuring

    given, settings = _with_first("input", overrides, settings)
    pose = settings["input"] if isinstance(settings.get("input"), PoseSequence) else None
    arguments = Arguments.of(given, settings if pose is None else settings | {"input": "sequence"})
    if "output" not in arguments.values:
        arguments = arguments.with_override("output=null")
    return measuring.measure(arguments.config("measure"), pose)[0]


def assess(*overrides: Argument | Path, **settings: Any) -> "Assessment":
    """Score and measure a manifest's visits, as `pdnet assess` does. `input` may come first.

    models: each activity's model, as in `{"walk": run}`. It may be a `Run`.
    """
    from pdnet.commands.assess import command

    given, settings = _with_first("input", overrides, settings)
    if isinstance(models := settings.get("models"), Mapping):
        settings = settings | {
            "models": {key: own.path if isinstance(own, Run) else own for key, own in models.items()}
        }
    return command.assess(Arguments.of(given, settings).config("assess"))


def compare(*overrides: Argument | Path | Run | Sequence[Run | Path | str], **settings: Any) -> pd.DataFrame:
    """The leaderboard of `pdnet compare`, best on validation first. `runs` may come first: a folder, or a list.

    Its `attrs["search"]` is the content of search.json: the score of the search itself, or None if it has none.
    `attrs["summary"]` says that in words. `attrs["curve"]` has the rows of curve.csv, or None if there are none.
    """
    if runs := [argument for argument in overrides if isinstance(argument, Run)]:
        overrides = (runs, *(argument for argument in overrides if not isinstance(argument, Run)))
    given, settings = _with_first("runs", overrides, settings)
    chosen = None
    if isinstance(settings.get("runs"), list | tuple):
        paths = [(run.path if isinstance(run, Run) else Path(run)).absolute() for run in settings["runs"]]
        if not paths:
            raise PdnetError("the list of runs is empty")
        root = Path(os.path.commonpath([path.parent for path in paths]))
        chosen = {path.relative_to(root).as_posix(): path for path in paths}
        settings = settings | {"runs": root}
    board = comparing.compare(from_config(CompareOptions, Arguments.of(given, settings).config("compare")), chosen)
    board.table.attrs = {"search": board.search.scores, "summary": "\n".join(board.search.lines)}
    board.table.attrs["curve"] = board.curves.table.to_dict("records") if board.curves else None
    log.info("%s", board.table.attrs["summary"])
    return board.table


def _with_first(key: str, given: Sequence[Any], settings: dict[str, Any]) -> tuple[Sequence[Any], dict[str, Any]]:
    """Move a first argument that is no override or mapping to the keyword `key`."""
    if (
        not given
        or isinstance(given[0], Mapping)
        or (isinstance(given[0], str) and re.match(r"[+~]*[\w.]+=", given[0]))
    ):
        return given, settings
    if key in settings:
        raise PdnetError(f"{key} is given twice")
    return given[1:], settings | {key: given[0]}


def _rows(recordings: Recordings | None) -> ManifestRows | None:
    if isinstance(recordings, pd.DataFrame):
        return recordings.to_dict("records")
    if isinstance(recordings, str | Path | Mapping | PoseSequence):
        raise PdnetError(
            "recordings= takes a list of mappings or a data frame, with a pose, a subject and a label each"
        )
    return None if recordings is None else list(recordings)

"""What a run or an evaluation with several labels holds beside its items: their tables as one, and a page."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from pdnet.commands.items import with_item_column
from pdnet.io.code import code_digest
from pdnet.io.files import file_errors
from pdnet.io.model_folder import ITEMS, write_items
from pdnet.io.outputs import MODEL_FILES, RunPages
from pdnet.io.results import write_csv
from pdnet.models.base import Model
from pdnet.report.items import ScoredItem, write_items_report
from pdnet.training.run import RunFolder


def scored_items(results: Mapping[str, RunFolder], run: RunFolder) -> dict[str, ScoredItem]:
    """`results` are the items of `run`, or their evaluations."""
    runs = run.items()
    models = {name: Model.read(runs[name].path, weights=False) for name in results}
    return {name: ScoredItem(own, models[name], own.metrics(models[name].task)) for name, own in results.items()}


def write_tables(folder: RunFolder, items: Mapping[str, ScoredItem]) -> None:
    """metrics.json comes last, since it marks a run as finished."""
    for file in ("predictions.csv", "baselines.csv"):
        tables = {name: item.results.predictions(file) for name, item in items.items()}
        write_csv(folder.path / file, with_item_column(tables, after=["id", "subject"]))
    metrics = {name: item.metrics for name, item in items.items()}
    simulated = any(own["simulated"] for own in metrics.values())
    folder.write("metrics.json", {ITEMS: metrics, "simulated": simulated, "code": code_digest()})


def write_overview_of_run(run: RunFolder) -> None:
    items = scored_items(run.items(), run)
    copy_heads(run)
    with RunPages().file(run.report) as draft:
        write_items_report(draft, run.path, items)
    write_tables(run, items)


def copy_heads(run: RunFolder) -> None:
    """Give the run a model folder with every item's model, which can be moved away from the items' people."""
    heads: dict[str, Path] = {}
    for name, item in run.items().items():
        heads[name] = run.path / "model" / item.path.name
        with file_errors(heads[name]):
            heads[name].mkdir(parents=True, exist_ok=True)
            for file in (item.path / "model" / own for own in MODEL_FILES):
                # People edit a model's card.
                if file.is_file() and not (file == item.card and (heads[name] / file.name).exists()):
                    shutil.copyfile(file, heads[name] / file.name)
    write_items(run.path / "model", heads)

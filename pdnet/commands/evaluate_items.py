"""Score each label of a run with several, and write their overview."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdnet.commands.evaluate import check_results_folder, evaluate
from pdnet.commands.inputs import outputs_of
from pdnet.commands.items import OF_AN_ITEM, value_for_item
from pdnet.commands.overview import scored_items, write_tables
from pdnet.commands.parts import LABEL_SETTINGS
from pdnet.datasets.memory import ManifestRows
from pdnet.errors import PdnetError, listed
from pdnet.io.files import digest
from pdnet.io.model_folder import write_items
from pdnet.registry import TARGET
from pdnet.report.items import write_items_report
from pdnet.training.run import RunFolder
from pdnet.training.run_names import override_key

log = logging.getLogger(__name__)


def evaluate_run(
    run: RunFolder, config: dict[str, Any], overrides: Sequence[str], recordings: ManifestRows | None = None
) -> RunFolder:
    """`evaluate`, for a run with any number of labels. An item that this cohort cannot score is left out, and named."""
    if not run.items():
        return evaluate(run, config, overrides, recordings)[0]
    items = run.require_finished(several=True).items()
    folder = RunFolder(Path(config["output_dir"])) if config["output_dir"] else None
    outputs = outputs_of("evaluate", config)
    if folder:
        check_results_folder(outputs, folder.path)
    given = {override_key(override).removeprefix("data.") for override in overrides}
    results = {}
    left_out = {}
    for name in items:
        data = _data_of_item(config["data"], given, name, items)
        own = config | {"data": data, "output_dir": folder and str(folder.item_folder(name).path)}
        try:
            results[name] = evaluate(items[name], own, overrides, recordings)[0]
        except PdnetError as error:
            left_out[name] = str(error)
    if not results:
        raise PdnetError(next(iter(left_out.values())))
    for name, why in left_out.items():
        log.warning("Warning: %s was not scored: %s", name, why)
    folder = folder or RunFolder(run.path / "evaluation" / _name_for([own.path.name for own in results.values()]))
    scored = scored_items(results, run)
    with outputs.into(folder.path) as draft:
        write_items(draft, {name: own.path for name, own in results.items()}, folder.path)
        write_items_report(RunFolder(draft).report, folder.path, scored, left_out)
        write_tables(RunFolder(draft), scored)
    return folder


def _data_of_item(data: dict[str, Any], given: set[str], name: str, items: dict[str, RunFolder]) -> dict[str, Any]:
    """Another cohort's labels are read as the item's were, but for the settings that are `given`."""
    if TARGET not in data:
        return data
    names = list(items)
    stored = items[name].config()["data"]
    own = {key: stored[key] for key in OF_AN_ITEM if key in stored and key in data}
    own |= {key: value_for_item(data, key, name, names) for key in OF_AN_ITEM if key in given and key in data}
    for key in (key for key in LABEL_SETTINGS if key in data):
        if key in given and not isinstance(data[key], list):
            raise PdnetError(f"data.{key} needs an entry for each of {listed(names)}; to score one, give its own run")
        labels = data[key] if isinstance(data[key], list) else names
        own[key] = value_for_item({key: labels}, key, name, names)
        own |= {"other_labels": [other for other in labels if other != own[key]]} if key == "label" else {}
    return data | own


def _name_for(evaluations: list[str]) -> str:
    """As the first item's evaluation is named, with a digest of them all."""
    return re.sub("-[0-9a-f]{6}", f"-{digest(repr(evaluations).encode())[:6]}", evaluations[0])

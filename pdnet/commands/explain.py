"""Explain a finished run again, or a new recording."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdnet.commands.activity_results import to_explain
from pdnet.commands.collect import report
from pdnet.commands.heatmap import explain_recording, renew_references, require_explainable
from pdnet.commands.inputs import declared_in, estimator_in, outputs_of
from pdnet.commands.overview import copy_heads
from pdnet.commands.parts import checked_samples, stored_cohort
from pdnet.commands.predictor import load_head
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import ManifestRows
from pdnet.datasets.reading import is_video
from pdnet.datasets.samples import Samples
from pdnet.devices import Device, using
from pdnet.errors import PdnetError
from pdnet.explain.networks import explainable
from pdnet.explain.options import Explain
from pdnet.explain.signed import check_options
from pdnet.inference.inputs import open_for
from pdnet.io.model_folder import ITEMS, heads_of
from pdnet.io.outputs import Outputs
from pdnet.migrations.outputs import adopt_folder, checked_pages
from pdnet.models.base import Model
from pdnet.models.visit_model import VisitModel
from pdnet.report.explanations import OWN_FILES, add_explanations
from pdnet.report.heatmaps import EXPLAIN_RUN, SUMMARY, drafting, explain_files
from pdnet.report.recording import check_folder
from pdnet.report.response import COHORT_FILES, PAGE
from pdnet.settings import from_config, parse, settings
from pdnet.training.run import EVALUATION_FILES, RunFolder

log = logging.getLogger(__name__)


@settings
class ExplainOptions:
    run: Path | None
    model: Path | None
    input: Path | None
    output: Path | None
    device: Device

    def __post_init__(self) -> None:
        given = [path is not None for path in (self.model, self.input, self.output)]
        is_mixed = self.run is not None and any(given)
        is_incomplete = self.run is None and not all(given)
        if is_mixed or is_incomplete:
            raise PdnetError(
                "give run=... for a run's own people, or model=... input=... output=... for a new recording"
            )


def explain(config: dict[str, Any], recordings: ManifestRows | None = None) -> Path:
    """Returns the folder of heatmaps. With several labels, it has a folder for each."""
    given = from_config(ExplainOptions, config)
    options = parse(Explain, config["explain"], "explain")
    with using(given.device):
        if given.run is None:
            assert given.model and given.output
            for name, head in heads_of(given.model).items():
                if name:
                    log.info("%s:", name)
                output = given.output / head.name if name else given.output
                _explain_new(replace(given, model=head, output=output), options, config)
            return given.output
        run = RunFolder(given.run).require_finished(several=True)
        if not run.items():
            return _explain_run(run, options, config, recordings)
        for item in run.items().values():
            _explain_run(item.require_finished(), options, config, recordings)
        copy_heads(run)  # their references may be new
        return run.path / ITEMS


def _explain_new(given: ExplainOptions, options: Explain, config: dict[str, Any]) -> None:
    assert given.model and given.input and given.output
    if not options.attribution:
        raise PdnetError("a new recording is explained by expected gradients alone; leave out explain=")
    predictor = load_head(given.model, device=given.device)
    require_explainable(predictor.model)
    cohort = open_for(predictor.model, given.input, declared_in(config), estimator_in(config))
    recordings = cohort.recordings(labelled=False)
    outputs = outputs_of("explain", config, cohort.inputs(recordings))
    check_folder(outputs, given.output, any(each.path and is_video(each.path) for each in recordings))
    heatmap = explain_recording(predictor, cohort, options)
    heatmap.save(given.output, overwrite=outputs.overwrite)
    log.info("%s", heatmap)


def _explain_run(folder: RunFolder, options: Explain, config: dict[str, Any], recordings: ManifestRows | None) -> Path:
    model = Model.load(folder.path)
    check_options(model, options)
    cohort = stored_cohort(folder, config["data"], recordings)
    outputs = outputs_of(EXPLAIN_RUN, config, cohort.inputs(cohort.recordings()))
    check_heatmaps(folder, model, outputs)
    pages = checked_pages(folder.report, overwrite=outputs.overwrite)
    cohort, samples = checked_samples(folder, model, cohort)
    with folder.lock("run"):
        if not write_heatmaps(folder, model, cohort, samples, options, outputs):
            if options.attribution and explainable(model):
                raise PdnetError(f"{folder.path} could not be explained, for the reason in the warning above")
            raise PdnetError(
                f"none of the chosen methods explains a {model.describe()}: expected gradients need a network "
                "that learned from labels, Grad-CAM a graph network, and occlusion a network with a backbone"
            )
        renew_references(folder, model, samples)
        with pages.file(folder.report) as draft:
            report(draft, folder, folder, model, model.cohort)
    return folder.path / "explain"


def adopt_run(run: RunFolder) -> None:
    """Record as pdnet's own all that later commands added to an older run."""
    if run.finished:
        own = [name for names in OWN_FILES.values() for name in names]
        adopt_folder(Outputs(EXPLAIN_RUN), run.path / "explain" / SUMMARY, [*explain_files(run), *own])
    for mark in run.path.glob("evaluation/*/metrics.json"):
        adopt_folder(Outputs("evaluate"), mark, EVALUATION_FILES)
    adopt_folder(Outputs("response"), run.path / "response" / PAGE, COHORT_FILES)


def check_heatmaps(run: RunFolder, model: Model, outputs: Outputs) -> None:
    adopt_run(run)
    for activity, own in (model.parts if isinstance(model, VisitModel) else {"": model}).items():
        names = [*explain_files(run), *OWN_FILES.get(type(own), ())]
        outputs.check(*(run.heatmaps / activity / name for name in names))


def write_heatmaps(
    run: RunFolder, model: Model, cohort: Cohort, samples: Samples, options: Explain, outputs: Outputs
) -> bool:
    """Returns whether any of the chosen methods suits the model."""
    if locked := run.locked_people():  # group tests of markers and features would show their labels
        samples = samples.where(~samples.table["subject"].isin(locked).to_numpy())
    explained = []
    for own in to_explain(run, model, cohort, samples):
        with drafting(own.run, own.samples, model.task, outputs) as draft:
            explained.append(add_explanations(draft, own.model, own.cohort, own.samples, options))
    return any(explained)

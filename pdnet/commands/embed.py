"""Write each recording's embedding, and a page that shows them by label and by site."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pdnet.commands.inputs import cohort_at, log_notes, notes_beside, outputs_of
from pdnet.commands.predictor import Embeddings, is_onnx, load_head
from pdnet.commands.run_embeddings import trained_people
from pdnet.datasets.cohort import SITE
from pdnet.datasets.labels import DEFAULT_LABEL
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.samples import Samples
from pdnet.devices import Device, using
from pdnet.errors import PdnetError
from pdnet.inference.events import samples_to_predict
from pdnet.io.files import FileError
from pdnet.io.npz import write_npz
from pdnet.io.results import write_csv
from pdnet.models.base import Model
from pdnet.models.embedding import check_embeddings
from pdnet.report.embeddings import embedding_section
from pdnet.report.html import write_page
from pdnet.settings import Index, from_config, settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


@settings
class EmbedOptions:
    model: Path
    input: Path
    output: Path
    member: Index
    device: Device


@dataclass(frozen=True)
class Embedded:
    """What the command wrote. As text, it is the summary. `network` says which one gave the embeddings."""

    result: Embeddings
    network: str
    output: Path
    page: Path | None

    def __str__(self) -> str:
        rows, features = self.result.embeddings.shape
        is_blank = np.isnan(self.result.embeddings).any(axis=1)
        summary = f"{rows - is_blank.sum()} embedding(s) of {features} features from {self.network}"
        if doubted := ((self.result.doubts != "") & ~is_blank).sum():
            summary += f", {doubted} in doubt"
        if is_blank.any():
            summary += f", and {is_blank.sum()} row(s) left blank"
        return f"{summary}: {self.output}" + (f"\nPage: {self.page}" if self.page else "")


def embed(config: dict[str, Any]) -> Embedded:
    options = from_config(EmbedOptions, config)
    if options.output.suffix.lower() != ".npz":
        raise FileError(options.output, "the output must end in .npz")
    with using("cpu" if is_onnx(options.model) else options.device):
        return _embed(options, config)


def _embed(options: EmbedOptions, config: dict[str, Any]) -> Embedded:
    predictor = load_head(options.model, device=options.device)
    model = predictor.model
    output = options.output
    try:
        check_embeddings(model, options.member)
    except PdnetError as error:
        raise FileError(options.model, str(error)) from None
    cohort = cohort_at(config, model=model)
    recordings = cohort.recordings(labelled=False)
    labels = _labels_in(cohort) if isinstance(cohort, Manifest) else {}
    has_page = bool(labels) or any(recording.conditions.get(SITE) for recording in recordings)
    page = output.with_suffix(".html")
    outputs = outputs_of("embed", config, cohort.inputs(recordings))
    outputs.check(output, notes_beside(output), page if has_page else None)

    samples = samples_to_predict(model, cohort)
    result = predictor.embed_samples(samples, options.member)
    network = "the model's network"
    if len(model.members) > 1:
        network = f"member {options.member} of the model's {len(model.members)} networks"
    with outputs.into(output.parent, outdated=[page.name]) as draft:
        arrays = {"ids": result.ids, "embeddings": result.embeddings, "doubts": result.doubts}
        write_npz(draft / output.name, {"format_version": FORMAT_VERSION, **arrays})
        write_csv(draft / notes_beside(output).name, result.notes)
        if has_page:
            labelled = replace(samples, table=samples.table.assign(target=samples.table["id"].map(labels)))
            _write_page(draft / page.name, model, options.member, network, labelled, result.embeddings)
    log_notes(result.notes, notes_beside(output))
    return Embedded(result, network, output, page if has_page else None)


def _labels_in(manifest: Manifest) -> dict[str, str]:
    """By id, from the column that trained the model or else from `label`. They are classes, or else a score."""
    columns = [name for name in dict.fromkeys((manifest.label, DEFAULT_LABEL)) if manifest.table.has(name)]
    if not columns and manifest.labelling_raters:
        columns = [DEFAULT_LABEL]
    for column, task in product(columns, (None, "regression")):
        with suppress(PdnetError):
            recordings = replace(manifest, label=column, task=task).recordings()
            return {recording.id: recording.label for recording in recordings if recording.label}
    if columns:
        reason = "holds neither a few classes nor a score, so no picture shows it"
        log.warning("Warning: %s: the column %r %s", manifest.manifest, columns[0], reason)
    return {}


def _write_page(path: Path, model: Model, member: int, network: str, samples: Samples, vectors: np.ndarray) -> None:
    table = samples.table
    trained = trained_people(model, samples, member)
    is_new = ~table["subject"].isin(trained).to_numpy()
    who = f"The embeddings are from {network}."
    if trained:
        who += (
            f" Of the {table['subject'].nunique()} people, {len(trained)} are left out of this page because they "
            "may have trained it, by their recordings or their names. A network separates the people it trained on."
        )
    # An encoder makes no claim about people, whatever it learned from.
    simulated = samples.cohort.simulated or (model.cohort.simulated and model.is_supervised)
    section = embedding_section(vectors[is_new], table[is_new], simulated, who)
    write_page(path, "embeddings.html", title=f"Embeddings: {model.describe()}", simulated=simulated, section=section)

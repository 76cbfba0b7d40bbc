"""The response to medication, of one person or of a cohort."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.commands.evaluate import evaluate
from pdnet.commands.inputs import cohort_at, log_notes, outputs_of
from pdnet.commands.parts import checked_samples, cohort_in, stored_cohort
from pdnet.commands.predictor import Predictor, load_head
from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import Samples
from pdnet.datasets.visit_samples import ByActivity
from pdnet.errors import PdnetError
from pdnet.explain.markers import cohort_markers
from pdnet.explain.response import (
    STATES,
    ScoreError,
    State,
    cohort_response,
    marker_changes,
    personal_response,
    require_order,
)
from pdnet.inference.doubts import doubts_in, is_spoiled, with_doubts
from pdnet.inference.events import samples_to_predict
from pdnet.measures.features import Features
from pdnet.measures.markers import HeightM
from pdnet.migrations.outputs import adopt_folder
from pdnet.models.base import Model
from pdnet.report.response import COHORT_FILES, PAGE, PERSON_FILES, main_doubts, write_response
from pdnet.settings import NonNegative, from_config, settings
from pdnet.training.run import RunFolder


@settings
class ResponseOptions:
    model: Path
    off: Path | None
    on: Path | None
    delta: NonNegative
    height_m: HeightM | None
    output: Path | None


@dataclass(frozen=True)
class Response:
    """`summary` is the first table of the `page`. `doubts` are the few that a reader of it must see."""

    summary: pd.DataFrame
    doubts: list[str]
    page: Path
    simulated: bool


def response(config: dict[str, Any], overrides: Iterable[str]) -> Response:
    options = from_config(ResponseOptions, config)
    predictor = load_head(options.model, device="cpu")
    if isinstance(predictor.model.preprocess, ByActivity):
        raise PdnetError("response needs a model of one activity; pdnet predict scores each visit, off and on")
    require_order(predictor.model)
    if (options.off is None) != (options.on is None):
        raise PdnetError("give both off= and on=, or neither for a whole cohort")
    is_cohort = options.off is None
    folder = options.output or (options.model / "response" if is_cohort else Path("response"))
    if is_cohort:
        cohorts = [_whole_cohort(options, config)]
    else:
        cohorts = [cohort_at(config, state, predictor.model) for state in STATES]
    inputs = [path for cohort in cohorts for path in cohort.inputs(cohort.recordings(labelled=is_cohort))]
    outputs = outputs_of("response", config, inputs)
    names = COHORT_FILES if is_cohort else PERSON_FILES
    if options.output is None:
        adopt_folder(outputs, folder / PAGE, names)
    outputs.check(*(folder / name for name in names))
    if is_cohort:
        tables, warnings = _cohort(predictor, options, cohorts[0], config, overrides)
    else:
        tables, warnings = _one_person(predictor, options, cohorts)
    simulated = predictor.model.cohort.simulated
    with outputs.into(folder, outdated=names) as draft:
        write_response(draft, tables, warnings, simulated)
    return Response(next(iter(tables.values())), main_doubts(tables), folder / PAGE, simulated)


def _whole_cohort(options: ResponseOptions, config: dict[str, Any]) -> Cohort:
    run = RunFolder(options.model).require_finished()
    if "_target_" in config["data"]:
        return cohort_in({"data": {key: value for key, value in config["data"].items() if value is not None}})
    return stored_cohort(run, config["data"])


def _markers(predictor: Predictor, cohort: Cohort, samples: Samples, height_m: float | None) -> pd.DataFrame:
    """A feature model's own features, segment by segment; for other models the markers of side-view passes."""
    features = predictor.model.preprocess
    if not isinstance(features, Features):
        return cohort_markers(cohort, samples.table["id"], height_m)
    table = pd.DataFrame(samples.windows, samples.table["id"].to_numpy()[samples.sample], list(features.names))
    # Combined rows repeat each segment, which would shrink every p.
    return table.mask(table.groupby(level=0).transform(pd.Series.duplicated).astype(bool))


def _one_person(
    predictor: Predictor, options: ResponseOptions, cohorts: list[Cohort]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    states = []
    warnings = []
    for state, files in zip(STATES, cohorts, strict=True):
        cohort = InMemory.of(files)
        samples = samples_to_predict(predictor.model, cohort)
        predicted = predictor.predict_samples(samples)
        notes = predicted.notes
        log_notes(notes)
        markers = _markers(predictor, cohort, samples, options.height_m)
        found = State.of(predictor.model, predictor.run, samples, predicted.table, markers)
        skipped = notes[notes["action"] == "skipped"]
        left_out = (f"{note.id} is left out: {note.reason}" for note in skipped.itertuples())
        states.append(replace(found, doubts=(*found.doubts, *left_out)))
        doubted = " ".join(found.doubts)  # which the page shows anyway
        warned = notes[notes["action"] == "warning"]
        warnings += [
            f"({state}) {note.id}: {note.reason}" for note in warned.itertuples() if note.reason not in doubted
        ]
    off, on = states
    response = pd.DataFrame([personal_response(off, on, ScoreError.of(predictor.model), options.delta)])
    return {"response": response, "markers": marker_changes(off, on)}, warnings


def _cohort(
    predictor: Predictor, options: ResponseOptions, cohort: Cohort, config: dict[str, Any], overrides: Iterable[str]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Everybody is scored by members that never trained on them."""
    results = RunFolder(options.model).require_finished()
    model = predictor.model
    stored = None
    if "_target_" in config["data"]:
        results, cohort, samples = evaluate(results, config | {"output_dir": None, "device": "cpu"}, overrides)
        stored = ScoreError.of(predictor.model).retest
    else:
        cohort, samples = checked_samples(results, predictor.model, cohort)
    predictions = _screened(results.predictions(), predictor.model, cohort, samples)
    features = model.preprocess
    joints = {}
    if isinstance(features, Features):
        joints = {name: "".join(features.joints_of(name)[:1]).removeprefix("left_") for name in features.names}
    markers = _markers(predictor, cohort, samples, None)
    return cohort_response(predictions, results.samples(), model, markers, joints, options.delta, stored), []


def _screened(scored: pd.DataFrame, model: Model, cohort: Cohort, samples: Samples) -> pd.DataFrame:
    """A run scores every recording. This adds the doubts of `predict`, and blanks what it does not believe."""
    afresh = samples_to_predict(model, cohort)
    doubts = dict(zip(afresh.table["id"], doubts_in(model, afresh), strict=True))
    # `predict` may read a rise where it finds one, but these scores are of the run's own windows.
    for name, own in zip(samples.table["id"], doubts_in(model, samples), strict=True):
        if is_spoiled(own) or name not in doubts:
            doubts[name] = own
    return scored.assign(**with_doubts(scored[["prediction"]], [doubts[name] for name in scored["id"]]))

"""The response to medication, of one person or of a cohort."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.errors import PdnetError
from pdnet.explain.markers import cohort_markers
from pdnet.explain.response import STATES, State, cohort_response, marker_changes, personal_response, require_order
from pdnet.inference.predictor import Predictor, load_model
from pdnet.measures.features import Features
from pdnet.report.response import write_response
from pdnet.settings import from_config
from pdnet.training.run import RunFolder
from pdnet.workflows.evaluate import evaluate
from pdnet.workflows.inputs import cohort_at, log_notes
from pdnet.workflows.options import ResponseOptions
from pdnet.workflows.parts import own_samples


@dataclass(frozen=True)
class Response:
    """`summary` is the first table of the `page`."""

    summary: pd.DataFrame
    page: Path
    simulated: bool


def response(config: dict[str, Any], overrides: Iterable[str]) -> Response:
    options = from_config(ResponseOptions, config)
    predictor = load_model(options.model, "cpu")
    require_order(predictor.model)
    if (options.off is None) != (options.on is None):
        raise PdnetError("give both off= and on=, or neither for a whole cohort")
    if options.off is None:
        folder, (tables, warnings) = options.model / "response", _cohort(predictor, options, config, overrides)
    else:
        folder, (tables, warnings) = Path("response"), _one_person(predictor, options, config)
    folder, simulated = options.output or folder, predictor.model.cohort.simulated
    write_response(folder, tables, warnings, simulated)
    return Response(next(iter(tables.values())), folder / "response.html", simulated)


def _markers(predictor: Predictor, cohort: Cohort, samples: Samples, height_m: float | None) -> pd.DataFrame:
    """A feature model's own features, segment by segment; for other models the markers of side-view passes."""
    features = predictor.model.method.preprocess
    if not isinstance(features, Features):
        return cohort_markers(cohort, samples.table["id"], height_m)
    table = pd.DataFrame(samples.windows, samples.table["id"].to_numpy()[samples.sample], list(features.names))
    # Combined rows repeat each segment, which would shrink every p.
    return table.mask(table.groupby(level=0).transform(pd.Series.duplicated).astype(bool))


def _one_person(
    predictor: Predictor, options: ResponseOptions, config: dict[str, Any]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    states, warnings = [], []
    for state in STATES:
        cohort = InMemory.of(cohort_at(config, state, predictor.model))
        samples = prepare_samples(cohort, predictor.model.method.preprocess, labelled=False)
        notes = predictor.predict_samples(samples).notes
        log_notes(notes)
        warnings += [f"{note.id} ({state}): {note.reason}" for note in notes.itertuples() if note.action != "repaired"]
        states.append(State.of(predictor, samples, _markers(predictor, cohort, samples, options.height_m)))
    response = pd.DataFrame([personal_response(states[0], states[1], options.delta)])
    return {"response": response, "markers": marker_changes(states[0].markers, states[1].markers)}, warnings


def _cohort(
    predictor: Predictor, options: ResponseOptions, config: dict[str, Any], overrides: Iterable[str]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Everybody is scored by members that never trained on them."""
    results, method = RunFolder(options.model).require_finished(), predictor.model.method
    if "_target_" in config["data"]:
        results, cohort, samples = evaluate(results, config | {"output_dir": None}, overrides)
    else:
        cohort, samples = own_samples(results, predictor.model, config["data"])
    features, joints = method.preprocess, {}
    if isinstance(features, Features):
        joints = {name: "".join(features.joints_of(name)[:1]).removeprefix("left_") for name in features.names}
    markers = _markers(predictor, cohort, samples, None)
    return cohort_response(results.predictions(), results.samples(), method.scoring, markers, joints, options.delta), []

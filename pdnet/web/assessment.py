"""Everything that the page shows of one recording."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdnet.commands.predictor import Predictions, Predictor
from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import Samples
from pdnet.datasets.simulator.examples import example_for, example_rise
from pdnet.doubts import DOUBTS
from pdnet.errors import PdnetError, is_light
from pdnet.explain.options import Explain
from pdnet.explain.response import State, require_order
from pdnet.inference.events import events_of, samples_to_predict
from pdnet.inference.rises import Rises
from pdnet.measures.markers import measure_markers
from pdnet.models.base import Model
from pdnet.models.window_model import WindowModel
from pdnet.plotting import SIMULATED, new_figure, to_png
from pdnet.report.body import PLACES, draw_body, inches_for
from pdnet.report.html import data_uri, render
from pdnet.report.tables import as_text
from pdnet.skeleton import Layout, PoseSequence
from pdnet.transforms.base import Bundle
from pdnet.transforms.orient import hand_axes
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.resample import resample

if TYPE_CHECKING:
    from pdnet.report.recording import Heatmap

_SHOWN_FPS = 20.0
_SHOWN_S = 60
NO_HEATMAPS = "Heatmaps and joint contributions are left out, since they need pdnet's full install."


@dataclass(frozen=True)
class Assessment:
    """`result` is the API's answer. `state` is None for a model whose classes have no order, or with no prediction."""

    result: dict[str, Any]
    state: State | None
    layout: Layout | None = None
    heatmap: "Heatmap | None" = None

    def report(self) -> str:
        result = self.result
        picture = None
        if self.heatmap is not None:
            picture = data_uri(to_png(self.heatmap.figure(), False))
        elif shares := result["contributions"]:
            width, height = inches_for(shares, self.layout)
            figure = new_figure(width + 1.3, height + 0.6)
            draw_body(figure.subplots(), shares, max(*shares.values(), 1e-6), self.layout)
            figure.suptitle(f"{result['contribution_method']}: share of the evidence (%)", fontsize=10)
            picture = data_uri(to_png(figure, result["simulated"]))
        answer = "No prediction" if result["prediction"] is None else f"Prediction: {result['prediction']}"
        tables = {
            answer: pd.DataFrame(result["probabilities"].items(), columns=["class", "probability"]),
            "Markers over the passes": pd.DataFrame(result["markers"]),
        }
        shown = {name.replace("_", " "): as_text(table) for name, table in tables.items()}
        title = f"Assessment of {result['name']}, by {result['model']}"
        return render(
            "tables.html",
            title=title,
            tables=shown,
            warnings=result["warnings"] + [NO_HEATMAPS] * is_light(),
            picture=picture,
            simulated=result["simulated"],
        )


def sample_recording(predictor: Predictor, severity: int) -> Bundle:
    events = events_of(predictor.model)
    if isinstance(events, Rises) and events.preprocess.dimensions == 2:
        pose = example_rise(severity, events.at_s)
    else:
        pose = example_for(predictor.model.preprocess, severity)
    return Bundle(pose, notes=(f"{SIMULATED}. This recording shows how the page works, and no person.",))


def assess(
    predictor: Predictor, source: Bundle, name: str, height_m: float | None, simulated: bool = False
) -> Assessment:
    model = predictor.model
    options = model.preprocess if isinstance(model.preprocess, Preprocessing) else None
    samples = samples_to_predict(model, InMemory(sources={name: source}))
    predicted = predictor.predict_samples(samples)
    row, *others = predicted.table.to_dict("records")
    if others:
        raise PdnetError("it shows two hands, and this page has room for one score; pdnet predict gives each a row")
    notes = predicted.notes
    warnings = list(notes["reason"][notes["action"] != "repaired"])
    passes = pd.DataFrame()
    markers = []
    state = None
    try:
        measured = measure_markers(source, height_m)
        passes = measured.passes
        summary = measured.summary()
        warnings += [doubt.reason for doubt in measured.doubts if doubt.reason not in warnings]
        markers = [{"marker": n, "mean": summary[f"{n}_mean"], "variance": summary[f"{n}_variance"]} for n in passes]
    except PdnetError as error:
        if options is None or options.kind == "body":
            warnings.append("no markers: " + re.sub(r" \([^()]*\)$", "", str(error)))  # without its advice on training
    is_answered = not pd.isna(row["prediction"])
    if is_answered:
        with suppress(PdnetError):
            require_order(model)
            state = State.of(predictor.model, predictor.run, samples, predicted.table, passes)
    is_explained = is_answered and not is_light()
    heatmap, method, contributions = (
        _explained(model, samples, predicted, source.pose, simulated) if is_explained else (None, None, {})
    )
    if heatmap is not None:
        warnings += [text for text in heatmap.warnings if not text.startswith(f"{name}: ")]  # those are there
    result = {
        "name": name,
        "model": model.describe(),
        "simulated": simulated or model.cohort.simulated,
        "prediction": row["prediction"] if is_answered else None,
        "probabilities": {name: row[f"p_{name}"] for name in predictor.classes if is_answered and f"p_{name}" in row},
        DOUBTS: row[DOUBTS],
        "score": state and state.score,
        "contribution_method": method,
        "contributions": contributions,
        "attributions": {} if heatmap is None else heatmap.attributions.to_dict(),
        "markers": [marker for marker in markers if np.isfinite(marker["mean"])],
        "warnings": warnings,
        "repairs": list(notes["reason"][notes["action"] == "repaired"]),
        "skeleton": _skeleton(source, options),
    }
    return Assessment(result, state, options.layout if options else None, heatmap)


def _explained(
    model: Model, samples: Samples, predicted: Predictions, pose: PoseSequence, simulated: bool
) -> tuple["Heatmap | None", str | None, dict[str, float]]:
    """The heatmap if there can be one, the method's name, and each joint's share. It needs torch."""
    from pdnet.commands.heatmap import heatmap_of
    from pdnet.explain.contributions import explain_one
    from pdnet.explain.expected import EXPECTED_GRADIENTS

    try:
        heatmap = heatmap_of(model, samples, predicted, pose, Explain(), simulated=simulated)
    except PdnetError:  # such as a model without references
        if isinstance(model, WindowModel) and model.members:
            return None, *explain_one(model, samples, predicted.table["prediction"])
        return None, None, {}
    return heatmap, EXPECTED_GRADIENTS, _shares(heatmap.attributions.iloc[:-1], positive_only=bool(model.classes))


def _shares(attributions: pd.Series, positive_only: bool) -> dict[str, float]:
    """Each joint's share of the evidence for the predicted class, or in regression of the absolute attribution."""
    sizes = attributions.clip(lower=0) if positive_only else attributions.abs()
    return (sizes / (sizes.sum() or 1)).to_dict()


def _skeleton(source: Bundle, options: Preprocessing | None) -> dict[str, Any]:
    """The first minute of the joints that can be drawn. Of two hands it shows one."""
    if options is None or (options.kind == "body" and options.dimensions == 2):
        drawn = {*(joint for joint in PLACES if joint != "spine"), *(options.joints if options else ())}
        names = dict.fromkeys((*PLACES, *source.pose.joints))
        pose = source.pose.select(
            [name for name in names if name in drawn and source.pose.has(name)] or source.pose.joints
        )
        layout = pose.layout
    else:
        pose = max(options.poses_in(source).values(), key=lambda part: part.visible.sum()).select(options.joints)
        pose = _from_the_side(pose, options)
        layout = options.layout
    pose = resample(pose.frames(0, round(_SHOWN_S * pose.fps)), _SHOWN_FPS)
    frames = pose.keypoints[pose.visible.any(axis=1), :, :2].astype(float).round(3).tolist()
    return {"joints": pose.joints, "edges": layout.edges, "fps": pose.fps, "frames": frames}


def _from_the_side(pose: PoseSequence, options: Preprocessing) -> PoseSequence:
    """A 3D pose as an upright picture, from a little to the front, so that its two sides are apart."""
    if options.dimensions == 2:
        return pose
    axes = hand_axes(pose) if options.kind == "hand" else options.level(pose, options.size(pose))[0]
    return replace(pose, keypoints=pose.keypoints @ axes @ np.array([[0.87, 0], [0, -1], [-0.5, 0]]))

"""A raw ONNX graph: preprocessing, the ensemble and the task's decoding, with recordings to check it on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.visit_samples import ByActivity
from pdnet.errors import PdnetError
from pdnet.inference.events import events_of, movement_checks
from pdnet.inference.rises import Rises
from pdnet.inference.synthetic import synthetic_recording
from pdnet.models.base import Model, Runner
from pdnet.models.lifter_model import LifterModel
from pdnet.models.turn_model import TurnModel
from pdnet.models.window_model import WindowModel
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import MIDPOINTS
from pdnet.tasks.base import RawOutputs
from pdnet.transforms.graph import Shape, Symbol, arange, stack, where
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.raw import RawRecording, recording_for, stretched_for, windows_of
from pdnet.transforms.steps import RawStatus
from pdnet.transforms.tracks import Tracks

Tensors = dict[str, np.ndarray]
NETWORK_INPUT = "network input"
# Frames a second, seconds, and whether the figure walks. A model answers only those that fit its movement.
_MADE_UP = ((25.0, 6.0, True), (59.94, 9.0, True), (12.5, 4.0, True), (30.0, 7.0, False), (50.0, 5.0, False))
_RISE_SEEN_S = 0.5  # how much of the rise a recording must show
_SLACK_S = 0.2  # how much earlier than the model's crop a recording may end


@dataclass(frozen=True)
class RawPlan:
    """The parts of a raw graph that go before and after the network.

    batch: the network's input, made from the `recording`.
    pool: maps the network's outputs to the graph's outputs, by name and with their shapes.
    """

    recording: RawRecording
    batch: Symbol
    pool: Callable[[list[Symbol]], RawOutputs]

    def around(self, network: onnx.ModelProto) -> onnx.ModelProto:
        """The whole graph. Every answer is NaN unless `status` is 0."""
        recording = self.recording
        answers = self.pool([output.real() for output in recording.graph.include(network, self.batch)])
        for answer, _ in answers.values():
            recording.require(answer.cast(np.float32).real().is_finite().reshape(-1).all(), RawStatus.NOT_FINITE)
        outputs: dict[str, tuple[Symbol, Shape]] = {"status": (recording.status, ())}
        for name, (answer, shape) in answers.items():
            outputs[name] = (where(recording.usable, answer, np.nan).cast(np.float32), shape)
        return recording.graph.model(outputs)


def plan_for(model: Model) -> RawPlan:
    if not model.is_supervised:
        raise PdnetError("raw=true needs a model that predicts; export a run that starts from this encoder")
    if isinstance(model.preprocess, ByActivity):
        raise PdnetError("raw=true needs a model of one activity; export a model of visits without it")
    preparer = type(model.preprocess)
    if issubclass(preparer, Preprocessing | Tracks) and preparer not in (Preprocessing, Tracks):
        raise PdnetError(f"raw=true cannot put {preparer.__name__}, a preprocessing class of your own, into a graph")
    if isinstance(model, WindowModel):
        return RawPlan(*examples_for(model), lambda outputs: model.task.decode_in_graph(outputs[1]))
    if isinstance(model, TurnModel):  # it removes position and size itself, so the graph needs no size of the picture
        return RawPlan(
            *stretched_for(model.preprocess), lambda outputs: model.task.decode_in_graph(outputs[0][:, None])
        )
    step = "its lifting and the measuring of a turn" if isinstance(model, LifterModel) else preparer.__name__
    raise PdnetError(
        f"raw=true cannot export this model ({model.describe()}): {step} cannot go into a graph. "
        "It exports networks on windows and the turn network; export this one without raw=true."
    )


def examples_for(model: WindowModel) -> tuple[RawRecording, Symbol]:
    """A new graph, and in it the network's input [example, view, frame, joint, axis + 1]."""
    options = model.preprocess
    recording = recording_for(options)
    windows, direction = windows_of(recording, options)
    if not model.siamese:
        return recording, windows[:, None]
    paired = (direction > 0).any() & (direction < 0).any()
    sides = [(~paired | side).nonzero() for side in (direction > 0, direction < 0)]
    count = sides[0].length().at_least(sides[1].length())
    rows = stack([side.take(arange(count) * side.length() // count) for side in sides], 1)
    first = direction.take(rows[:, 0]) < 0
    if model.fusion != "concatenate":
        first &= False
    mirrored = stack([first, ~first], 1) & ~paired
    mirrors = windows.take(model.layout.mirror, 2) * np.array([*options.reflection, 1])
    return recording, where(mirrored[..., None, None, None], mirrors.take(rows), windows.take(rows))


def inputs_of(pose: PoseSequence) -> Tensors:
    return {"keypoints": pose.keypoints, "confidence": pose.confidence, "fps": np.array(pose.fps)}


@dataclass(frozen=True)
class RawExport:
    """A model's raw graph, and test cases for it. The graph needs a person to be seen at `until_s` or later."""

    model: Model
    plan: RawPlan
    until_s: float

    @classmethod
    def of(cls, model: Model) -> "RawExport":
        plan = plan_for(model)
        events = events_of(model)
        until_s = 0.0
        if isinstance(events, Rises):
            until_s = min(events.at_s + _RISE_SEEN_S, events.reads_s[1] - _SLACK_S)
            plan.recording.require_until(until_s - events.reads_s[0])
        for check in movement_checks(model, plan.recording.movement):
            if check.status:
                plan.recording.require(~check.fails, RawStatus[check.status.upper()])
        return cls(model, plan, until_s)

    @property
    def joints(self) -> tuple[str, ...]:
        return self.plan.recording.pose.joints

    def metadata(self) -> dict[str, Any]:
        return {
            "raw": True,
            "layout": self.joints,
            "midpoints": {joint: ends for joint, ends in MIDPOINTS.items() if {joint, "spine"} & set(self.joints)},
            "shortest_s": self.plan.recording.shortest_s,
            "until_s": self.until_s,
            "statuses": [status.name.lower() for status in RawStatus],
        }

    def preprocessing(self) -> onnx.ModelProto:
        """The graph up to the network. A network that has learnt little would hide a mistake in it."""
        return self.plan.recording.graph.model({NETWORK_INPUT: (self.plan.batch, None)})

    def stored_answer(self, pose: PoseSequence, run: Runner) -> Tensors:
        """The outputs that the graph must give, by pdnet's own preprocessing and decoding, and the network's input."""
        batches = []

        def watched(batch: np.ndarray) -> list[np.ndarray]:
            batches.append(batch)
            return run(batch)

        samples = prepare_samples(InMemory(sources={"made-up": pose}), self.model.preprocess, labelled=False)
        expected = self.model.task.graph_outputs(self.model.predict_with(samples, watched).iloc[0])
        answers = {name: np.asarray(value, np.float32) for name, value in expected.items()}
        checks = movement_checks(self.model, dict(self.model.movement(samples).iloc[0].items()))
        status = next((RawStatus[each.status.upper()] for each in checks if each.status and each.fails), RawStatus.OK)
        if status != RawStatus.OK:
            answers = {name: np.full_like(value, np.nan) for name, value in answers.items()}
        return {"status": np.array(status, np.int32), **answers, NETWORK_INPUT: np.concatenate(batches)}

    def cases(self, run: Runner) -> list[tuple[Tensors, Tensors]]:
        """The inputs of made-up recordings, each with its `stored_answer`. Those with an answer come first."""
        recording = self.plan.recording
        found = []
        failure = None
        skipped_s = (getattr(self.model.preprocess, "crop_s", None) or (0,))[0]
        for fps, duration_s, walks in _MADE_UP:
            duration_s = skipped_s + max(duration_s, 2 * recording.shortest_s, self.until_s)
            pose = synthetic_recording(self.joints, recording.dimensions, fps, duration_s, walks)
            try:
                found.append((inputs_of(pose), self.stored_answer(pose, run)))
            except PdnetError as error:
                failure = error
        if not found:
            raise PdnetError(f"raw=true cannot check this model, which skips every made-up recording ({failure})")
        return sorted(found, key=lambda case: case[1]["status"] != RawStatus.OK)

"""A model's raw graph, with what the stored model makes of some recordings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from pdnet.datasets.memory import InMemory
from pdnet.datasets.samples import prepare_samples
from pdnet.errors import PdnetError
from pdnet.inference.method import Method, Runner
from pdnet.inference.model import TrainedModel
from pdnet.inference.raw.answers import RawPlan, plan_for
from pdnet.inference.raw.made_up import made_up_recording
from pdnet.inference.raw.recording import RawStatus
from pdnet.inference.rises import Rises
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import MIDPOINTS

Tensors = dict[str, np.ndarray]
BATCH = "network input"
# Frames a second, seconds, and whether the figure walks. A model answers only those that fit its movement.
_MADE_UP = ((25.0, 6.0, True), (59.94, 9.0, True), (12.5, 4.0, True), (30.0, 7.0, False), (50.0, 5.0, False))
_RISE_SEEN_S, _SLACK_S = 0.5, 0.2


def inputs_of(pose: PoseSequence) -> Tensors:
    return {"keypoints": pose.keypoints, "confidence": pose.confidence, "fps": np.array(pose.fps)}


@dataclass(frozen=True)
class RawExport:
    """until_s: somebody must be seen at this time or later."""

    model: TrainedModel
    plan: RawPlan
    until_s: float

    @classmethod
    def of(cls, model: TrainedModel) -> "RawExport":
        plan, events, until_s = plan_for(model.method), model.events(), 0.0
        if isinstance(events, Rises):
            until_s = min(events.at_s + _RISE_SEEN_S, events.reads_s[1] - _SLACK_S)
            plan.recording.require_until(until_s - events.reads_s[0])
        for check in model.checks(plan.recording.movement):
            if check.status:
                plan.recording.require(~check.fails, RawStatus[check.status.upper()])
        return cls(model, plan, until_s)

    @property
    def method(self) -> Method:
        return self.model.method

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
        return self.plan.recording.graph.model({BATCH: (self.plan.batch, None)})

    def stored_answer(self, pose: PoseSequence, run: Runner) -> Tensors:
        """The outputs that the graph must give, by way of pdnet's own preprocessing and pooling; and the BATCH."""
        batches = []

        def watched(batch: np.ndarray) -> list[np.ndarray]:
            batches.append(batch)
            return run(batch)

        samples = prepare_samples(InMemory(sources={"made-up": pose}), self.method.preprocess, labelled=False)
        expected = self.plan.expected(self.method.predict_with(samples, watched).iloc[0])
        answers = {name: np.asarray(value, np.float32) for name, value in expected.items()}
        checks = self.model.checks(dict(self.method.movement(samples).iloc[0].items()))
        status = next((RawStatus[each.status.upper()] for each in checks if each.status and each.fails), RawStatus.OK)
        if status != RawStatus.OK:
            answers = {name: np.full_like(value, np.nan) for name, value in answers.items()}
        return {"status": np.array(status, np.int32), **answers, BATCH: np.concatenate(batches)}

    def cases(self, run: Runner) -> list[tuple[Tensors, Tensors]]:
        """The inputs of made-up recordings, each with its `stored_answer`. Those with an answer come first."""
        recording, found, failure = self.plan.recording, [], None
        skipped_s = (getattr(self.method.preprocess, "crop_s", None) or (0,))[0]
        for fps, duration_s, walks in _MADE_UP:
            duration_s = skipped_s + max(duration_s, 2 * recording.shortest_s, self.until_s)
            pose = made_up_recording(self.joints, recording.dimensions, fps, duration_s, walks)
            try:
                found.append((inputs_of(pose), self.stored_answer(pose, run)))
            except PdnetError as error:
                failure = error
        if not found:
            raise PdnetError(f"raw=true cannot check this model, which skips every made-up recording ({failure})")
        return sorted(found, key=lambda case: case[1]["status"] != RawStatus.OK)

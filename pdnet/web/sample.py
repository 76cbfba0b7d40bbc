"""Simulated recordings, with which to try the page."""

from dataclasses import replace

import numpy as np

from pdnet.datasets.simulator.hand import draw_taps, tap
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.simulator.shuttle import SimulatedWalks, draw_gait, shuttle
from pdnet.errors import PdnetError, listed
from pdnet.inference.predictor import Predictor
from pdnet.preprocess.base import Bundle, Preparer
from pdnet.preprocess.pipeline import Preprocessing
from pdnet.preprocess.tracks import Tracks
from pdnet.report.canvas import SIMULATED
from pdnet.skeleton import PoseSequence

_FPS, _SEED = 30.0, 99


def sample_recording(predictor: Predictor, severity: int) -> Bundle:
    """One of three that the model can read."""
    notes = (f"{SIMULATED}. This recording shows how the page works, and no person.",)
    return Bundle(_readable_by(predictor.model.method.preprocess, severity), notes=notes)


def _readable_by(options: Preparer, index: int) -> PoseSequence:
    if isinstance(options, Tracks):
        turns = SimulatedMotion(seed=_SEED, people=1, turns=True)
        return turns.read(turns.recordings()[index]).pose
    if not isinstance(options, Preprocessing):
        return _walk(index)
    rng = np.random.default_rng(_SEED)
    if options.kind == "hand":
        hand = tap(draw_taps(1.5 * index, rng), _FPS, rng)[0]
        seen = replace(hand, keypoints=hand.keypoints[..., [0, 2]] * [1000, -1000], units="px")
        pose = hand if options.dimensions == 3 else seen
    elif options.dimensions == 3:
        pose = shuttle(draw_gait(index, rng), 2, 5.0, _FPS)[0].sequence
    else:
        pose = _walk(index)
    if absent := [joint for joint in options.joints if not pose.has(joint)]:
        raise PdnetError(f"there is no simulated sample with this model's joints, such as {listed(absent, 3)}")
    return pose


def _walk(index: int) -> PoseSequence:
    return SimulatedWalks(seed=_SEED, overlap=0, passes=6).simulate(index).observed

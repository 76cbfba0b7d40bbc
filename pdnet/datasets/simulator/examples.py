"""Simulated recordings, with which to try a model."""

from dataclasses import replace

import numpy as np

from pdnet.datasets.simulator.body import at_chair, draw_taps, tap
from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.datasets.simulator.motion import film_virtually
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.simulator.shuttle import SimulatedWalks, draw_gait, shuttle
from pdnet.errors import PdnetError, listed
from pdnet.measures.park import ParkFeatures
from pdnet.skeleton import PoseSequence
from pdnet.transforms.base import Preparer
from pdnet.transforms.pipeline import Preprocessing
from pdnet.transforms.tracks import Tracks

_FPS = 30.0
_SEED = 99


def example_for(options: Preparer, index: int) -> PoseSequence:
    """A simulated recording that this preprocessing can read. `index` is 0, 1 or 2."""
    if isinstance(options, Tracks):
        return example_turn(index)
    rng = np.random.default_rng(_SEED)
    if isinstance(options, ParkFeatures):
        return tap(draw_taps(1.5 * index, rng), _FPS, rng)[0]
    if not isinstance(options, Preprocessing):
        return example_walk(index)
    if options.kind == "hand":
        hand = tap(draw_taps(1.5 * index, rng), _FPS, rng)[0]
        seen = replace(hand, keypoints=hand.keypoints[..., [0, 2]] * [1000, -1000], units="px")
        pose = hand if options.dimensions == 3 else seen
    elif options.dimensions == 3:
        pose = shuttle(draw_gait(index, rng), 2, 5.0, _FPS)[0].sequence
    else:
        pose = example_walk(index)
    if absent := [joint for joint in options.joints if not pose.has(joint)]:
        raise PdnetError(f"there is no simulated sample with this model's joints, such as {listed(absent, 3)}")
    return pose


def example_turn(index: int) -> PoseSequence:
    turns = SimulatedMotion(seed=_SEED, people=1, turns=True)
    return turns.read(turns.recordings()[index]).pose


def example_rise(index: int, start_s: float = 2.0) -> PoseSequence:
    """A rise from a chair, which is slower for a higher `index`."""
    body = at_chair(start_s + 4, [(start_s, start_s + 1.2 + 0.6 * index)], _FPS)
    cameras = VirtualCameras(height_m=(1.2, 1.8), noise=0.003, swaps=0, occlusion=0, masked_face=0)
    return film_virtually(body, cameras, "rise").pose


def example_walk(index: int) -> PoseSequence:
    return SimulatedWalks(seed=_SEED, overlap=0, passes=6).simulate(index).observed

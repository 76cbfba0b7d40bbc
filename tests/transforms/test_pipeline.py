from dataclasses import replace

import numpy as np
import pytest

from pdnet.datasets.simulator.filming import Detector
from pdnet.errors import PdnetError
from pdnet.transforms.gaps import fill_gaps, hide
from pdnet.transforms.passes import find_passes
from pdnet.transforms.pipeline import preprocess
from pdnet.transforms.sides import repair_leg_swaps
from pdnet.transforms.size import body_height
from tests.support import WALK, simulated_walk

PERFECT = Detector(noise=0, dropout=0, swaps=0)


@pytest.mark.parametrize("person", range(6))
def test_passes_are_the_simulated_ones(person):
    walk = simulated_walk(person)
    found = find_passes(walk.observed, body_height(walk.observed))
    assert [part.direction for part in found] == [part.direction for part in walk.passes]
    for ours, true in zip(found, walk.passes, strict=True):
        assert min(ours.stop, true.stop) - max(ours.start, true.start) > 0.75 * (true.stop - true.start)


def test_swap_repair_removes_most_of_the_error():
    before = after = 0
    for person in range(9):
        walk = simulated_walk(person, detector=Detector(swaps=0.1, dropout=0))
        truth, height = walk.camera.project(walk.motion.sequence).joint("left_ankle"), body_height(walk.observed)
        repaired, _ = repair_leg_swaps(walk.observed, height)
        before += (np.linalg.norm(walk.observed.joint("left_ankle") - truth, axis=1) > 0.05 * height).sum()
        after += (np.linalg.norm(repaired.joint("left_ankle") - truth, axis=1) > 0.05 * height).sum()
    assert after < 0.15 * before


def test_a_short_gap_is_filled_and_a_long_one_masked():
    walk = simulated_walk(detector=PERFECT).observed
    gaps = np.zeros((len(walk), 1), dtype=bool)
    gaps[10:13] = gaps[50:90] = True
    filled = fill_gaps(hide(walk, gaps), WALK.max_gap_s)
    np.testing.assert_allclose(filled.joint("neck")[10:13], walk.joint("neck")[10:13], atol=3)
    assert np.flatnonzero(~filled.visible[:, 0]).tolist() == list(range(50, 90))


def test_normalising_keeps_speed_and_masks_the_far_arm():
    walk = simulated_walk(detector=PERFECT)
    windows = preprocess(walk.observed, WALK)
    path = windows.values[:, :30, WALK.joints.index("pelvis"), 0]
    speed = np.median(np.diff(path)) * WALK.fps
    assert speed == pytest.approx(walk.gait.speed_m_s / walk.gait.height_m, rel=0.05)
    left_wrist_seen = windows.values[:, :, WALK.joints.index("left_wrist"), 2].any(axis=1)
    assert (left_wrist_seen == (windows.direction < 0)).all()


@pytest.mark.parametrize("seed", range(5))
def test_windows_ignore_position_and_scale(seed):
    rng, walk = np.random.default_rng(seed), simulated_walk(seed).observed
    moved = replace(walk, keypoints=walk.keypoints * rng.uniform(0.2, 3) + rng.normal(0, 500, 2))
    np.testing.assert_allclose(preprocess(moved, WALK).values, preprocess(walk, WALK).values, atol=1e-4)


def test_a_clip_shorter_than_a_window_is_padded():
    options = replace(WALK, passes=False, mask_far_arm=False)
    values = preprocess(simulated_walk().observed.frames(0, 16), options).values
    assert values[..., 2].any(axis=2).tolist() == [[True] * 11 + [False] * (options.window_frames - 11)]


def test_someone_who_goes_nowhere_has_no_pass():
    with pytest.raises(PdnetError, match="no side-view pass"):
        preprocess(simulated_walk().observed.frames(0, 10), WALK)

from dataclasses import replace

import pytest
import torch

from pdnet.preprocess.pipeline import preprocess
from pdnet.training.augment import Augment
from tests.support import WALK, simulated_walk

CLIP = replace(WALK, passes=False, mask_far_arm=False)
LEFT, RIGHT = WALK.joints.index("left_wrist"), WALK.joints.index("right_wrist")


def windows(options):
    return torch.from_numpy(preprocess(simulated_walk().observed, options).values[:, None])


def test_mirroring_swaps_sides():
    before = windows(CLIP)
    after = Augment(mirror=1)(before, CLIP)
    torch.testing.assert_close(after[..., LEFT, :], before[..., RIGHT, :] * torch.tensor([-1, 1, 1]))


def test_rotation_keeps_lengths():
    before = windows(CLIP)
    after = Augment(rotate_deg=30)(before, CLIP)
    assert not torch.allclose(after, before)
    torch.testing.assert_close(after[..., :2].norm(dim=-1), before[..., :2].norm(dim=-1))


def test_rotation_spans_the_given_degrees():
    torch.manual_seed(0)
    along_x = torch.tensor([1.0, 0, 1]).expand(500, 1, 1, len(CLIP.joints), 3)
    x, y, _ = Augment(rotate_deg=30)(along_x, CLIP).unbind(-1)
    degrees = torch.atan2(y, x).rad2deg()
    assert (degrees.min().item(), degrees.max().item()) == pytest.approx((-30, 30), abs=1)


def test_hidden_joints_stay_hidden():
    torch.manual_seed(0)
    before = windows(WALK).repeat(20, 1, 1, 1, 1)
    after = Augment(noise=0.1, joint_offset=0.1, joint_dropout=0.3)(before, WALK)
    assert after[..., LEFT, :][before[..., LEFT, 2] == 0].unique().tolist() == [0]
    assert (after[..., 2].sum() / before[..., 2].sum()).item() == pytest.approx(0.7, abs=0.04)

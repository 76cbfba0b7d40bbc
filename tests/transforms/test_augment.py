from dataclasses import replace

import pytest
import torch

from pdnet.errors import PdnetError
from pdnet.registry import path_of
from pdnet.transforms.pipeline import preprocess
from tests.support import WALK, augmentation, simulated_walk

CLIP = replace(WALK, passes=False, mask_far_arm=False)
LEFT, RIGHT = WALK.joints.index("left_wrist"), WALK.joints.index("right_wrist")


def windows(options):
    return torch.from_numpy(preprocess(simulated_walk().observed, options).values[:, None])


def test_mirroring_swaps_sides():
    before = windows(CLIP)
    after = augmentation(CLIP, mirror=1)(before)
    torch.testing.assert_close(after[..., LEFT, :], before[..., RIGHT, :] * torch.tensor([-1, 1, 1]))


def test_rotation_keeps_lengths():
    before = windows(CLIP)
    after = augmentation(CLIP, rotate_deg=30)(before)
    assert not torch.allclose(after, before)
    torch.testing.assert_close(after[..., :2].norm(dim=-1), before[..., :2].norm(dim=-1))


def test_rotation_spans_the_given_degrees():
    torch.manual_seed(0)
    along_x = torch.tensor([1.0, 0, 1]).expand(500, 1, 1, len(CLIP.joints), 3)
    x, y, _ = augmentation(CLIP, rotate_deg=30)(along_x).unbind(-1)
    degrees = torch.atan2(y, x).rad2deg()
    assert (degrees.min().item(), degrees.max().item()) == pytest.approx((-30, 30), abs=1)


def test_hidden_joints_stay_hidden():
    torch.manual_seed(0)
    before = windows(WALK).repeat(20, 1, 1, 1, 1)
    after = augmentation(WALK, noise=0.1, joint_offset=0.1, joint_dropout=0.3)(before)
    assert after[..., LEFT, :][before[..., LEFT, 2] == 0].unique().tolist() == [0]
    assert (after[..., 2].sum() / before[..., 2].sum()).item() == pytest.approx(0.7, abs=0.04)


def ramp(frames=49):
    """Every joint's x is the number of its frame."""
    x = torch.arange(frames).float().view(1, 1, frames, 1, 1).expand(300, 1, frames, len(CLIP.joints), 1)
    return torch.cat([x, 0 * x, 0 * x + 1], dim=-1)


def test_time_warping_keeps_the_ends_and_changes_the_speed_by_up_to_its_share():
    torch.manual_seed(0)
    time = augmentation(CLIP, time_warp=0.3)(ramp())[:, 0, :, LEFT, 0]
    torch.testing.assert_close(time[:, [0, -1]], torch.tensor([0.0, 48]).expand(300, 2))
    speed = time.diff(dim=1)
    assert (speed.min().item(), speed.max().item()) == pytest.approx((0.7, 1.3), abs=0.01)


def test_time_warping_never_blends_a_hidden_joint_in():
    before = ramp()
    before[:, :, 20:30] = 0
    time, _, visible = augmentation(CLIP, time_warp=0.5)(before)[..., LEFT, :].unbind(-1)
    shown = time[visible > 0]
    assert not ((shown > 19.001) & (shown < 29.999)).any() and visible.unique().tolist() == [0, 1]


def test_frame_dropout_hides_whole_frames():
    torch.manual_seed(0)
    visible = augmentation(CLIP, frame_dropout=0.25)(ramp())[..., 2]
    assert torch.equal(visible.amin(dim=3), visible.amax(dim=3))
    assert visible.mean().item() == pytest.approx(0.75, abs=0.02)


def with_own(step, **arguments):
    return augmentation(CLIP, own={"mine": {"_target_": path_of(step), **arguments}})


def test_an_own_step_sees_each_view_as_a_row_and_cannot_blur_the_visibility():
    def add(x, amount):
        assert x.shape == (600, 49, len(CLIP.joints), 3)
        return x.add_(amount)

    before = ramp().repeat(1, 2, 1, 1, 1)
    before[..., LEFT, :] = 0
    kept = before.clone()
    after = with_own(add, amount=0.25)(before)
    assert torch.equal(before, kept) and torch.equal(after[..., 2], kept[..., 2])
    assert torch.equal(after[..., RIGHT, :2], kept[..., RIGHT, :2] + 0.25) and not after[..., LEFT, :].any()


@pytest.mark.parametrize(
    ("step", "message"), [(lambda x: x[:, 1:], "of the shape"), (lambda x: None, "NoneType"), (lambda x: 1 / 0, "zero")]
)
def test_a_faulty_step_is_named(step, message):
    with pytest.raises(PdnetError, match=f"augment.mine.*{message}"):
        with_own(step)(ramp())

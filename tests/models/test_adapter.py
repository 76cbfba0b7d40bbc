"""An encoder's view of windows from another skeleton, rate or number of axes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from pdnet.errors import PdnetError
from pdnet.models.adapter import WindowAdapter
from pdnet.models.corruption import Corruption, has_depth
from pdnet.models.encoders import Encoder, WindowFormat
from pdnet.models.inputs import InputFeatures
from pdnet.transforms.any_pose import AnyPose
from pdnet.transforms.pipeline import preprocess
from tests.support import preprocessing, simulated_body, simulated_hand, simulated_walk

CLIP = preprocessing("clip")
BODY = WindowFormat.of(CLIP)


def adapted(windows, given, wanted):
    return WindowAdapter(given, windows.shape[1], wanted)(torch.as_tensor(windows, dtype=torch.float32)).numpy()


def visible_noise(*shape):
    windows = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    windows[..., -1] = 1
    return windows


def test_joints_go_by_name_and_absent_ones_are_hidden():
    windows = visible_noise(2, 6, len(BODY.joints), 3)
    at = BODY.joints.index
    windows[1, :, at("neck"), -1] = 0
    found = adapted(windows, BODY, replace(BODY, joints=("left_heel", "left_knee", "spine", "pelvis")))
    assert not found[:, :, 0].any()
    np.testing.assert_allclose(found[:, :, [1, 3]], windows[:, :, [at("left_knee"), at("pelvis")]], atol=1e-6)
    np.testing.assert_allclose(found[0, :, 2], (windows[0, :, at("neck")] + windows[0, :, at("pelvis")]) / 2, atol=1e-6)
    assert not found[1, :, 2].any()  # a midpoint with one end hidden


@pytest.mark.parametrize("fps", [10.0, 15.0, 20.0, 50.0])
def test_another_rate_keeps_speeds_and_frequencies(fps):
    times = np.arange(48) / BODY.fps
    windows = np.ones((1, 48, len(BODY.joints), 3))
    windows[..., 0] = 1.3 * times[:, None]
    windows[..., 1] = np.sin(2 * np.pi * times)[:, None]
    found = adapted(windows, BODY, replace(BODY, fps=fps))[0, 1:-1, 0]
    assert np.polyfit(np.arange(len(found)) / fps, found[:, 0], 1)[0] == pytest.approx(1.3, rel=0.01)
    np.testing.assert_allclose(found[:, 1], np.sin(2 * np.pi * found[:, 0] / 1.3), atol=0.05)


def test_a_tremor_that_the_lower_rate_cannot_hold_is_not_aliased():
    windows = np.ones((1, 48, len(BODY.joints), 3))
    windows[..., 0] = np.sin(2 * np.pi * 9 * np.arange(48) / BODY.fps)[:, None]  # it would show as 1 Hz
    assert np.abs(adapted(windows, BODY, replace(BODY, fps=10.0))[0, 1:-1, :, 0]).max() < 0.1


def test_the_place_of_a_hidden_joint_does_not_reach_its_neighbours_in_time():
    windows = visible_noise(1, 20, len(BODY.joints), 3)
    windows[:, 7:11, 0, -1] = 0
    moved = windows.copy()
    moved[:, 7:11, 0, :2] = 99
    for fps in (10.0, 30.0):
        wanted = replace(BODY, fps=fps)
        np.testing.assert_array_equal(adapted(windows, BODY, wanted), adapted(moved, BODY, wanted))


def test_a_3d_encoder_takes_the_depth_of_2d_windows_as_unknown():
    deep = replace(BODY, dimensions=3)
    features = InputFeatures(deep.layout, ("joint", "velocity"), deep.fps, 3)
    features.fit(torch.from_numpy(visible_noise(4, 8, len(BODY.joints), 4)) + torch.tensor([0, 0, 5.0, 0]))
    found = features(torch.from_numpy(adapted(visible_noise(2, 8, len(BODY.joints), 3), BODY, deep)))
    assert not found[..., [2, 5]].any() and found[..., [0, 1, 3, 4]].any(dim=(0, 1, 2)).all()


def test_an_encoder_needs_the_root_and_half_of_the_smaller_skeleton():
    encoder = Encoder(WindowFormat.of(preprocessing("kinect")), ("joint",), {})
    legs = tuple(joint for joint in BODY.joints if joint.endswith(("pelvis", "hip", "knee", "ankle")))
    for fits in (BODY, replace(BODY, joints=legs), WindowFormat.of(preprocessing("whole_body"))):
        encoder.check_fit(fits, Path("kinect"))
    face = replace(BODY, joints=("pelvis", "nose", "left_eye", "right_eye", "left_ear", "right_ear"))
    for unfit in (face, WindowFormat.of(preprocessing("hand"))):
        with pytest.raises(PdnetError, match="kinect has too few joints in common"):
            encoder.check_fit(unfit, Path("kinect"))


def test_an_encoders_preprocessing_takes_2d_and_3d_and_masks_what_a_layout_lacks():
    options = AnyPose(**vars(preprocessing("kinect")))
    flat = simulated_walk(passes=2, layout="coco17").observed
    windows = options.prepare(flat).values
    absent = [joint in ("head_top", "left_big_toe", "right_big_toe") for joint in options.joints]
    assert not windows[:, :, absent].any() and not windows[..., 2].any()
    own = replace(preprocessing("kinect"), joints=tuple(np.compress(~np.array(absent), options.joints)), dimensions=2)
    np.testing.assert_array_equal(windows[:, :, ~np.array(absent)][..., [0, 1, 3]], preprocess(flat, own).values)
    body = simulated_body()
    np.testing.assert_array_equal(options.prepare(body).values, preprocess(body, preprocessing("kinect")).values)
    with pytest.raises(PdnetError, match="too few joints in common"):
        options.prepare(simulated_hand())


def test_corruption_films_the_asked_share_and_hides_whole_limbs():
    options = preprocessing("body3d")
    windows = torch.from_numpy(preprocess(simulated_body(), options).values[:1]).repeat(400, 1, 1, 1)
    torch.manual_seed(0)
    found = Corruption(options.layout, "pelvis", filmed=0.7, noise=0.0, hidden=0.4, absent=0.2)(windows)
    deep = has_depth(found).flatten()
    assert deep.float().mean() == pytest.approx(0.3, abs=0.07)
    visible = found[..., 3]
    assert (visible <= visible[..., list(options.layout.parents)]).all() and 0.6 < visible.mean() < 0.9
    assert visible[..., options.anchor].all() and not found[visible == 0].any()
    assert torch.equal(found[deep][visible[deep] > 0], windows[deep][visible[deep] > 0])

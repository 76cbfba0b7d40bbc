"""The published networks' sizes, and the parts that are fitted exactly."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge
from torch import nn

from pdnet.commands.config import compose
from pdnet.datasets.pairs import mirror
from pdnet.evaluation.poses import p_mpjpe
from pdnet.models import window_heads
from pdnet.models.backbone import Backbone
from pdnet.models.base import Model
from pdnet.models.ctrgcn import RefinedGraphConv
from pdnet.models.lifted import LiftedWindows
from pdnet.models.linear import BANDS_HZ, LinearPath
from pdnet.models.rocket import Rocket
from pdnet.settings import build
from pdnet.skeleton import Layout, get_layout
from tests.support import WALK, preprocessing, simulated_body, simulated_walk


# MMAction2's table for ST-GCN++ on NTU 60, in 2D and 3D, and Chen et al.'s for CTR-GCN on NTU 120.
@pytest.mark.parametrize(
    ("model", "layout", "classes", "millions"),
    [("stgcnpp", "coco17", 60, 1.39), ("stgcnpp", "kinect25", 60, 1.40), ("ctrgcn", "kinect25", 120, 1.46)],
)
def test_the_published_numbers_of_parameters(model, layout, classes, millions):
    spec = compose("train", [f"model={model}_paper"])["model"]["backbone"]
    backbone = build(spec, Backbone, "", trusted=True, layout=get_layout(layout), in_channels=3)
    count = sum(value.numel() for value in backbone.parameters()) + (backbone.out_features + 1) * classes
    assert round(count / 1e6, 2) == millions


def test_ctr_gcn_gives_each_channel_its_own_graph():
    torch.manual_seed(0)
    conv, x = RefinedGraphConv(torch.rand(3, 5, 5), 4, 6).eval(), torch.randn(7, 2, 5, 4)
    nn.init.ones_(conv.strength)
    mean, expected = x.mean(dim=0), torch.zeros(7, 2, 5, 6)
    for k, v, w in np.ndindex(3, 5, 5):
        relation = (conv.receiver(mean[:, v]) - conv.sender(mean[:, w]))[:, 8 * k : 8 * k + 8].tanh()
        expected[:, :, v] += (conv.graph[k, v, w] + conv.refine[k](relation)) * conv.values(x[:, :, w])[..., 6 * k :][
            ..., :6
        ]
    torch.testing.assert_close(conv(x), conv.norm(expected), atol=1e-5, rtol=1e-4)


def test_rocket_counts_how_often_a_kernel_exceeds_its_threshold():
    torch.manual_seed(0)
    rocket = Rocket(layout=Layout(("a", "b")), in_channels=2, dilations=(1, 3), repeats=1, thresholds=1)
    x, present = torch.randn(1, 400, 2, 2), torch.ones(1, 400)
    rocket.fit(x, present)
    assert len(set(map(tuple, rocket.kernels.tolist()))) == 84 and not rocket.kernels.sum(dim=1).any()
    expected = []
    for index, (mix, threshold) in enumerate(zip(rocket.mix, rocket.thresholds, strict=True)):
        taps = np.kron(rocket.kernels[index % 84], [1, 0, 0] if index >= 84 else [1])[: 25 if index >= 84 else 9]
        expected.append((np.correlate((x[0].flatten(1) @ mix).numpy(), taps, "same") > threshold.item()).mean())
    np.testing.assert_allclose(rocket(x, present)[0], expected, atol=0.03)


def statistics(joint, hertz, hidden=None):
    """The linear path's view of a still body in which one joint shakes: [mean, highest or lowest, joint, statistic]."""
    windows = torch.zeros(1, 1, 96, len(WALK.joints), 3)
    windows[..., 2] = 1
    windows[..., WALK.joints.index(joint), 1] = 0.05 * torch.sin(2 * torch.pi * hertz * torch.arange(96) / WALK.fps)
    if hidden:
        windows[..., WALK.joints.index(hidden), 2] = 0
    path = LinearPath(WALK.layout, WALK.fps, "pelvis", WALK.reflection, 2)
    return [part.view(3, 2, len(WALK.joints), 2, -1)[:, 0, :, 1] for part in path.statistics(windows)]


@pytest.mark.parametrize("band", range(5))
def test_the_linear_path_finds_a_shake_in_its_band_on_either_side(band):
    left, right = (statistics(f"{side}_knee", BANDS_HZ[band])[0] for side in ("left", "right"))
    knee = left[0, WALK.joints.index("left_knee")]
    assert knee[4:].argmax() == band and knee[3].exp() - 0.005 == pytest.approx(0.05 / 2**0.5, rel=0.03)
    torch.testing.assert_close(left[1:], right[1:])
    assert not torch.equal(left[0], right[0])


def test_the_linear_path_reads_nothing_of_a_hidden_joint():
    slow, fast = (statistics("left_knee", hertz, hidden="left_knee") for hertz in (1, 4))
    torch.testing.assert_close(slow[0] * slow[1], fast[0] * fast[1])
    assert not slow[1][0, WALK.joints.index("left_knee")].any()


def test_the_convex_fit_is_ridge_regression_on_features_scaled_by_their_correlation(monkeypatch):
    monkeypatch.setattr(window_heads, "PENALTIES", (0.01,))
    torch.manual_seed(0)
    x, layer = torch.randn(80, 10), nn.Linear(10, 1)
    y = x[:, 0] - 0.5 * x[:, 1] + 0.3 * torch.randn(80)
    window_heads.fit_linear(layer, x, lambda out: (out[:, 0] - y).square().mean() / 2, x, lambda out: 0.0, 5)
    gain = (x.T @ y).abs() / (x.T @ y).norm()
    expected = Ridge(alpha=0.01 * 80).fit(x * gain, y).predict(x * gain)
    np.testing.assert_allclose(layer(x).detach()[:, 0], expected, atol=0.01)


def test_few_validation_people_leave_the_choice_open():
    few, many = (window_heads.plausibility([0.5, 0.7], people)[0] for people in (2, 40))
    assert 0.5 < few < 0.6 and many > 0.99


def test_the_lifter_before_a_network_recovers_the_simulated_body():
    options, model = preprocessing("lifted"), Model.load(Path("simulated_lifter_v2"))
    walk = simulated_walk(passes=1, camera_azimuth_deg=30)
    lifted = LiftedWindows(model.network(model.members[0]), model.frames, options.layout)
    found = lifted(torch.from_numpy(options.prepare(walk.observed).values))[1, ..., :3].numpy()
    true = replace(options, dimensions=3).prepare(walk.motion.sequence).values[1, ..., :3]
    found, true = found - found[:, :1], true - true[:, :1]
    assert p_mpjpe(found, true) < 0.03 and np.linalg.norm(found - true, axis=-1).mean() < 0.05


@pytest.mark.parametrize("name", ["walk", "clip", "body3d"])
def test_the_extremes_over_sides_are_those_over_a_window_and_its_mirror_image(name):
    options = preprocessing(name)
    windows = options.prepare(simulated_body() if name == "body3d" else simulated_walk().observed).values[:2, None]
    path = LinearPath(options.layout, options.fps, "pelvis", options.reflection, 2, timed=True)
    plain, other = (
        torch.where(known > 0, values, torch.nan).chunk(3, dim=1)
        for values, known in (path.statistics(torch.from_numpy(w)) for w in (windows, mirror(windows, options)))
    )
    for found, wanted in ((plain[1], torch.fmax), (plain[2], torch.fmin)):
        torch.testing.assert_close(found, wanted(plain[0], other[0]), equal_nan=True, atol=1e-4, rtol=0)

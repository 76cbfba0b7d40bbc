"""3D bodies, hands and skeletons of one's own give the same windows however they were recorded."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from pdnet import PdnetError, PoseSequence, read
from pdnet.datasets.pairs import mirror
from pdnet.skeleton import Layout
from pdnet.skeleton.anatomy import HAND, both, limb
from pdnet.transforms.size import span
from tests.support import WALK, augmentation, preprocessing, simulated_body, simulated_hand, simulated_walk

BODY, HAND_2D, HAND_3D = map(preprocessing, ("body3d", "hand", "hand3d"))
# A person's leg and shoulders, under names that pdnet does not know.
NAMES = {"pelvis": "base", "neck": "top", "left_shoulder": "L", "right_shoulder": "R", "left_knee": "paw"}
OWN = replace(
    BODY,
    joints=tuple(NAMES.values()),
    root="base",
    edges=(("base", "top"), ("top", "L"), ("top", "R"), ("base", "paw")),
    pairs=(("L", "R"),),
    up=("base", "top"),
    across=("L", "R"),
)


def own_body():
    return replace(simulated_body().select(list(NAMES)), joints=OWN.joints)


def moved(pose, seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(rng=rng) if pose.keypoints.shape[2] == 3 else Rotation.from_euler("z", rng.uniform(0, 6))
    axes = turn.as_matrix()[: pose.keypoints.shape[2], : pose.keypoints.shape[2]]
    return replace(pose, keypoints=rng.uniform(1, 1000) * (pose.keypoints @ axes + rng.normal(size=len(axes))))


def reflected(pose):
    return replace(pose, keypoints=pose.keypoints * [-1, 1, 1][: pose.keypoints.shape[2]])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("options", "make"),
    [
        (BODY, simulated_body),
        (replace(BODY, passes=True), simulated_body),
        (BODY, lambda: simulated_body().frames(0, 15)),
        (HAND_3D, simulated_hand),
        (HAND_2D, lambda: simulated_hand(dimensions=2)),
        (OWN, own_body),
    ],
)
def test_axes_place_and_unit_change_nothing(options, make, seed):
    np.testing.assert_allclose(options.prepare(moved(make(), seed)).values, options.prepare(make()).values, atol=2e-3)


def test_a_3d_walker_is_upright_and_walks_along_x_in_both_directions():
    windows, at = replace(BODY, passes=True).prepare(moved(simulated_body(), 0)), BODY.joints.index
    assert set(windows.direction) == {1, -1}
    for window in windows.values:
        points = window[window[:, at("pelvis"), 3] > 0, :, :3]
        travel, mean = points[-1, at("pelvis")] - points[0, at("pelvis")], points.mean(axis=0)
        assert travel[0] > 10 * np.abs(travel[1:]).max()
        assert mean[at("neck"), 1] - mean[at("pelvis"), 1] == pytest.approx(0.29, abs=0.03)
        assert mean[at("right_hip"), 2] > mean[at("left_hip"), 2] + 0.05


def test_a_stoop_is_not_mistaken_for_a_slope():
    body = simulated_body().frames(15, 100)
    forward = np.sign(body.joint("pelvis")[-1, 0] - body.joint("pelvis")[0, 0])
    leaning = replace(body, keypoints=body.keypoints + forward * 0.2 * body.keypoints[..., 2:] * [1, 0, 0])
    plain, stooped = (BODY.prepare(pose).values[0].mean(axis=0) for pose in (body, leaning))
    trunk = (stooped - plain)[BODY.joints.index("neck")] - (stooped - plain)[BODY.joints.index("pelvis")]
    assert trunk[0] == pytest.approx(0.2 * 0.29, abs=0.015)


def test_left_handed_axes_are_noticed_and_undone():
    plain, other = BODY.prepare(simulated_body()), BODY.prepare(reflected(simulated_body()))
    np.testing.assert_allclose(other.values, plain.values, atol=1e-4)
    assert "left-handed" in other.repairs[-1] and not plain.repairs


def test_the_mirror_of_a_3d_window_is_the_window_of_the_mirrored_person():
    body = reflected(simulated_body())
    body = replace(body, keypoints=body.keypoints[:, body.layout.mirror])
    windows = BODY.prepare(simulated_body()).values
    np.testing.assert_allclose(mirror(windows, BODY), BODY.prepare(body).values, atol=1e-4)
    augmented = augmentation(BODY, mirror=1)(torch.from_numpy(windows)[:, None])[:, 0]
    np.testing.assert_allclose(augmented, mirror(windows, BODY), atol=1e-6)


def test_rotation_in_3d_keeps_lengths_and_turns_about_every_axis():
    torch.manual_seed(0)
    windows = torch.zeros(200, 1, 1, len(BODY.joints), 4)
    windows[..., :3, :3], windows[..., 3] = torch.eye(3), 1
    turned = augmentation(BODY, rotate_deg=10)(windows)[:, 0, 0, :3, :3].double()
    np.testing.assert_allclose(turned @ turned.mT, np.tile(np.eye(3), (200, 1, 1)), atol=1e-5)
    largest = np.abs(Rotation.from_matrix(turned.numpy()).as_rotvec(degrees=True)).max(axis=0)
    assert ((largest > 9) & (largest < 11)).all()


@pytest.mark.parametrize("options", [HAND_2D, HAND_3D])
def test_the_other_hand_looks_the_same_and_has_the_other_direction(options):
    hand = simulated_hand(dimensions=options.dimensions)
    one, other = options.prepare(hand), options.prepare(reflected(hand))
    np.testing.assert_allclose(other.values, one.values, atol=1e-4)
    assert abs(one.direction.mean()) == 1 and (other.direction == -one.direction).all()


def test_a_whole_body_gives_both_hands_or_the_one_that_is_seen():
    right, left = simulated_hand(0).frames(0, 150), reflected(simulated_hand(3).frames(0, 150))
    points = np.concatenate([left.keypoints, right.keypoints], axis=1)
    pair = PoseSequence(points, (*limb("left", *HAND), *limb("right", *HAND)), right.fps, "m")
    windows = HAND_3D.prepare(pair)
    for direction, hand in ((1, right), (-1, left)):
        np.testing.assert_allclose(windows.values[windows.direction == direction], HAND_3D.prepare(hand).values)
    pair.keypoints[:, : len(HAND)] = np.nan
    alone = HAND_3D.prepare(pair)
    assert set(alone.direction) == {1} and "left hand left out" in alone.repairs[0]


def test_a_hand_that_is_seldom_seen_is_refused():
    hand = simulated_hand()
    hand.keypoints[np.arange(len(hand)) % 30 < 15] = np.nan
    with pytest.raises(PdnetError, match="no window shows the wrist in 80%"):
        HAND_3D.prepare(hand)


def test_ones_own_edges_and_pairs_make_the_graph_and_the_size():
    assert (OWN.layout.parents, OWN.layout.mirror) == ((0, 0, 1, 1, 0), (0, 1, 3, 2, 4))
    fork = Layout(tuple("abcd"), bones=(("a", "b"), ("b", "c"), ("a", "d")))
    assert span(PoseSequence([[[0, 0], [3, 4], [3, 6], [-1, 0]]], fork.joints, 30, "px"), fork) == 5 + 2 + 1


def test_a_list_of_names_is_the_layout_of_a_bare_array():
    np.save("own.npy", own_body().keypoints)
    assert read("own.npy", layout=OWN.joints, fps=30, channels="xyz").joints == OWN.joints
    with pytest.raises(PdnetError, match=r"its 5 joints: give their names"):
        read("own.npy", layout=OWN.joints[:4], fps=30, channels="xyz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"root": "tail"}, "must include tail"),
        ({"edges": (("base", "tail"),)}, "edges names tail"),
        ({"edges": (("base", "base"),)}, "joins base to itself"),
        ({"edges": None}, "knows no bones"),
        ({"pairs": (("L", "R"), ("L", "paw"))}, "pairs repeats L"),
        ({"pairs": (("base", "R"),)}, "midline"),
        ({"up": None}, "give preprocess.up"),
        ({"dimensions": 2}, "turn a 3D"),
    ],
)
def test_a_skeleton_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(PdnetError, match=message):
        replace(OWN, **change)


@pytest.mark.parametrize(
    ("options", "make", "advice"),
    [
        (WALK, simulated_body, "body3d"),
        (WALK, simulated_hand, "hand3d"),
        (BODY, lambda: simulated_hand(dimensions=2), "hand"),
        (HAND_2D, lambda: simulated_walk().observed, "walk"),
    ],
)
def test_what_does_not_fit_is_told_what_would(options, make, advice):
    with pytest.raises(PdnetError, match=rf"suits a model trained with preprocess={advice}\b"):
        options.prepare(make())
    assert len(preprocessing(advice).prepare(make()).values)


def seated(standing_frames):
    """Two seconds on a chair with an upright trunk, in metres with z up, and then on the feet."""
    up = {
        "ankle": (0, 0),
        "knee": (0, 0.42),
        "hip": (0, 0.84),
        "shoulder": (0, 1.33),
        "elbow": (0, 1),
        "wrist": (0, 0.8),
    }
    down = {part: (x - 0.42, z - 0.42) for part, (x, z) in up.items()} | {"ankle": up["ankle"], "knee": up["knee"]}
    poses = [[(x, y, z) for x, z in pose.values() for y in (0.15, -0.15)] for pose in (down, up)]
    return PoseSequence(np.repeat(poses, [60, standing_frames], axis=0), both(*up), 30, "m")


@pytest.mark.parametrize("standing_frames", [0, 10, 200])
def test_time_on_a_chair_is_no_stoop(standing_frames):
    windows = BODY.prepare(seated(standing_frames))
    neck, pelvis = windows.values[0, 5, :2, :2]
    assert abs((neck - pelvis)[0] / (neck - pelvis)[1]) < 0.03
    assert any("never seen standing" in note for note in windows.repairs) == (not standing_frames)


def test_flat_keypoints_are_not_3d():
    body = simulated_body()
    with pytest.raises(PdnetError, match="in one plane"):
        BODY.prepare(replace(body, keypoints=body.keypoints * [0, 1, 1] + 0.9))


def test_ones_own_spelling_of_a_known_joint_is_found():
    options = replace(OWN, joints=("base", "top", "L", "R", "LKnee"), edges=(*OWN.edges[:3], ("base", "LKnee")))
    as_read = replace(own_body(), joints=(*OWN.joints[:4], "left_knee"))
    np.testing.assert_array_equal(options.prepare(as_read).values, OWN.prepare(own_body()).values)

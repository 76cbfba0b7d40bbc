import json

import numpy as np
import pytest

from pdnet import PdnetError
from pdnet.datasets.h36m import CAMERAS, Human36M
from pdnet.datasets.simulator.body import roam
from pdnet.pose.camera import Camera
from pdnet.transforms.tracks import Tracks
from tests.support import document, pdnet, table

KEPT = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]
VIEWS = {
    name: Camera.looking_at(np.array([0, 0, 1.0]), 7, 90 * index + 20, 1.5, 1145) for index, name in enumerate(CAMERAS)
}


@pytest.fixture
def root(tmp_path):
    """Simulated motion in VideoPose3D's files."""
    rng, world, images = np.random.default_rng(0), {}, {}
    for subject in ("S1", "S5", "S6", "S9", "S11"):
        body = roam(6, 50, rng).to_layout("h36m17", allow_missing=True).keypoints
        body[:, 10] = body[:, 9] + [0, 0, 0.1]
        world[subject] = {"Walking 1": np.zeros((len(body), 32, 3), np.float32)}
        world[subject]["Walking 1"][:, KEPT] = body
        local = [camera.to_camera(np.concatenate([body, body[-2:]])) for camera in VIEWS.values()]
        pixels = [
            1145 * p[..., :2] / p[..., 2:] + np.array(size) / 2 for p, size in zip(local, CAMERAS.values(), strict=True)
        ]
        images[subject] = {"Walking 1": pixels}
    np.savez_compressed(tmp_path / "data_3d_h36m.npz", positions_3d=world)
    np.savez_compressed(tmp_path / "data_2d_h36m_cpn_ft_h36m_dbb.npz", positions_2d=images, metadata={})
    return tmp_path


def test_fitted_cameras_equal_the_calibrated_ones(root):
    outer = {n: {"R": c.rotation.tolist(), "t": (-1000 * c.rotation @ c.position_m).tolist()} for n, c in VIEWS.items()}
    inner = {name: {"calibration_matrix": [[1145]]} for name in VIEWS}
    content = {"intrinsics": inner, "extrinsics": dict.fromkeys(("S1", "S5", "S6", "S9", "S11"), outer)}
    (root / "cameras.json").write_text(json.dumps(content))
    fitted, given = Human36M(root=root), Human36M(root=root, calibration=root / "cameras.json")
    assert len(fitted.clips()) == 5 * 4
    for clip in fitted.clips()[::3]:
        filmed = given.film(clip)
        true = VIEWS[clip.conditions["camera"]].to_camera(filmed.world.keypoints)
        np.testing.assert_allclose(filmed.local.keypoints, true, atol=1e-4)
        np.testing.assert_allclose(fitted.film(clip).local.keypoints, true, atol=1e-2)


# Where each of the order's joints is among Human3.6M's. The eyes and ears are put at the nose.
COCO = [9, 9, 9, 9, 9, 11, 14, 12, 15, 13, 16, 4, 1, 5, 2, 6, 3]
MPII = [3, 2, 1, 4, 5, 6, 0, 7, 8, 10, 16, 15, 14, 11, 12, 13]
LIMBS = [1, 2, 3, 4, 5, 6, 11, 12, 13, 14, 15, 16]


def store(root, name, order, metadata):
    """The same keypoints in another order, each with a score."""
    images = np.load(root / "data_2d_h36m_cpn_ft_h36m_dbb.npz", allow_pickle=True)["positions_2d"].item()
    for actions in images.values():
        actions["Walking 1"] = [np.insert(view[:, order], 2, 0.02, axis=2) for view in actions["Walking 1"]]
    np.savez(root / f"data_2d_h36m_{name}.npz", positions_2d=images, **({"metadata": metadata} if metadata else {}))
    return Human36M(root=root, detections=name)


@pytest.mark.parametrize(
    ("name", "order", "metadata"),
    [
        ("mine", COCO, {"keypoints_symmetry": [list(range(1, 17, 2)), list(range(2, 17, 2))]}),
        ("mine", COCO, {"layout_name": "coco"}),
        ("detectron_pt_coco", COCO, None),
        ("sh_ft_h36m", MPII, {"keypoints_symmetry": [[3, 4, 5, 13, 14, 15], [0, 1, 2, 10, 11, 12]]}),
        ("from_coco", range(17), {"keypoints_symmetry": [[4, 5, 6, 11, 12, 13], [1, 2, 3, 14, 15, 16]]}),
    ],
)
def test_each_order_of_2d_keypoints_gives_the_same_body_and_camera(root, caplog, name, order, metadata):
    usual, other = Human36M(root=root), store(root, name, order, metadata)
    for cohort in (usual, other):
        for subject in ("S5", "S6", "S9", "S11"):  # fitting their cameras only takes time
            del cohort._world[subject]
    true, found = (cohort.read(usual.clips()[1]) for cohort in (usual, other))
    np.testing.assert_allclose(found.pose.keypoints[:, LIMBS], true.pose.keypoints[:, LIMBS], atol=1e-3)
    np.testing.assert_allclose(found.local.keypoints, true.local.keypoints, atol=1e-2)
    values = Tracks(joints=true.pose.joints, fps=50, coordinates="image").prepare(found).values
    assert np.isfinite(values).all()
    assert np.abs(500 * values[..., :2] + 500 - true.pose.keypoints).max() < 40
    assert ("are estimated" in caplog.text) == (name != "from_coco")


def test_an_unknown_order_is_refused(root):
    cohort = store(root, "mine", COCO, {"keypoints_symmetry": [[0, 1], [2, 3]]})
    with pytest.raises(PdnetError, match=r"mine\.npz: its 17 joints are in none of the orders h36m, coco, mpii"):
        cohort.film(cohort.clips()[0])


@pytest.mark.slow
def test_lifting_then_turns(root):
    quick = ("model=strided", "trainer.max_epochs=1", "trainer.batch_size=16", "trainer.draws=4")
    pdnet("train", "experiment=lift_h36m", f"data.root={root}", *quick, "output_dir=lifter")
    assert set(table("lifter/predictions.csv")["subject"]) == {"S9", "S11"}
    pdnet("train", "experiment=h36m_turns", f"data.root={root}", "model.lifter=lifter", "output_dir=turns")
    assert table("turns/predictions.csv")["target"].min() >= 45
    pdnet("train", "experiment=h36m_turns", f"data.root={root}", "output_dir=shipped")
    rows = table("shipped/predictions.csv")
    error = (rows["prediction"] - rows["target"]).abs().mean()
    assert document("shipped/metrics.json")["sample"]["mae_deg"]["value"] == pytest.approx(error, abs=1e-3)
    assert error < min(25, (rows["target"] - rows["target"].median()).abs().mean())  # the best constant guess

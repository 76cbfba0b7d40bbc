import json

import numpy as np
import pytest

from pdnet.datasets.h36m import CAMERAS, Human36M
from pdnet.datasets.simulator.roaming import roam
from pdnet.pose.camera import Camera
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

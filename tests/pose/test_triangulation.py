from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.references import distances_to_pose2sim_mm
from pdnet import read
from pdnet.datasets.simulator.studio import film, ring
from pdnet.io.detections import Detections
from pdnet.pose.triangulation import Triangulation, triangulate
from tests.support import pdnet, simulated_walk, table


@pytest.mark.parametrize("seed", range(4))
def test_projection_equals_opencvs_and_rays_undo_it(seed):
    camera, points = ring(np.zeros(3), 4, 4)[seed], np.random.default_rng(seed).uniform(-1, 1, (30, 3))
    rotation = Rotation.from_matrix(camera.pose[:, :3]).as_rotvec()
    expected = cv2.projectPoints(points, rotation, camera.pose[:, 3].copy(), camera.matrix, camera.distortion)[0][:, 0]
    np.testing.assert_allclose(camera.project(points), expected, atol=1e-6)
    local = points @ camera.pose[:, :3].T + camera.pose[:, 3]
    np.testing.assert_allclose(camera.rays(expected), local[:, :2] / local[:, 2:], atol=1e-8)


def test_people_are_matched_and_a_bad_view_is_rejected():
    rng, walker = np.random.default_rng(0), simulated_walk(passes=1).motion.sequence.to_layout("coco17")
    bystander = replace(walker, keypoints=walker.keypoints[:1].repeat(len(walker), 0) + np.array([2, 1.5, 0]))
    cameras = ring(walker.keypoints.mean(axis=(0, 1)), 6, 4)
    views = [film(person, cameras, 1, rng) for person in (walker, bystander)]
    views[0][2].keypoints[20:40, 9] += 120
    found = []
    for index in range(4):
        first, second = (Detections.of(person[index]) for person in views[:: (-1) ** index])
        found.append(
            replace(first, frame=np.tile(first.frame, 2), values=np.concatenate([first.values, second.values]))
        )
    for person, true in enumerate((walker, bystander), 1):
        result = triangulate(cameras, found, Triangulation(person=person, median_s=0, savgol_s=0))
        assert np.linalg.norm(result.body.keypoints - true.keypoints, axis=-1).max() < 0.03
        assert result.rejected.sum() == result.rejected[2, 20:40, 9].sum() == 20 * (person == 1)


def test_real_cameras_agree_with_pose2sim(real_data):
    root = real_data / "formats/multicamera"
    pdnet(
        "triangulate",
        f"input={root}",
        f"calibration={root}/Calib_qualisys.toml",
        "output=a.npz",
        "layout=body25b",
        "fps=60",
    )
    median, high = np.percentile(distances_to_pose2sim_mm(real_data, read("a.npz")), [50, 90])
    assert median < 15 and high < 40
    quality, body = table("a.quality.csv").set_index(["check", "of"])["value"].sort_index(), read("a.npz")
    assert quality["median_reprojection_error_px"].between(1, 20).tolist() == [True] * 4
    thigh = np.linalg.norm(body.joint("left_hip") - body.joint("left_knee"), axis=1)
    variation = quality["bone_length_sd_over_mean", "left_hip to left_knee"]
    assert variation == pytest.approx(np.nanstd(thigh) / np.nanmean(thigh), rel=1e-3)

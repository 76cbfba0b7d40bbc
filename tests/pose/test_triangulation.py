from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.references import distances_to_pose2sim_mm
from pdnet import PdnetError, read, write_keypoints
from pdnet.commands.config import compose
from pdnet.commands.triangulate import triangulate_files
from pdnet.datasets.simulator.studio import film, ring
from pdnet.io.detections import Detections
from pdnet.pose.triangulation import Triangulation, triangulate
from tests.support import moving_dot, pdnet, refusal, simulated_walk, table, write_video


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


TRIAL = ("triangulate", "input=trial", "calibration=cameras.toml", "output=a.npz")


def write_trial(scales=(1, 1, 1, 1), change=lambda index, view: view):
    """A second of walking, each camera's picture `scales` times the size of its calibration's."""
    walker = simulated_walk(passes=1).motion.sequence.to_layout("coco17").frames(30, 60)
    cameras, lines = ring(walker.keypoints.mean(axis=(0, 1)), 5, 4), []
    for index, (camera, view) in enumerate(
        zip(cameras, film(walker, cameras, 1, np.random.default_rng(0)), strict=True)
    ):
        view = change(index, replace(view, keypoints=view.keypoints * scales[index]))
        write_keypoints(f"trial/{camera.name}.npz", view)
        lines += [
            f"[{camera.name}]\nsize = {list(camera.size_px)}\nmatrix = {camera.matrix.tolist()}",
            f"distortions = {camera.distortion.tolist()}\ntranslation = {camera.pose[:, 3].tolist()}",
            f"rotation = {Rotation.from_matrix(camera.pose[:, :3]).as_rotvec().tolist()}",
        ]
    Path("cameras.toml").write_text("\n".join(lines))
    return walker


def messages(*arguments):
    try:
        return " ".join(triangulate_files(compose("triangulate", [*TRIAL[1:], *arguments])).notes)
    except PdnetError as error:
        return str(error)


def error_m(walker):
    return np.linalg.norm(read("a.npz").keypoints - walker.keypoints, axis=-1).mean()


@pytest.mark.slow
def test_a_smaller_picture_is_named_and_size_px_mends_it():
    walker = write_trial([2 / 3] * 4)
    assert "as in size_px=[1280,720]" in messages()
    assert messages("size_px=[1280,720]").endswith("rescaled to the picture size of 1280 × 720")
    assert error_m(walker) < 0.02
    assert "turned or cropped" in refusal(*TRIAL, "size_px=[720,1280]")


def test_an_unused_camera_is_named_with_its_size():
    walker = write_trial([1, 1, 2, 1])
    said = messages()
    assert "camera3 (camera3.npz) was not used" in said and "3840 × 2160" in said and "camera2" not in said
    assert error_m(walker) < 0.02


def test_a_camera_that_sees_little_is_named():
    write_trial(change=lambda index, view: view.frames(0, 8) if index == 1 else view)
    assert "camera2 (camera2.npz) was mostly unused (27%" in (said := messages()) and "far better" not in said


def test_shares_of_the_picture_take_the_calibrations_size():
    walker = write_trial()
    for path in Path("trial").iterdir():
        np.save(path.with_suffix(".npy"), read(path).keypoints / [1920, 1080])
        path.unlink()
    assert messages("layout=coco17", "fps=30") == "" and error_m(walker) < 0.02


def test_a_video_gives_its_own_size():
    write_trial()
    for path in Path("trial").iterdir():
        write_video(path.with_suffix(".mp4"), moving_dot([0, 0.1]))
        path.unlink()
    assert "camera1.mp4: the picture size is 160 × 64, and camera camera1 was calibrated at 1920 × 1080" in messages()


def test_settings_that_cannot_apply_are_noted():
    write_trial()
    said = messages("fps=60", "clip=a", "savgol_s=5")
    assert all(setting in said for setting in ("not fps=60", "clip=a is not used", "savgol_s=5 is not used"))


def test_real_cameras_agree_with_pose2sim(real_data, caplog):
    root = real_data / "formats/multicamera"
    pdnet(
        "triangulate",
        f"input={root}",
        f"calibration={root}/Calib_qualisys.toml",
        "output=a.npz",
        "layout=body25b",
        "fps=60",
    )
    assert not caplog.text
    median, high = np.percentile(distances_to_pose2sim_mm(real_data, read("a.npz")), [50, 90])
    assert median < 15 and high < 40
    quality, body = table("a.quality.csv").set_index(["check", "of"])["value"].sort_index(), read("a.npz")
    assert quality["median_reprojection_error_px"].between(1, 20).tolist() == [True] * 4
    thigh = np.linalg.norm(body.joint("left_hip") - body.joint("left_knee"), axis=1)
    variation = quality["bone_length_sd_over_mean", "left_hip to left_knee"]
    assert variation == pytest.approx(np.nanstd(thigh) / np.nanmean(thigh), rel=1e-3)

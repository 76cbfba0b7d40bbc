"""A reader, a cohort or a feature set whose output changes must raise a revision, or the cache would hide the change.

After raising one, or adding a case, record the outputs with: python -m tests.datasets.test_readers_revision
"""

import dataclasses
import json
import pickle
import tempfile
import zlib
from contextlib import chdir
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from pdnet import write_keypoints
from pdnet.datasets.cache import READERS_REVISION
from pdnet.datasets.h36m import CAMERAS
from pdnet.datasets.reading import read_recording
from pdnet.datasets.simulator.sensors import SimulatedTug
from pdnet.io.imu import read_imu
from pdnet.io.sensor_columns import Sensors
from pdnet.measures.deng import DengFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.measures.wrist_features import WristFeatures
from pdnet.pose.camera import Camera
from pdnet.registry import MODULES, locate
from pdnet.skeleton.anatomy import both
from pdnet.transforms.read_options import ReadOptions
from tests import support, wrists
from tests.datasets import test_3d_cohorts, test_h36m
from tests.inference import test_park_tapping
from tests.io import test_detector_files, test_formats, test_lab_files, test_more_formats

RECORD = Path(__file__).with_name("readers_revision.json")
HOW = "python -m tests.datasets.test_readers_revision"
ROOT = Path("cohort")
# These have nothing to read or to prepare, so the cache never holds them.
NOT_CACHED = {"FeatureTable", "GivenRecordings", "Park", "UcsfTables", "Visits"}


def summary_of(value):
    """A few numbers for each array or text in it. Unlike a digest, they bear another processor's rounding."""
    if dataclasses.is_dataclass(value):
        return summary_of([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, dict):
        return summary_of(list(value.items()))
    if isinstance(value, tuple) and value and all(isinstance(item, str) for item in value):
        return summary_of(" ".join(value))
    if isinstance(value, list | tuple):
        return [number for item in value for number in summary_of(item)]
    if isinstance(value, str):
        return [zlib.crc32(value.encode()) % 500]
    if isinstance(value, np.ndarray):
        weights = np.sin(np.arange(value.size) ** 1.5) / np.sqrt(value.size)
        numbers = np.nan_to_num(value.ravel().astype(float))
        scale = np.abs(numbers).mean() or 1
        return [*value.shape, scale, numbers @ weights / scale, np.isnan(value.ravel()) @ weights]
    return [] if value is None or isinstance(value, bytes) else [value]


@cache
def walk():
    return support.simulated_walk(2, passes=1, camera_azimuth_deg=90, camera_distance_m=12).observed


@cache
def body():
    return support.simulated_body().frames(0, 40)


@cache
def tug():
    cohort = SimulatedTug(people=1)
    return cohort.read(cohort.recordings()[0])


def read_frames(write):
    rows = test_formats.rows_of(test_formats.walker())[:40]
    path = write([[] if frame in test_formats.GAP else [row] for frame, row in enumerate(rows)])
    return read_file(path, **test_formats.COCO)


def read_file(path, **options):
    return read_recording(Path(path), ReadOptions(**options))


def write_npz():
    write_keypoints("walk.npz", walk().frames(0, 40))
    return "walk.npz"


def write_nexus():
    test_more_formats.write_rows(test_more_formats.whole_export())
    return "walk.csv"


def write_bvh(path):
    """A root that moves and turns, with a joint for each part of a limb."""
    joints = both("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
    offsets = 100 * (body().select(joints).keypoints[0] - body().joint("pelvis")[0])[:, [1, 2, 0]]
    turns = "Zrotation Xrotation Yrotation"
    lines = ["HIERARCHY", "ROOT Hips", "{", "OFFSET 0 0 0", f"CHANNELS 6 Xposition Yposition Zposition {turns}"]
    for joint, (x, y, z) in zip(joints, offsets, strict=True):
        lines += [f"JOINT {joint}", "{", f"OFFSET {x:.4f} {y:.4f} {z:.4f}", f"CHANNELS 3 {turns}", "}"]
    lines += ["}", "MOTION", "Frames: 40", "Frame Time: 0.04"]
    lines += [f"0 90 {4 * frame} 2 3 {frame}" + " 0 0 0" * len(joints) for frame in range(40)]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_gist():
    points = body().to_layout("kinect25", allow_missing=True).keypoints[..., [1, 2, 0]]
    test_3d_cohorts.write_gist(ROOT / "human1_lurch1_SkeletonData0.csv", points, (59.5 + np.arange(40) / 30) % 60)


def write_h36m():
    points = np.nan_to_num(body().to_layout("h36m17", allow_missing=True).keypoints, nan=1.0)
    world = np.zeros((len(points), 32, 3))
    world[:, test_h36m.KEPT] = points
    local = Camera.looking_at(np.array([0, 0, 1.0]), 7, 20, 1.5).to_camera(points)
    pixels = [1145 * local[..., :2] / local[..., 2:] + np.divide(size, 2) for size in CAMERAS.values()]
    np.savez(ROOT / "data_3d_h36m.npz", positions_3d={"S1": {"Walking": world}})
    np.savez(ROOT / "data_2d_h36m_cpn_ft_h36m_dbb.npz", positions_2d={"S1": {"Walking": pixels}}, metadata={})


def write_manifest():
    (ROOT / "rows.csv").write_text(f"path,subject,fps\n../{write_npz()},a,\n")


def write_sit_to_stand():
    points = np.nan_to_num(walk().keypoints[:40]).reshape(40, -1)
    frames = np.r_[0:20, 22:42]
    np.savetxt(ROOT / "Pt1_C_n_1.csv", np.c_[frames, frames / 30, points], "%.4f", ",")


def write_squeezed_turn():
    folder = ROOT / "Pt1_C_n_1"
    flat = walk().frames(0, 40).to_layout("h36m17", allow_missing=True).keypoints / 8
    lifted = body().to_layout("h36m17", allow_missing=True).keypoints
    for name, points in (("input_2D/keypoints.csv", flat), ("input_3D/keypoints3d.csv", lifted)):
        (folder / name).parent.mkdir(parents=True)
        np.savetxt(folder / name, np.nan_to_num(points).reshape(40, -1), "%.4f", ",")


def write_tulip():
    points = 1000 * body().to_layout("halpe26", allow_missing=True).keypoints
    (ROOT / "gait.pkl").write_bytes(pickle.dumps({"Subject_1": points}))


def write_ucsf():
    hand = support.simulated_hand().frames(0, 40).keypoints[..., [0, 2]] * [1000, -1000] + [900, 1700]
    standing = walk().frames(0, 40).to_layout("mediapipe_pose", allow_missing=True).keypoints
    for task, points in (("gait", standing), ("fingertap", hand)):
        shares = np.pad(points / (1920, 1080), ((0, 0), (0, 0), (0, 1))).reshape(40, -1)
        rows = np.c_[np.arange(40) * 33_333, np.ones(40), shares]
        np.savetxt(ROOT / f"google_1_off_{task}.csv", rows, "%.8g", ",")


def read_cohort(name, write=None, **options):
    ROOT.mkdir()
    if write:
        write()
        options = options or {"root": ROOT}
    cohort = locate(f"pdnet:{name}", "test")(**options)
    return cohort.read(cohort.recordings(labelled=False)[0])


FRAME_WRITERS = ("openpose", "alphapose", "mmpose", "deeplabcut", "wide", "long", "bare_table", "array", "pyskl")
FILES = {name: partial(read_frames, getattr(test_formats, name)) for name in FRAME_WRITERS} | {
    "npz": lambda: read_file(write_npz()),
    "yolo": lambda: read_file(test_detector_files.yolo(), size_px=test_detector_files.SIZE, **test_formats.COCO),
    "trc": lambda: read_file(test_lab_files.trc(test_lab_files.BODY.keypoints)),
    "c3d": lambda: read_file(test_lab_files.write_c3d("walk.c3d")),
    "bvh": lambda: read_file(write_bvh(Path("walk.bvh"))),
    "nexus": lambda: read_file(write_nexus()),
    "ntu": lambda: read_file(test_more_formats.write_ntu([{1: body} for body in test_more_formats.kinect()]), fps=30),
    "azure": lambda: read_file(test_more_formats.write_json(test_more_formats.azure())),
    "imu": lambda: read_imu(
        support.write_imu("tug.csv", tug(), ["waist"]), Sensors(acc_unit="m/s2", gyro_unit="rad/s")
    ),
}
# How to write each cohort's files, and its settings.
COHORTS = {
    "Bandai": (lambda: write_bvh(ROOT / "dataset-2_walk_normal_001.bvh"), {}),
    "CarePd": (lambda: test_3d_cohorts.write_care_pd(ROOT), {}),
    "Gist": (write_gist, {}),
    "Human36M": (write_h36m, {}),
    "KoaPdNm": (lambda: support.write_koa(ROOT, people=1), {}),
    "Manifest": (write_manifest, {"manifest": ROOT / "rows.csv"}),
    "Pads": (lambda: wrists.write_pads(ROOT, people=1, conditions=["Parkinson's"]), {}),
    "RemapSitToStand": (write_sit_to_stand, {}),
    "RemapTurns": (write_squeezed_turn, {}),
    "SimulatedMotion": (None, {"people": 1, "clips_each": 1}),
    "SimulatedMovements": (None, {"people": 3}),
    "SimulatedStudio": (None, {"people": 1, "cameras": 2, "activity": "tapping"}),
    "SimulatedTug": (None, {"people": 1}),
    "SimulatedWalks": (None, {"people": 1, "passes": 2}),
    "Tulip": (write_tulip, {}),
    "Ucsf": (write_ucsf, {}),
    "UcsfHands": (lambda: test_park_tapping.write_ucsf_visit(ROOT), {}),
    "UcsfTapping": (write_ucsf, {}),
}
FEATURES = {
    "DengFeatures.body": (DengFeatures(part="body"), walk),
    "DengFeatures.hand": (DengFeatures(part="hand"), lambda: support.simulated_hand(dimensions=2)),
    "TugFeatures": (TugFeatures(), tug),
    "WristFeatures": (
        WristFeatures(tasks=("StretchHold",), sensors=("accelerometer", "gyroscope")),
        lambda: read_cohort("Pads", COHORTS["Pads"][0]),
    ),
}
NAMES = [*FILES, *COHORTS, *FEATURES]


def output_of(name):
    """It writes its input into the current folder."""
    revisions = {"READERS_REVISION": READERS_REVISION}
    if name in FILES:
        numbers = summary_of(FILES[name]())
    elif name in COHORTS:
        write, options = COHORTS[name]
        numbers = summary_of(read_cohort(name, write, **options))
    else:
        features, source = FEATURES[name]
        revisions[f"{type(features).__name__}.revision"] = features.revision
        numbers = [*summary_of(features.names), *features.prepare(source()).values[0]]
    return {"revisions": revisions, "output": [float(f"{number:.6g}") for number in numbers]}


def is_same(now, before):
    if len(now["output"]) != len(before["output"]):
        return False
    return np.allclose(now["output"], before["output"], rtol=1e-3, atol=1e-4, equal_nan=True)


def has_changed(name, now):
    return f"the output of {name} has changed: raise {list(now['revisions'])[-1]}, then run {HOW}"


def test_every_cohort_is_recorded():
    cohorts = {name for name, module in MODULES.items() if module.startswith("pdnet.datasets.")}
    assert cohorts - NOT_CACHED == set(COHORTS), "add the new cohort to COHORTS"
    assert list(json.loads(RECORD.read_text())) == NAMES, f"record it: {HOW}"


@pytest.mark.parametrize("name", NAMES)
def test_a_changed_output_has_a_new_revision(name):
    now = output_of(name)
    before = json.loads(RECORD.read_text())[name]
    assert now["revisions"] == before["revisions"], f"record the new revision: {HOW}"
    assert is_same(now, before), has_changed(name, now)


def record():
    entries = json.loads(RECORD.read_text())
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            now = output_of(name)
        if name not in entries or now["revisions"] != entries[name]["revisions"]:
            entries[name] = now
        elif not is_same(now, entries[name]):
            raise SystemExit(has_changed(name, now))
    RECORD.write_text("{\n" + ",\n".join(f' "{name}": {json.dumps(entries[name])}' for name in NAMES) + "\n}\n")


if __name__ == "__main__":
    record()

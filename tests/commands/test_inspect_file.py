"""`pdnet inspect input=FILE`, on simulated files whose rate, units and gaps are known."""

from pathlib import Path

import numpy as np
import pytest

from pdnet import write_keypoints
from pdnet.datasets.reading import find_recordings
from pdnet.skeleton import PoseSequence
from tests.io import test_more_formats as keypoints
from tests.io import test_sensor_exports as sensors
from tests.support import pdnet, refusal


@pytest.fixture
def inspected(capsys):
    def run(path, *settings):
        before = sorted(Path().rglob("*"))
        pdnet("inspect", f"input={path}", *settings)
        assert sorted(Path().rglob("*")) == before
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def write_nexus():
    keypoints.write_rows(keypoints.section("Trajectories", list(keypoints.MARKERS.items())))
    return "walk.csv"


def test_keypoints(inspected):
    format, rate, units, joints, gaps = inspected(write_nexus())
    assert format == "Format: Vicon Nexus CSV"
    assert rate == "Rate: 120 frames a second, from the file; 40 frames, 0.33 s in all"
    assert units == "Units: mm, in 3D"
    assert joints.startswith("Joints: 8: left_hip, left_knee")
    assert gaps == "Gaps: none"


def test_gaps_and_joints_that_are_never_seen(inspected):
    body = keypoints.BODY.select(keypoints.LEGS)
    points = body.keypoints.copy()
    points[15:30] = points[:, body.joints.index("left_knee")] = np.nan
    write_keypoints("walk.npz", PoseSequence(points, body.joints, 30, "m"))
    gaps = "Gaps: nobody is seen in a gap of 0.50 s, from 0.50 s; never seen: left_knee; 45.3% of the keypoints"
    assert f"{gaps} are missing" in inspected("walk.npz")


def test_the_format_is_named_before_a_missing_setting_is_asked_for(inspected, capsys):
    np.save("walk.npy", np.ones((40, 17, 2)))
    assert "give layout=" in refusal("inspect", "input=walk.npy")
    assert capsys.readouterr().out.split() == ["Format:", "a", "NumPy", "array"]


def test_sensors(inspected):
    table = sensors.frame({"time_ms": 1000 * sensors.TIMES}, {"acc_# (mg)": 1000 * sensors.G, "gyr_#": sensors.DEG})
    table.drop(range(101, 200)).to_csv("wrist.csv", index=False)
    assert inspected("wrist.csv", "gyro_unit=deg/s", "site=left_wrist")[:5] == [
        "Format: a sensor table",
        "Rate: 100 samples a second, from the column 'time_ms'; 4.00 s in all",
        "Channels: accelerometer at left_wrist: acc_x (mg), acc_y (mg), acc_z (mg); in mg, as the file says",
        "Channels: gyroscope at left_wrist: gyr_x, gyr_y, gyr_z; in deg/s, as given",
        "Gaps: a gap of 1.00 s, from 1.00 s",
    ]


def test_what_is_no_recording_is_pointed_elsewhere(inspected):
    Path("cohort.csv").write_text(f"path,subject,label\n{write_nexus()},a,0\n")
    assert inspected("cohort.csv")[0] == "Format: a manifest of 1 recording(s)"
    Path("features.csv").write_text("subject,label,speed\na,0,1.1\nb,1,0.9\n")
    assert "data=feature_table" in refusal("inspect", "input=features.csv")
    assert "such as input=cohort.csv" in refusal("inspect", "input=.")


def test_a_deeplabcut_result_in_both_of_its_forms_is_one_recording():
    for name in ("aDLC_resnet50.csv", "aDLC_resnet50.h5", "bDLC_resnet50.h5", "c.csv", "c.h5"):
        Path(name).write_text("0")
    found = [each.path.name for each in find_recordings(Path())]
    assert found == ["aDLC_resnet50.csv", "bDLC_resnet50.h5", "c.csv", "c.h5"]

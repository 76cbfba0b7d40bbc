"""Whatever the user says of a file is obeyed, or a note says why not."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet import read, write_keypoints
from pdnet.commands.config import compose
from pdnet.commands.inputs import declared_in
from pdnet.datasets.folder import open_input
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.reading import read_recording
from pdnet.inference.inputs import _AsTrained
from pdnet.io.trc import write_trc
from pdnet.pose.video import Estimator
from pdnet.settings import to_plain
from pdnet.transforms.assemble import with_read_options
from pdnet.transforms.read_options import ReadOptions
from tests.support import moving_dot, simulated_walk, write_koa, write_video

WALKER = simulated_walk(passes=1, layout="coco17").observed.frames(0, 40)


def clocked(path="a.csv"):
    """Played at 30 frames a second, with two frames dropped."""
    columns = [f"{joint}_{axis}" for joint in WALKER.joints for axis in "xy"]
    table = pd.DataFrame(WALKER.keypoints.reshape(40, -1), pd.Index(np.arange(40) / 30, name="time_s"), columns)
    table.drop(table.index[10:12]).to_csv(path)
    return Path(path)


def test_true_fps_overrides_a_clock_or_a_rate_and_fps_does_not(caplog):
    write_keypoints("a.npz", WALKER)
    for path in (clocked(), "a.npz"):
        caplog.clear()
        slow, true = read(path, fps=120), read(path, true_fps=120)
        assert (slow.fps, true.fps) == (30, 120)
        np.testing.assert_allclose(true.keypoints, slow.keypoints, atol=1e-2)
        assert len(caplog.records) == 1 and "not fps=120; if it is slow motion, give true_fps=120" in caplog.text
    assert with_read_options(WALKER, ReadOptions(true_fps=120)).fps == 120


@pytest.mark.parametrize(
    "given", [{"channels": "xyz"}, {"size_px": (9, 9)}, {"clip": "a"}, {"joints": {"paw": "nose"}}, {"units": "m"}]
)
def test_a_setting_that_is_not_used_is_noted(given):
    write_keypoints("a.npz", WALKER)
    bundle = read_recording(Path("a.npz"), ReadOptions(**given))
    assert len(bundle.notes) == 1 and next(iter(given)) in bundle.notes[0]
    assert (bundle.content, bundle.pose.units) == (WALKER.content, "px")


def test_a_slow_video_gets_its_true_rate():
    class Dot(Estimator):
        layout_name = "coco17"

        def start(self):
            return nullcontext(lambda image, time_s: [np.c_[WALKER.keypoints[20] + time_s, np.ones(17)]])

    write_video("a.mp4", moving_dot(np.arange(12) / 30))
    bundle = read_recording(Path("a.mp4"), ReadOptions(true_fps=240, clip="a"), Dot())
    assert (bundle.fps, len(bundle.pose)) == (240, 12) and "clip=a is not used" in bundle.notes[0]


def test_turns_use_the_size_of_the_picture():
    config = compose("measure", ["task=turn", "input=a", "output=b", "size_px=[9,9]"])
    assert not read_recording(clocked(), declared_in(config)).notes


def test_a_known_cohort_says_what_it_does_not_use(caplog):
    open_input(write_koa(Path("koa"), 1), declared=ReadOptions(fps=60, layout="coco17"))
    assert "Not used: layout=, fps=" in caplog.text


def test_a_manifest_takes_slow_motion_and_joint_names():
    Path("m.csv").write_text(f"path,subject,true_fps\n{clocked()},a,240\n{clocked('b.csv')},b,\n")
    given = ["data=manifest", "data.manifest=m.csv", "data.reading.true_fps=120", "+data.reading.joints.No.se=head_top"]
    cohort = Manifest(manifest="m.csv", reading=compose("train", given)["data"]["reading"])
    poses = [cohort.read(recording).pose for recording in cohort.recordings(labelled=False)]
    assert [(pose.fps, pose.joints[0]) for pose in poses] == [(240, "head_top"), (120, "head_top")]
    assert ReadOptions(**to_plain(cohort)["reading"]) == cohort.reading


def test_training_on_slow_motion_does_not_speed_up_new_files():
    Path("m.csv").write_text(f"path,subject\n{clocked()},a\n")
    cohort = _AsTrained(manifest="m.csv", trained=ReadOptions(true_fps=120))
    bundle = cohort.read(cohort.recordings(labelled=False)[0])
    assert bundle.fps == 30 and "give true_fps=120" in bundle.notes[0]


def test_a_manifests_fingerprint_is_that_of_stored_runs():
    Path("a.csv").write_text("a")
    Path("m.csv").write_text("path,subject,label,person\na.csv,a,0,2\na.csv,b,1,\n")

    def fingerprint(**reading):
        cohort = Manifest(manifest="m.csv", reading=ReadOptions(fps=30, size_px=(4, 3), **reading))
        return cohort.fingerprint(cohort.recordings())

    assert fingerprint() == "e3ec42794be37e37"
    assert len({fingerprint(), fingerprint(true_fps=60), fingerprint(joints={"a": "nose"})}) == 3


def test_depth_that_a_flat_file_lacks_is_noted():
    write_trc(Path("a.trc"), WALKER)
    assert "channels=xyz is not used" in read_recording(Path("a.trc"), ReadOptions(channels="xyz")).notes[-1]


def test_a_manifest_with_words_in_its_units_row_and_a_height_by_another_name(caplog):
    rows = "path,subject,label,height_cm,fps\n(relative),anonymised,MDS-UPDRS 3.10,cm,fps\n"
    Path("m.csv").write_text(rows + "a.npz,A,0,171,30\nb.npz,B,1,165,30")
    assert [row.subject for row in Manifest(manifest=Path("m.csv")).recordings()] == ["A", "B"]
    assert "row of units" in caplog.text and "'height_cm' is not used" in caplog.text

"""Every file in a folder of inputs is used or listed."""

from pathlib import Path

import pandas as pd
import pytest

from pdnet import PdnetError, load_model, measure, write_keypoints
from pdnet.datasets.folder import open_input
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.simulator.examples import example_turn
from tests.support import pdnet, simulated_walk, table, write_remap_turns


def skipped(notes):
    return notes[notes["action"] == "skipped"].set_index("id")["reason"].to_dict()


def test_a_file_beside_a_cohorts_clips_is_listed(caplog, capfd):
    folder = write_remap_turns(Path("mixed"), people=1)
    write_keypoints(folder / "mine.npz", example_turn(1))
    (folder / "other.mat").write_bytes(b"keypoints")
    found = load_model("remap_turns_v2").predict(folder)
    assert len(found.table) == 4
    assert list(skipped(found.notes)) == ["mine.npz", "other.mat"]
    assert "input of its own" in skipped(found.notes)["mine.npz"] and "format" in skipped(found.notes)["other.mat"]

    measure(folder, task="turn", output="turns.csv", plots=False)
    assert skipped(table("turns.notes.csv")) == skipped(found.notes)
    pdnet("convert", "input=mixed", "output=converted")
    assert "Skipped: mine.npz" in capfd.readouterr().err


def test_a_file_beside_openpose_frames_is_listed():
    Path("frames").mkdir()
    for frame in range(3):
        Path(f"frames/walk_{frame:012d}_keypoints.json").write_text('{"people": []}')
    write_keypoints("frames/mine.npz", example_turn(1))
    cohort = open_input(Path("frames"))
    assert [name for name, _, _ in cohort.unread(cohort.recordings())] == ["mine.npz"]


@pytest.mark.parametrize("folder", ["remap/SitToStand", "remap/Turning", "pads", "gist", "koa_pd_nm"])
def test_a_real_cohorts_own_files_are_not_listed(real_data, folder):
    cohort = open_input(real_data / folder)
    assert not cohort.unread(cohort.recordings(labelled=False))


def test_measure_takes_each_height_from_the_manifest():
    walk = simulated_walk(passes=2).observed
    write_keypoints("walk.npz", walk)
    write_keypoints("armless.npz", walk.select([joint for joint in walk.joints if "wrist" not in joint]))
    rows = {"id": list("abcd"), "path": [*["walk.npz"] * 3, "armless.npz"], "subject": list("abcd")}
    pd.DataFrame(rows | {"height_m": [1.6, 2.0, None, 1.6]}).to_csv("cohort.csv", index=False)
    alone = measure("walk.npz", task="walk", height_m=1.6).filter(regex="^speed_m_s_mean").iloc[0, 0]
    found = measure("cohort.csv", task="walk", height_m=1.8).set_index("id")
    assert found["speed_m_s_mean"][list("abc")].tolist() == pytest.approx([alone, alone * 2.0 / 1.6, alone * 1.8 / 1.6])
    assert found.loc["d"].filter(regex="^speed.*mean").notna().sum() == 1


def test_a_second_sheet_of_people_is_not_dropped():
    rows = pd.DataFrame({"path": list("abcd"), "subject": list("abcd"), "label": [0, 1, 0, 1]})
    for second, name in ((rows[:2], "copy.xlsx"), (rows[3:], "more.xlsx")):
        with pd.ExcelWriter(name) as book:
            rows[:3].to_excel(book, sheet_name="first", index=False)
            second.to_excel(book, sheet_name="second", index=False)
    assert len(Manifest(manifest="copy.xlsx").recordings()) == 3
    with pytest.raises(PdnetError, match="with different rows"):
        Manifest(manifest="more.xlsx").recordings()

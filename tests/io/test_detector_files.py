"""MediaPipe's tables, YOLO's label folders, and the wider layouts."""

import json
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, read
from pdnet.datasets.reading import find_recordings
from pdnet.datasets.simulator.filming import Detector
from pdnet.io.files import find_files
from pdnet.skeleton import LAYOUTS
from pdnet.skeleton.anatomy import HAND, limb
from tests.support import simulated_body, simulated_hand, simulated_walk

SIZE = (1920, 1080)
PERFECT = Detector(noise=0, dropout=0, swaps=0)
WALKER = simulated_walk(passes=1, layout="coco17", detector=PERFECT).observed.frames(10, 30)
YOLO = {"layout": "coco17", "fps": 30, "size_px": SIZE}


def filled(pose, layout):
    """Joints that the simulator lacks are put at the nose."""
    points = pose.to_layout(layout, allow_missing=True).keypoints
    return np.where(np.isnan(points), pose.joint("nose")[:, None], points)


def landmarks(layout):
    """Pixels, and MediaPipe's x, y, z and visibility for them."""
    is_body = layout == "mediapipe_pose"
    pixels = filled(WALKER, layout) if is_body else simulated_hand(dimensions=2).keypoints[:20]
    pixels = pixels if is_body else pixels - pixels.mean(axis=(0, 1)) + 500
    z = np.random.default_rng(0).normal(0, 0.1, pixels.shape[:2])
    return pixels, np.dstack([pixels / SIZE, z, np.full_like(z, 0.9 * is_body)])


def their_names(layout):
    return [
        joint.replace("big_toe", "foot_index").upper() if "mouth" not in joint else f"MOUTH_{joint[:-6].upper()}"
        for joint in LAYOUTS[layout].joints
    ]


def wide(values, names, heading="{joint}_{channel}", channels=("x", "y", "z", "visibility")):
    columns = [heading.format(joint=name, channel=channel) for name in names for channel in channels]
    return pd.DataFrame(values[..., : len(channels)].reshape(len(values), -1), columns=columns)


def long(values, names, heading):
    index = pd.MultiIndex.from_product([range(len(values)), names], names=["frame", heading])
    return pd.DataFrame(values.reshape(-1, 4), index, ["x", "y", "z", "visibility"]).reset_index()


TABLES = {
    "names": wide,
    "no visibility": lambda values, names: wide(values, names, channels="xyz"),
    "from one": lambda values, names: wide(values, range(1, len(names) + 1), "{channel}{joint}", "xyzv"),
    "numbers": lambda values, names: wide(values, range(len(names)), "landmark_{joint}_{channel}"),
    "with world": lambda values, names: wide(values, names).join(wide(values - 1, names, "{joint}_world_{channel}")),
    "long names": lambda values, names: long(values, names, "landmark"),
    "long numbers": lambda values, names: long(values, range(len(names)), "landmark_id"),
}


@pytest.mark.parametrize("layout", ["mediapipe_pose", "mediapipe_hand"])
@pytest.mark.parametrize("form", TABLES)
def test_mediapipes_shares_become_pixels_once_the_size_is_given(form, layout, caplog):
    pixels, values = landmarks(layout)
    TABLES[form](values, their_names(layout)).to_csv("a.csv", index=False)
    pose = read("a.csv", fps=30, size_px=SIZE)
    assert (pose.layout.name, pose.units) == (layout, "px") and "its z is left out" in caplog.text
    np.testing.assert_allclose(pose.keypoints, pixels, atol=0.01)
    with pytest.raises(PdnetError, match="shares of the image: give size_px"):
        read("a.csv", fps=30)


@pytest.mark.parametrize("layout", ["mediapipe_pose", "mediapipe_hand"])
def test_world_landmarks_stay_3d(layout, caplog):
    points = filled(simulated_body().frames(0, 20), layout) if "pose" in layout else simulated_hand().keypoints[:20]
    points = (points - points.mean(axis=1, keepdims=True))[..., [0, 2, 1]] * [1, -1, 1]
    wide(np.dstack([points, np.ones(points.shape[:2])]), their_names(layout)).to_csv("a.csv", index=False)
    np.testing.assert_allclose(read("a.csv", fps=30, units="m").keypoints, points, atol=1e-6)
    assert not caplog.text
    np.testing.assert_allclose(read("a.csv", fps=30, size_px=SIZE).keypoints, points, atol=1e-6)
    assert "size_px= is not used" in caplog.text


def test_some_landmarks_by_number_and_a_body_with_its_hand():
    (pixels, body), (fingers, hand) = landmarks("mediapipe_pose"), landmarks("mediapipe_hand")
    long(body[:, 11:], range(11, 33), "id").to_csv("a.csv", index=False)
    pose = read("a.csv", fps=30, size_px=SIZE, layout="mediapipe_pose")
    np.testing.assert_allclose(pose.joint("left_hip"), pixels[:, 23], atol=0.01)
    hands = wide(hand, range(21), "right_hand_{joint}_{channel}", "xyz")
    wide(body, range(33), "pose_{joint}_{channel}").join(hands).to_csv("a.csv", index=False)
    pose = read("a.csv", fps=30, size_px=SIZE)
    np.testing.assert_allclose(pose.select(limb("right", *HAND[1:])).keypoints, fingers[:, 1:], atol=0.01)


def yolo(name="walk", scores=True, box_score=False, ids=False, absent=()):
    Path("labels").mkdir(exist_ok=True)
    for frame, points in enumerate(WALKER.keypoints):
        people = {1: points, 2: WALKER.keypoints[0] * 0.5 + [900, 0]}
        lines = [
            [0, 0.5, 0.5, 0.2, 0.6, *np.c_[body / SIZE, np.full((17, int(scores)), 0.9)].ravel()]
            + [0.8] * box_score
            + [number] * ids
            for number, body in people.items()
        ]
        if frame not in absent:
            np.savetxt(f"labels/{name}_{frame + 1}.txt", lines[:: (-1) ** frame], "%g")
    return "labels"


@pytest.mark.parametrize("ids", [False, True])
@pytest.mark.parametrize("box_score", [False, True])
@pytest.mark.parametrize("scores", [False, True])
def test_yolo_labels_give_the_walker(scores, box_score, ids):
    true = WALKER.keypoints.copy()
    true[9:11] = np.nan
    np.testing.assert_allclose(read(yolo("walk", scores, box_score, ids, (9, 10)), **YOLO).keypoints, true, atol=0.01)


def test_a_yolo_folder_holds_a_recording_per_video():
    Path(yolo(), "classes.txt").write_text("person\n")
    assert [found.name for found in find_recordings(Path())] == ["labels"]
    assert [found.clip for found in find_recordings(Path(yolo("trial_2")))] == ["trial_2", "walk"]
    with pytest.raises(PdnetError, match="one frame of YOLO's labels"):
        read("labels/walk_1.txt", **YOLO)
    Path("labels/walk_7.txt").write_text("0 0.5 0.5 0.2 0.6 " + "0.5 " * 20)
    with pytest.raises(PdnetError, match=r"^labels: walk_7.txt has a line of 25 numbers"):
        read("labels", clip="walk", **YOLO)
    with Path("labels/walk_7.txt").open("wb") as file:
        file.truncate(2**28)
    with pytest.raises(PdnetError, match="limit"):
        read("labels", clip="walk", **YOLO)


def test_numbered_tables_are_not_taken_for_yolo():
    for number in (1, 2):
        np.savetxt(f"walk_{number}.txt", (WALKER.keypoints / SIZE).reshape(20, -1))
    assert [found.name for found in find_recordings(Path())] == ["walk_1", "walk_2"]


@pytest.mark.parametrize("layout", ["openpose18", "halpe136"])
def test_a_layout_is_known_by_its_count(layout):
    rows = np.dstack([points := filled(WALKER, layout), np.ones(points.shape[:2])])
    entries = [{"image_id": number, "keypoints": row.ravel().tolist()} for number, row in enumerate(rows)]
    Path("a.json").write_text(json.dumps(entries))
    np.testing.assert_array_equal(read("a.json", fps=30).to_layout("coco17").keypoints, WALKER.keypoints)


@pytest.mark.parametrize("columns", [["hand_index"], ["handedness"], ["hand_index", "handedness"]])
def test_hands_are_followed_by_place(columns, caplog):
    pixels, values = landmarks("mediapipe_hand")
    right, left = (long(values + np.array([shift, 0, 0, 0]), range(21), "landmark") for shift in (0, 0.4))
    right = right.assign(hand_index=right.frame // 5 % 2, handedness=np.where(right.frame % 5, "Right", "Left"))
    table = pd.concat([right, left.assign(hand_index=1 - right.hand_index, handedness="Left")])
    table.drop(columns=list({"hand_index", "handedness"} - set(columns))).to_csv("a.csv", index=False)
    hands = [read("a.csv", fps=30, size_px=SIZE, person=number).keypoints for number in (1, 2)]
    hands.sort(key=lambda points: points[0, 0, 0])
    np.testing.assert_allclose(hands, [pixels, pixels + np.array([0.4 * SIZE[0], 0])], atol=0.01)
    assert ("labelled Right in 80%" in caplog.text) == ("handedness" in columns)


def test_two_hands_at_the_origin_are_told_apart_by_label():
    points = simulated_hand().keypoints[:20]
    values = np.dstack([points - points.mean(axis=1, keepdims=True), np.ones(points.shape[:2])])
    hand = long(values, range(21), "landmark")
    pd.concat([hand.assign(handedness="Right"), hand.assign(handedness="Left", x=hand.x * 0.9)]).to_csv("a.csv")
    np.testing.assert_allclose(read("a.csv", fps=30, units="m").keypoints, values[..., :3], atol=1e-6)
    assert read("a.csv", fps=30, units="m", person=2).missing_share == 0


def test_one_hand_stays_one_through_a_flicker_or_an_absence():
    pixels, values = landmarks("mediapipe_hand")
    table = wide(values, range(21)).assign(handedness=["Right"] * 17 + ["Left"] * 3)
    table.to_csv("a.csv", index=False)
    np.testing.assert_allclose(read("a.csv", fps=30, size_px=SIZE).keypoints, pixels, atol=0.01)
    moved = wide(values + np.array([0.4, 0, 0, 0]), range(21))
    for side, frames in (("Right", 40), ("Left", 20)):
        both = pd.concat([table, moved.assign(handedness=side)])
        both.assign(frame=np.r_[:20, 200:220]).to_csv("a.csv", index=False)
        assert read("a.csv", fps=30, size_px=SIZE).visible[:, 0].sum() == frames
    pd.concat([table, moved.assign(handedness="Right")]).to_csv("a.csv", index=False)
    with pytest.raises(PdnetError, match="two hands needs a frame"):
        read("a.csv", fps=30, size_px=SIZE)


@pytest.mark.parametrize("numbers", [3, 4])
@pytest.mark.parametrize("channels", ["xy", "xyc"])
def test_a_bare_array_loses_its_depth_when_asked(channels, numbers):
    pixels, values = landmarks("mediapipe_pose")
    np.save("a.npy", values[..., :numbers])
    np.testing.assert_allclose(read("a.npy", fps=30, size_px=SIZE, channels=channels).keypoints, pixels, atol=0.01)


def test_a_negative_confidence_is_noted(caplog):
    values = np.dstack([WALKER.keypoints, np.ones((20, 17))])
    values[:5] = -1
    np.save("a.npy", values)
    assert read("a.npy", fps=30, layout="coco17", channels="xyc").missing_share == 0.25
    assert "85 of 340 keypoints have a negative confidence" in caplog.text


def test_pixels_with_a_scaled_depth_point_to_channels(caplog):
    pixels, values = landmarks("mediapipe_pose")
    wide(values * [*SIZE, SIZE[0], 1], their_names("mediapipe_pose")).to_csv("a.csv", index=False)
    assert read("a.csv", fps=30).keypoints.shape[2] == 3 and "give channels=xy" in caplog.text
    np.testing.assert_allclose(read("a.csv", fps=30, channels="xy").keypoints, pixels, atol=0.01)


def test_the_layout_says_how_yolos_numbers_are_grouped():
    points = filled(WALKER, "halpe26")  # 26 pairs are also 17 triples and a score
    for frame, body in enumerate(points):
        np.savetxt(f"a_{frame}.txt", [[0, 0.5, 0.5, 0.2, 0.6, *(body / SIZE).ravel()]], "%g")
    np.testing.assert_allclose(read(".", **YOLO | {"layout": "halpe26"}).keypoints, points, atol=0.01)


def test_a_yolo_folder_is_listed_once_until_it_changes():
    os.utime(yolo(), (0, 0))
    with mock.patch("pdnet.io.yolo.find_files", wraps=find_files) as listing:
        for _ in range(2):
            read("labels", clip="walk", **YOLO)
        assert listing.call_count == 1
    assert len(find_recordings(Path(yolo("again")))) == 2


def test_openposes_older_key():
    for frame, points in enumerate(WALKER.keypoints):
        person = {"pose_keypoints": np.c_[points, np.ones(17)].ravel().tolist()}
        Path(f"a_{frame}.json").write_text(json.dumps({"people": [person]}))
    np.testing.assert_array_equal(read(".", fps=30, layout="coco17").keypoints, WALKER.keypoints)
    Path("a_3.json").write_text('{"people": [{}]}')
    with pytest.raises(PdnetError, match="has no pose_keypoints_2d"):
        read(".", fps=30, layout="coco17")

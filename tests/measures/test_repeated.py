"""Repeated movements with known answers. All are simulated."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from scipy.spatial.transform import Rotation

import pdnet
from pdnet import PdnetError, PoseSequence
from pdnet.commands import measure as command
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.datasets.simulator.exam import moving_hand, moving_leg
from pdnet.measures.ranges import limits_of
from pdnet.measures.repeated import Signal, measure_repeats
from pdnet.pose.camera import Camera
from pdnet.skeleton.anatomy import HAND, limb
from pdnet.transforms.gaps import hide
from tests.measures.corrupt import filmed, measured
from tests.measures.test_doubts import straight

FADING = Taps(2.5, count=20, decrement=0.4, slowing=0.2, pauses=((5, 0.5), (12, 2.0)), rest_s=3)
STEADY = Taps(2, count=12, rest_s=1)
# Each task's body, given the share of a full movement at each frame.
MOVES = {
    "hand_opening": lambda share, fps: moving_hand(fps, closed=1 - 0.9 * share),
    "pronation": lambda share, fps: moving_hand(fps, roll_deg=150 * share - 75),
    "toe_tapping": lambda share, fps: moving_leg(fps, "left", toe_m=0.07 * share),
    "leg_agility": lambda share, fps: moving_leg(fps, "left", ankle_m=0.15 * share),
}


def recorded(task, taps=STEADY, fps=30, azimuth=None, size=1.0):
    """With 1 mm of jitter, in 3D with any axes, or filmed from an `azimuth`."""
    rng = np.random.default_rng(0)
    pose = tap(taps, fps, rng)[0] if task == "tapping" else MOVES[task](taps.trace(size, fps, rng)[0], fps)
    pose = replace(pose, keypoints=pose.keypoints + rng.normal(0, 0.001, pose.keypoints.shape))
    if azimuth is None:
        return replace(pose, keypoints=pose.keypoints @ Rotation.from_rotvec([1, 2, 3]).as_matrix())
    middle = pose.keypoints.mean(axis=(0, 1))
    return Camera.looking_at(middle, 2.5, azimuth, middle[2] + 0.2).project(pose)


@pytest.mark.parametrize(("azimuth", "fps"), [(None, 120), (None, 15), (0, 30), (45, 60), (90, 25)])
@pytest.mark.parametrize("task", [*MOVES])
def test_a_fading_movement_with_pauses(task, azimuth, fps):
    (row,) = measured(task, recorded(task, FADING, fps, azimuth))
    assert (row["cycles"], row["hesitations"], row["halts"], row["doubts"]) == (20, 1, 1, "")
    assert row["longest_halt_s"] == pytest.approx(2, abs=0.25)
    assert row["rate_hz"] == pytest.approx(2.25, rel=0.03)
    assert row["rate_decrement_pct"] == pytest.approx(20, abs=3)
    # A fingertip's distance is not proportional to the finger's bend, least of all in a picture.
    assert row["amplitude_decrement_pct"] == pytest.approx(40, abs=13 if task == "hand_opening" else 7)
    assert row.get("side", "left") == "left"
    assert all(limits_of(name) for name in row if name not in ("side", "doubts"))


@pytest.mark.parametrize(
    ("task", "unit", "amplitude"),
    [("tapping", "mm", 80), ("pronation", "deg", 150), ("toe_tapping", "mm", 70), ("leg_agility", "mm", 150)],
)
def test_amplitude_and_speed_in_3d(task, unit, amplitude):
    (row,) = measured(task, recorded(task))
    within = 0.06 if task == "leg_agility" else 0.03  # the lift is taken along the shank, which leans by 10° here
    assert row[f"cycle_amplitude_{unit}"] == pytest.approx(amplitude, rel=within)
    assert row[f"cycle_speed_{unit}_s"] == pytest.approx(2 * amplitude * 2, rel=within)
    assert [row["amplitude_decrement_pct"], row["rate_decrement_pct"]] == pytest.approx([0, 0], abs=3)
    assert (row["cycles"], row["hesitations"], row["halts"]) == (12, 0, 0)


@pytest.mark.parametrize("task", [*MOVES])
def test_quick_cycles_at_a_low_frame_rate_are_no_glitches(task):
    (row,) = measured(task, recorded(task, Taps(3.5, count=12, rest_s=15), fps=15, azimuth=30))
    assert row["cycles"] == 12 and row["amplitude_decrement_pct"] == pytest.approx(0, abs=8)


def test_irregularity_is_the_scatter_that_a_trend_leaves():
    values, peaks_s = Taps(2, count=40, irregularity=0.12).trace(50, 60, np.random.default_rng(0))
    rates = 1 / np.diff(peaks_s)
    found = measure_repeats(Signal(values, 60, "mm", 1, "")).measures()
    assert found["rate_irregularity_pct"] == pytest.approx(100 * scipy.signal.detrend(rates).std() / rates.mean(), 0.1)
    assert measured("leg_agility", recorded("leg_agility", FADING))[0]["rate_irregularity_pct"] < 2


def test_a_palm_that_swings_past_the_camera_keeps_its_rate_or_gets_none():
    hand = recorded("pronation", azimuth=0)
    width = np.linalg.norm(hand.joint("index_finger_mcp") - hand.joint("pinky_mcp"), axis=1)
    assert len(scipy.signal.find_peaks(width, prominence=np.ptp(width) / 2)[0]) == 24
    assert measured("pronation", hand)[0]["rate_hz"] == pytest.approx(2, rel=0.02)
    flat = hide(hand, np.array([not joint.endswith(("wrist", "finger_mcp", "pinky_mcp")) for joint in HAND]))
    (row,) = measured("pronation", flat)
    assert np.isnan(row["rate_hz"]) and "double the rate" in row["doubts"]


def test_pronation_seen_along_the_forearm():
    hand = MOVES["pronation"](STEADY.trace(1, 30, np.random.default_rng(0))[0], 30)
    tilted = hand.keypoints @ Rotation.from_euler("x", 35, degrees=True).as_matrix()
    (row,) = measured("pronation", PoseSequence(1000 * tilted[..., :2], HAND, 30, "px"))
    assert row["cycles"] == 12 and row["rate_hz"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("azimuth", [None, 30])
@pytest.mark.parametrize("task", [*MOVES])
def test_a_still_limb_has_no_cycles(task, azimuth):
    with pytest.raises(PdnetError, match=r"fewer than three cycles|stands out|hardly turn"):
        measured(task, recorded(task, azimuth=azimuth, size=0))


def test_noise_is_seldom_taken_for_a_movement():
    rng = np.random.default_rng(0)
    believed = 0
    for _ in range(100):
        drift = scipy.ndimage.gaussian_filter1d(rng.normal(size=400), rng.uniform(0.3, 8))
        values = rng.uniform(0.3, 3) * (drift / drift.std() + 0.3 * rng.normal(size=400))
        try:
            believed += not measure_repeats(Signal(values, 30, "mm", 1, "")).doubts
        except PdnetError:
            continue
    assert believed <= 2


def test_a_gap_is_no_pause_and_a_glitch_no_cycle():
    pose = recorded("leg_agility", azimuth=30)
    points = pose.keypoints.copy()
    points[105:135] = np.nan
    points[15, pose.joints.index("left_ankle"), 1] -= 80
    (row,) = measured("leg_agility", replace(pose, keypoints=points))
    assert (row["cycles"], row["hesitations"], row["halts"]) == (10, 0, 0)
    assert row["rate_hz"] == pytest.approx(2, rel=0.02) and "lost for 1.0 s" in row["doubts"]


def test_getting_into_place_is_no_cycle_and_the_wait_no_halt():
    (row,) = measured("leg_agility", recorded("leg_agility", replace(STEADY, pauses=((0, 3.0), (10, 3.0)))))
    assert (row["cycles"], row["halts"]) == (10, 0)
    assert "may be a halt" in row["doubts"]


def test_each_side_that_moves_has_a_row(caplog):
    def hands(left, right):
        joints = (*limb("left", *HAND), *limb("right", *HAND))
        points = [recorded("hand_opening", STEADY, size=size).keypoints for size in (left, right)]
        return pdnet.measure(PoseSequence(np.concatenate(points, axis=1), joints, 30, "m"), task="hand_opening")

    assert hands(0, 1)["hand"].tolist() == ["right"] and "left hand left out: fewer than three" in caplog.text
    left, right = hands(1, 0.18)["doubts"]
    assert not left and "may be resting" in right


@pytest.mark.parametrize(
    ("given", "task", "reason"),
    [
        ("tapping", "hand_opening", "may be finger tapping"),
        ("tapping", "pronation", "no pronation"),
        ("hand_opening", "tapping", "may be hand opening"),
        ("hand_opening", "pronation", "no pronation"),
        ("pronation", "hand_opening", "fewer than three"),
        ("pronation", "leg_agility", "lacks joints"),
        ("toe_tapping", "leg_agility", "fewer than three"),
        ("leg_agility", "toe_tapping", "fewer than three"),
        ("leg_agility", "pronation", "lacks joints"),
        ("walk", "leg_agility", "seated"),
    ],
)
def test_another_tasks_recording_is_refused_or_doubted(given, task, reason):
    pose = filmed(straight(), 20) if given == "walk" else recorded(given, azimuth=30)
    try:
        answers = [row["doubts"] for row in measured(task, pose)]
    except PdnetError as error:
        answers = [str(error)]
    assert all(reason in answer for answer in answers), answers


def test_toe_tapping_needs_toes_and_leg_agility_does_not():
    pose = recorded("leg_agility", azimuth=30).to_layout("coco17", allow_missing=True)
    assert measured("leg_agility", pose)[0]["cycles"] == 12
    with pytest.raises(PdnetError, match="lacks joints that this needs: left_big_toe"):
        measured("toe_tapping", pose)


def test_an_angle_or_a_distance_of_the_users_own():
    bend = np.radians(STEADY.trace(60, 30, np.random.default_rng(0))[0])
    tip = np.stack([np.cos(bend), np.sin(bend)], axis=1)
    paw = PoseSequence(100 * np.stack([0 * tip - [1, 0], 0 * tip, tip], axis=1), ("a", "b", "c"), 30, "px")
    angle = pdnet.measure(paw, task="repeated", angle=["a", "b", "c"]).iloc[0]
    assert angle["cycles"] == 12 and angle["cycle_amplitude_deg"] == pytest.approx(60, rel=0.02)
    distance = pdnet.measure(paw, "task=repeated", "distance=[a,c]").iloc[0]
    assert distance["cycle_amplitude_px"] == pytest.approx(200 * (1 - np.cos(np.radians(30))), rel=0.03)
    for settings, message in (({}, "needs either"), ({"distance": ["a", "d"]}, "lacks joints that this needs: d")):
        with pytest.raises(PdnetError, match=message):
            pdnet.measure(paw, task="repeated", **settings)


@pytest.mark.parametrize(
    ("settings", "target"),
    [
        ({"task": "pronation"}, "hands"),
        ({"task": "toe_tapping"}, "body"),
        ({"task": "repeated", "distance": ["thumb_tip", "pinky_tip"]}, "hands"),
    ],
)
def test_a_video_gets_the_estimator_that_its_task_needs(settings, target, monkeypatch):
    def refuse(config, task):
        raise PdnetError(f"estimator of {config['backend']['target']}")

    monkeypatch.setattr(command, "cohort_at", refuse)
    with pytest.raises(PdnetError, match=f"estimator of {target}"):
        pdnet.measure("a.mp4", **settings)


def waves(sizes, waits_s=None, rate_hz=2, fps=30):
    """A raised cosine of each size, after its wait, between two rests."""
    cycle = (1 - np.cos(2 * np.pi * np.arange(round(fps / rate_hz)) * rate_hz / fps)) / 2
    parts = [np.r_[np.zeros(round((waits_s or {}).get(k, 0) * fps)), size * cycle] for k, size in enumerate(sizes)]
    return Signal(np.pad(np.concatenate(parts), fps), fps, "mm", 5.0, "height")


def test_a_movement_that_fades_is_counted_to_its_end():
    found = measure_repeats(waves([100] * 7 + [20] * 8)).measures()
    slope, start, *_ = scipy.stats.theilslopes([100] * 7 + [20] * 8, method="joint")
    assert (found["cycles"], found["halts"], found["rate_hz"]) == (15, 0, pytest.approx(2))
    assert found["amplitude_decrement_pct"] == pytest.approx(-100 * 14 * slope / start, abs=1)
    assert len(measure_repeats(waves([100] * 7 + [20] * 8, {7: 1.0})).peaks_s) == 7  # a tremor at rest, say


def test_hesitations_are_counted_where_most_cycles_have_one():
    found = measure_repeats(waves([100] * 10, dict.fromkeys((1, 2, 4, 5, 7, 8), 0.4))).measures()
    assert (found["hesitations"], found["halts"], found["rate_hz"]) == (6, 0, pytest.approx(2))


def test_the_amplitude_of_quick_cycles_does_not_depend_on_the_frame_rate():
    assert measure_repeats(waves([100] * 12, rate_hz=5, fps=25)).amplitude == pytest.approx(100, rel=0.03)
    taps = Taps(3, count=12)
    slow, fast = (measured("tapping", recorded("tapping", taps, fps))[0]["cycle_amplitude_mm"] for fps in (15, 120))
    assert slow == pytest.approx(fast, rel=0.05)


def strokes(heights, period_s, fps=30):
    """Quick strokes, with a dwell at each end that fills the rest of the period."""
    one = np.clip(4 * np.sin(2 * np.pi * np.arange(round(period_s * fps)) / (period_s * fps) - np.pi / 2), -1, 1)
    return np.concatenate([height * (one + 1) / 2 for height in heights])


def test_slow_cycles_after_a_halt_are_no_part_of_it():
    values = np.r_[strokes([1] * 25, 0.3), np.zeros(90), strokes([1] * 12, 1.2)]
    found = measure_repeats(Signal(values, 30, "mm", 0.05, "")).measures()
    assert (found["cycles"], found["halts"], found["hesitations"]) == (37, 1, 0)
    assert found["longest_halt_s"] == pytest.approx(3.2, abs=0.3)


def test_false_starts_do_not_make_a_steady_movement_grow():
    values = strokes([0.35] * 3 + [1] * 12, 0.5)
    found = measure_repeats(Signal(values, 30, "mm", 0.05, "")).measures()
    assert found["cycles"] == 15 and found["amplitude_decrement_pct"] == pytest.approx(0, abs=3)


def test_a_movement_that_doubles_gets_no_decrement():
    (row,) = measured("leg_agility", recorded("leg_agility", Taps(2, count=12, decrement=-1.0, rest_s=1), size=0.5))
    assert row["cycles"] == 12 and np.isnan(row["amplitude_decrement_pct"]) and "no single attempt" in row["doubts"]

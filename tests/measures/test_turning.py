from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pdnet.datasets.bandai import read_bandai
from pdnet.datasets.simulator.body import Gait, smoothstep, walk
from pdnet.measures.turning import PART_CHOICES, Heading


def turning(*turns, seconds=8.0, fps=30, speed=0.5):
    """Each turn is (start, duration, degrees)."""
    times = np.arange(round(seconds * fps) + 1) / fps
    heading = 17 + sum((angle * smoothstep((times - start) / length) for start, length, angle in turns), 0 * times)
    return walk(Gait(speed_m_s=0.7, step_length_m=0.4), np.full(len(times), speed), heading, fps).sequence


@pytest.mark.parametrize("angle", [60, 179, 181, -270, 360, 400, -720])
def test_the_angle_is_right_past_half_and_whole_turns(angle):
    body = turning((1, 5, angle))
    assert len(PART_CHOICES) == 7
    for parts in PART_CHOICES:
        assert Heading.of(body, parts).whole().angle_deg == pytest.approx(
            angle, abs=0.5 + 12 * ("knees" in parts) / len(parts)
        )
    turn = Heading.of(body, ["hips"]).whole()
    assert turn.peak_velocity_deg_s == pytest.approx(1.5 * abs(angle) / 5, rel=0.03)
    assert turn.row()["direction"] == ("left" if angle > 0 else "right")


@pytest.mark.parametrize("seed", range(6))
def test_mirroring_flips_the_sign_and_other_changes_do_nothing(seed):
    rng = np.random.default_rng(seed)
    turn = (1, 4, rng.uniform(50, 400))
    body = turning(turn)
    angle = Heading.of(body).whole().angle_deg
    mirrored = body.keypoints[:, body.layout.mirror] * [-1, 1, 1]
    assert Heading.of(replace(body, keypoints=mirrored)).whole().angle_deg == pytest.approx(-angle, abs=0.01)
    moved = body.keypoints @ Rotation.from_quat(rng.normal(size=4)).as_matrix() * rng.uniform(0.1, 900) + rng.normal(
        0, 9, 3
    )
    assert Heading.of(replace(body, keypoints=moved)).whole().angle_deg == pytest.approx(angle, abs=0.05)
    hips = [Heading.of(turning(turn, fps=fps), ["hips"]).whole().angle_deg for fps in (30, rng.uniform(12, 120))]
    assert hips == pytest.approx([turn[2]] * 2, abs=0.5)


@pytest.mark.parametrize("seed", range(6))
def test_a_jittering_person_standing_still_has_no_turn(seed):
    body = turning(seconds=60, speed=0)
    shaken = replace(body, keypoints=body.keypoints + np.random.default_rng(seed).normal(0, 0.03, body.keypoints.shape))
    assert Heading.of(shaken).turns() == []
    assert abs(Heading.of(shaken).whole().angle_deg) < 25


def test_turns_are_found_in_an_untrimmed_walk():
    turns = Heading.of(turning((1, 2, 180), (5, 1, 30), (8, 1.5, -90), seconds=12), ["hips"]).turns()
    np.testing.assert_allclose([turn.angle_deg for turn in turns], [180, -90], atol=2)
    np.testing.assert_allclose([(turn.start_s, turn.end_s) for turn in turns], [(1, 3), (8, 9.5)], atol=0.2)


def test_real_motion_capture_turns_the_named_way(real_data):
    for way, sign in (("left", 1), ("right", -1)):
        paths = sorted(real_data.glob(f"bandai/*turn-{way}*.bvh"))[::12]
        angles = sign * np.array([Heading.of(read_bandai(path), ["hips"]).whole().angle_deg for path in paths])
        assert np.mean((angles > 55) & (angles < 125)) > 0.9

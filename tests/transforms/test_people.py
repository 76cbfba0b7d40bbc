from dataclasses import replace

import numpy as np
import pytest

from pdnet.errors import PdnetError
from pdnet.io.detections import Detections
from pdnet.transforms.people import choose, people_in
from tests.support import simulated_walk

WALK = simulated_walk(layout="coco17", passes=2)
POSE = WALK.observed
THERE, BACK = (POSE.keypoints[part.start : part.stop] for part in WALK.passes)
STILL = THERE[[len(THERE) // 2] * len(THERE)]
with_and_without_ids = pytest.mark.parametrize("ids", [True, False])


def later(seconds):
    return len(THERE) + round(seconds * POSE.fps)


def scene(ids, *stays):
    """From each stay's first frame and points. Every stay has an id of its own, or none has."""
    frame = np.concatenate([start + np.arange(len(points)) for start, points in stays])
    points = np.concatenate([points for _, points in stays])
    values = np.dstack([points, np.where(np.isnan(points[..., 0]), np.nan, 1)])
    found = Detections(frame, frame.max() + 1, values, "xyc", POSE.joints, fps=POSE.fps, may_switch=True)
    return replace(found, identity=np.repeat(range(len(stays)), [len(p) for _, p in stays])) if ids else found


def resized(points, scale):
    middle = np.nanmedian(points, axis=1, keepdims=True)
    return middle + scale * (points - middle)


def long_legged(points):
    points, hips = points.copy(), np.nanmean(points[:, 11:13, 1], axis=1)[:, None]
    points[..., 1] = hips + (points[..., 1] - hips) * np.where(points[..., 1] > hips, 1.15, 0.75)
    return points


@with_and_without_ids
@pytest.mark.parametrize("again", [(later(4), BACK), (later(5), resized(BACK, 1.05)), (later(8), THERE)])
def test_a_walker_who_returns_is_one_person(ids, again):
    bystander = resized(STILL[[0] * (again[0] + len(BACK))], 0.6) - [0, 300]
    rows, notes = choose(scene(ids, (0, THERE), again, (0, bystander)), None)
    assert rows.tolist() == list(range(len(THERE) + len(again[1])))
    assert "joined the tracks 1 (frames 0 to" in notes[1]


def test_an_id_that_changes_in_mid_walk_is_one_person():
    assert list(map(len, people_in(scene(True, (0, THERE[:40]), (39, THERE[39:]))))) == [len(THERE)]


@with_and_without_ids
@pytest.mark.parametrize(
    "other",
    [
        pytest.param((later(4), resized(BACK, 0.8)), id="smaller"),
        pytest.param((later(0.6), resized(np.r_[THERE[[-1] * 9], BACK], 0.8)), id="smaller and at once"),
        pytest.param((later(4), long_legged(BACK)), id="another build"),
        pytest.param((later(4), THERE[[-1] * 60]), id="a bystander"),
        pytest.param((later(0.7), THERE), id="too far away"),
        pytest.param((len(THERE) - 30, THERE), id="seen at once"),
    ],
)
def test_somebody_else_is_not_joined(ids, other):
    assert sorted(map(len, people_in(scene(ids, (0, THERE), other)))) == sorted([len(THERE), len(other[1])])


def test_nobody_is_joined_when_either_of_two_could_be_the_walker():
    assert len(people_in(scene(True, (0, THERE), (later(4), BACK), (later(5), BACK)))) == 3


def test_a_list_of_tracks_joins_or_keeps_apart():
    assert len(choose(scene(True, (0, THERE), (later(4), BACK)), [2])[0]) == len(BACK)
    found = scene(True, (0, THERE), (later(4), resized(BACK, 0.7)), (0, STILL))
    assert "person=[1,2] joins" in choose(found, None)[1][1]
    assert len(choose(found, [1, 2])[0]) == len(THERE) + len(BACK)
    for tracks, cause in (([1, 3], "seen at once"), ([4], "must list tracks among 1")):
        with pytest.raises(PdnetError, match=cause):
            choose(found, tracks)


def test_people_whom_the_file_names_stay_apart():
    found = scene(True, (0, THERE), (later(4), BACK))
    named = replace(found, identity=np.array(["patient", "nurse"])[found.identity])
    assert {choose(named, number)[0][0] for number in (1, 2)} == {0, len(THERE)}
    (note,) = choose(named, None)[1]
    assert "(patient, frames" in note and "(nurse, frames" in note
    assert len(people_in(replace(found, identity=found.identity.astype(str)))) == 1


@pytest.mark.parametrize("kind", ["linked", "alone", "one id"])
@pytest.mark.parametrize("away_s", [1.5, 2.8])
def test_a_stranger_who_enters_where_the_walker_left_is_noted_and_can_be_left_out(kind, away_s):
    found = scene(False, (0, THERE), (later(away_s), resized(THERE[::-1], 0.88)))
    found = replace(found, may_switch=kind == "linked", identity=0 * found.frame if kind == "one id" else None)
    assert "in size" in choose(found, None)[1][-1]
    assert choose(found, [1])[0].tolist() == list(range(len(THERE)))


def test_a_walker_who_returns_is_not_taken_for_a_companion_who_left_later():
    stays = (0, THERE), (25, resized(THERE, 1.09)), (later(3.1), THERE[::-1])
    starts = [sorted({0, len(THERE), 2 * len(THERE)} & set(rows)) for rows in people_in(scene(False, *stays))]
    assert sorted(starts) == [[0, 2 * len(THERE)], [len(THERE)]]


def test_a_lone_walker_with_a_gap_has_no_note():
    assert not choose(replace(scene(False, (0, THERE), (later(2), BACK)), may_switch=False), None)[1]

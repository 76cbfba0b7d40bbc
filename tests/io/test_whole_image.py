"""MMPose writes the same box when it has no detector as when its detector finds nobody."""

import json
from pathlib import Path

import numpy as np
import pytest

from pdnet import PdnetError, read
from pdnet.datasets.simulator.filming import Detector
from tests.support import simulated_walk

WHOLE = [0.0, 0.0, 1920.0, 1080.0]
GAP = range(10, 13)


def written(box, score, score_in_gap):
    """The true keypoints, which are absent in the gap. There MMPose guesses from the whole picture."""
    true = simulated_walk(0, layout="coco17", passes=1, detector=Detector(noise=0, dropout=0, swaps=0)).observed
    frames = []
    for number, points in enumerate(true.keypoints):
        own_box, own_score = (WHOLE, score_in_gap) if number in GAP else (box, score)
        person = {"keypoints": points.tolist(), "keypoint_scores": [own_score] * 17, "bbox": [own_box], "bbox_score": 1}
        frames.append({"frame_id": number, "instances": [person]})
    Path("walk.json").write_text(json.dumps(frames))
    points = true.keypoints.copy()
    points[GAP] = np.nan
    return points


def test_without_a_detector_the_frames_that_show_somebody_are_used(caplog):
    true = written(WHOLE, 0.8, 0.15)
    np.testing.assert_allclose(read("walk.json", layout="coco17", fps=30).keypoints, true, atol=1e-3)
    assert "posed the whole picture in every frame" in caplog.text


@pytest.mark.parametrize("box", [[300.5, 200.5, 600.5, 900.5], [0.0, 0.0, 612.3, 1080.0]], ids=["inside", "corner"])
def test_with_a_detector_even_a_confident_guess_is_left_out(caplog, box):
    true = written(box, 0.8, 0.8)
    np.testing.assert_allclose(read("walk.json", layout="coco17", fps=30).keypoints, true, atol=1e-3)
    assert "found nobody in 3 frames" in caplog.text


def test_an_empty_room_is_refused():
    written(WHOLE, 0.15, 0.15)
    with pytest.raises(PdnetError, match="nobody is detected in any frame: MMPose posed the whole picture"):
        read("walk.json", layout="coco17", fps=30)

import shutil

import numpy as np
import pytest

from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.pairs import list_examples
from pdnet.datasets.remap_sts import RemapSitToStand
from pdnet.datasets.samples import prepare_samples
from tests.support import WALK, simulated_walk, write_koa


def test_simulated_feet_stay_planted_and_steps_have_their_length():
    walk = simulated_walk(passes=1, length_m=12)
    body, strikes = walk.motion.sequence, walk.motion.heel_strikes_s["left"]
    frames = np.ceil(strikes[:-1] * body.fps).astype(int)
    ankle = body.joint("left_ankle")
    assert len(strikes) == pytest.approx(12 / (2 * walk.gait.step_length_m), abs=1.5)
    np.testing.assert_allclose(ankle[frames], ankle[frames + 5], atol=1e-4)
    np.testing.assert_allclose(np.diff(ankle[frames, 0]), 2 * walk.gait.step_length_m, atol=1e-3)


def test_simulated_severity_slows_people_with_overlap():
    speeds = np.array([simulated_walk(person, passes=1).gait.speed_m_s for person in range(60)]).reshape(20, 3)
    assert (np.diff(speeds.mean(axis=0)) < -0.1).all()
    assert speeds[:, 1].max() > speeds[:, 0].min()


def test_bad_clips_are_skipped_and_listed(tmp_path):
    root = write_koa(tmp_path / "koa", 6)
    (root / "NM/000_NM_01_keypoints.npz").write_bytes(b"")
    (root / "NM/001_NM_01_keypoints.npz").write_bytes(b"not an archive")
    shutil.copy(root / "NM/000_NM_02_keypoints.npz", root / "NM/009_NM_01_keypoints.npz")
    samples = prepare_samples(KoaPdNm(root=root), WALK)
    skipped = samples.notes[samples.notes["action"] == "skipped"].set_index("id")["reason"]
    assert skipped.to_dict() == {
        "000_NM_01": "the file is empty",
        "001_NM_01": "it is not an .npz archive, or it is cut short",
        "009_NM_01": "it is a copy of a recording of NM_000",
    }
    assert samples.table["subject"].nunique() == 6


def test_pairs_join_one_persons_opposite_passes_and_drop_nobody(tmp_path):
    root = write_koa(tmp_path / "koa", 6)
    (root / "NM/000_NM_01_keypoints.npz").unlink()
    samples = prepare_samples(KoaPdNm(root=root), WALK)
    pairs = list_examples(samples, 2)
    people = samples.table["subject"].to_numpy()[samples.sample[pairs]]
    assert set(pairs.ravel()) == set(range(len(samples.windows)))
    assert (people[:, 0] == people[:, 1]).all()
    assert ((samples.direction[pairs].sum(axis=1) == 0) == (people[:, 0] != "NM_000")).all()


@pytest.mark.parametrize(
    ("target", "people"),
    [("group", {"NM": 30, "KOA": 50, "PD": 16}), ("severity", {"healthy": 30, "mild": 6, "moderate_or_severe": 10})],
)
def test_real_koa_has_the_published_people(real_data, target, people):
    recordings = KoaPdNm(root=real_data / "koa_pd_nm", target=target).recordings()
    assert {name: len({r.subject for r in recordings if r.label == name}) for name in people} == people


def test_real_sit_to_stands(real_data):
    cohort = RemapSitToStand(root=real_data / "remap")
    recordings = cohort.recordings()
    assert (len(recordings), len({recording.subject for recording in recordings})) == (345, 20)
    assert {recording.label for recording in recordings} == {"0", "1", "2", None}
    clips = [cohort.read(recording) for recording in recordings[::10]]
    assert 0.04 < np.mean([1 - clip.visible.mean() for clip in clips]) < 0.15

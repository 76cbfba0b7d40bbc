"""Real walks with a sign planted in a random half of the people, so that the sign is the label's only cause.

python -m benchmarks.signs KOA_PD_NM OUT SIGN writes the manifest OUT/cohort.csv.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.errors import PdnetError
from pdnet.io.keypoints import write_keypoints
from pdnet.preprocess.base import pose_of
from pdnet.preprocess.gaps import bridge
from pdnet.preprocess.size import body_height
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both

Moves = dict[str, np.ndarray]  # what is added to each joint, [frame, 2] in pixels


def _wave(walk: PoseSequence, heights: float, low_hz: float, high_hz: float, rng: np.random.Generator) -> np.ndarray:
    phase = rng.uniform(low_hz, high_hz) * np.arange(len(walk)) / walk.fps + rng.random()
    return heights * body_height(walk) * np.sin(2 * np.pi * phase)[:, None]


def hand_tremor(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The left wrist shakes up and down by 2.5 cm, at 4 to 6 Hz. It is hidden in one of the two directions."""
    return {"left_wrist": _wave(walk, 0.015, 4, 6, rng) * [0, 1]}


def trunk_sway(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The neck and shoulders rock by 2.5 cm, at 2 to 3 Hz."""
    return dict.fromkeys(("neck", *both("shoulder")), _wave(walk, 0.015, 2, 3, rng) * [1, 0])


def stiff_knee(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The left knee keeps 40% of its distance from the middle of the leg."""
    middle = (walk.joint("left_hip") + walk.joint("left_ankle")) / 2
    return {"left_knee": 0.6 * (middle - walk.joint("left_knee"))}


def short_steps(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The ankles keep 70% of their swing to and fro."""
    swings = {name: bridge(walk.joint(name) - walk.joint("pelvis")) for name in both("ankle")}
    return {name: (x - gaussian_filter1d(x, walk.fps, axis=0)) * [-0.3, 0] for name, x in swings.items()}


def raised_elbows(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """Both elbows are 7 cm higher."""
    return dict.fromkeys(both("elbow"), np.array([0, -0.04 * body_height(walk)]))


def nothing(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """No sign, so no model should beat chance."""
    return {}


SIGNS: dict[str, Callable[[PoseSequence, np.random.Generator], Moves]] = {
    sign.__name__: sign for sign in (hand_tremor, trunk_sway, stiff_knee, short_steps, raised_elbows, nothing)
}


def plant(root: Path, folder: Path, sign: str) -> Path:
    """Returns the manifest. The people with Parkinson's are left out, since they have signs of their own."""
    cohort, rng = KoaPdNm(root=root), np.random.default_rng(list(SIGNS).index(sign))
    recordings = [recording for recording in cohort.recordings() if recording.label in ("NM", "KOA")]
    people = sorted({recording.subject for recording in recordings})
    chosen, rows = set(rng.permutation(people)[::2]), []
    for recording in recordings:
        try:
            walk = pose_of(cohort.read(recording))
            moves = SIGNS[sign](walk, rng)  # for everybody, so that a failure tells nothing of the label
        except PdnetError:
            continue
        points, affected = walk.keypoints.copy(), recording.subject in chosen
        for joint, move in moves.items():
            points[:, walk.joints.index(joint)] += affected * np.nan_to_num(move)
        write_keypoints(folder / f"{recording.id}.npz", replace(walk, keypoints=points))
        rows.append((f"{recording.id}.npz", recording.subject, "sign" if affected else "plain"))
    pd.DataFrame(rows, columns=["path", "subject", "label"]).to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.csv"


if __name__ == "__main__":
    print(plant(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]))

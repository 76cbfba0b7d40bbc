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
from pdnet.io.npz import write_keypoints
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.base import pose_of
from pdnet.transforms.gaps import interpolate_gaps
from pdnet.transforms.size import body_height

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
    swings = {name: interpolate_gaps(walk.joint(name) - walk.joint("pelvis")) for name in both("ankle")}
    return {name: (x - gaussian_filter1d(x, walk.fps, axis=0)) * [-0.3, 0] for name, x in swings.items()}


def raised_elbows(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """Both elbows are 7 cm higher."""
    return dict.fromkeys(both("elbow"), np.array([0, -0.04 * body_height(walk)]))


def nothing(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """No sign, so no model should beat chance."""
    return {}


def _trunk(walk: PoseSequence) -> float:
    return float(np.nanmedian(np.linalg.norm(walk.joint("neck") - walk.joint("pelvis"), axis=1)))


def _swing(walk: PoseSequence, joint: str, about: str) -> np.ndarray:
    """The joint's departure from where it is over a second or two."""
    offset = walk.joint(joint) - walk.joint(about)
    total, count = (gaussian_filter1d(x, walk.fps, axis=0) for x in (np.nan_to_num(offset), 1.0 * np.isfinite(offset)))
    return offset - total / count.clip(min=1e-6)


def still_arms(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The elbows and wrists keep 15% of their swing."""
    joints = (*both("elbow"), *both("wrist"))
    return {name: -0.85 * _swing(walk, name, f"{name.partition('_')[0]}_shoulder") for name in joints}


def shuffle(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The ankles keep 20% of their lift."""
    return {name: _swing(walk, name, "pelvis") * [0, -0.8] for name in both("ankle")}


def shaking_knee(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The right knee shakes to and fro by a tenth of the trunk's length, at 3 to 4 Hz."""
    return {"right_knee": _wave(walk, 0.1 * _trunk(walk) / body_height(walk), 3, 4, rng) * [1, 0]}


def dropped_head(walk: PoseSequence, rng: np.random.Generator) -> Moves:
    """The nose is lower by a quarter of the trunk's length."""
    return {"nose": np.array([0, 0.25 * _trunk(walk)])}


Sign = Callable[[PoseSequence, np.random.Generator], Moves]
# Defaults were chosen on these.
SIGNS: dict[str, Sign] = {
    sign.__name__: sign for sign in (hand_tremor, trunk_sway, stiff_knee, short_steps, raised_elbows, nothing)
}
# These test the heatmaps, whose settings were not chosen on them.
FURTHER_SIGNS: dict[str, Sign] = {sign.__name__: sign for sign in (still_arms, shuffle, shaking_knee, dropped_head)}
ALL_SIGNS = SIGNS | FURTHER_SIGNS


def changed_joints(sign: str, walk: PoseSequence) -> list[str]:
    return list(ALL_SIGNS[sign](walk, np.random.default_rng(0)))


def plant(root: Path, folder: Path, sign: str) -> Path:
    """Returns the manifest. The people with Parkinson's are left out, since they have signs of their own."""
    cohort, rng = KoaPdNm(root=root), np.random.default_rng(list(ALL_SIGNS).index(sign))
    recordings = [recording for recording in cohort.recordings() if recording.label in ("NM", "KOA")]
    people = sorted({recording.subject for recording in recordings})
    chosen, rows = set(rng.permutation(people)[::2]), []
    for recording in recordings:
        try:
            walk = pose_of(cohort.read(recording))
            moves = ALL_SIGNS[sign](walk, rng)  # for everybody, so that a failure tells nothing of the label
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

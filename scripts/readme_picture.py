"""Draw the README's picture: python -m scripts.readme_picture RUN

A model learns from simulated walks, in half of which the right wrist shakes. It then explains a new walk, in which the
wrist shakes for part of the time only.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import pdnet
from pdnet.datasets.simulator.shuttle import SimulatedWalks
from pdnet.transforms.size import body_height
from scripts.runs import ROOT

PEOPLE, JOINT, SHAKES_S = 30, "right_wrist", (1.5, 5.0)


def walk(person: int, start_s: float, stop_s: float) -> pdnet.PoseSequence:
    pose = SimulatedWalks(passes=1, length_m=7, camera_distance_m=8).simulate(3 * person).observed
    time_s, points = np.arange(len(pose)) / pose.fps, pose.keypoints.copy()
    wave = 0.02 * body_height(pose) * np.sin(2 * np.pi * (4 + 2 * person / PEOPLE) * time_s)
    points[:, pose.joints.index(JOINT), 1] += wave * ((start_s <= time_s) & (time_s < stop_s))
    return replace(pose, keypoints=points)


def main(run: Path) -> None:
    recordings = [
        {"pose": walk(n, 0, np.inf if n % 2 else 0), "subject": f"s{n}", "label": "tremor" if n % 2 else "steady"}
        for n in range(PEOPLE)
    ]
    pdnet.train("explain=none", "folds.members=1", recordings=recordings, output_dir=str(run))
    heatmap = pdnet.load_model(run).explain(walk(PEOPLE + 1, *SHAKES_S))
    figure = heatmap.figure()
    figure.suptitle(
        f"A simulated walk, in which the right wrist was made to shake between the dashed lines. "
        f"Predicted: {heatmap.prediction}"
    )
    for time_s in SHAKES_S:
        figure.axes[1].axvline(time_s, color="black", ls="--", lw=1)
    figure.savefig(ROOT / "docs/heatmap.png", dpi=100, metadata={"Software": None})
    print(heatmap)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

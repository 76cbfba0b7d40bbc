"""Ways to run commands, and simulated inputs."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml

from pdnet.cli import main
from pdnet.commands.config import compose
from pdnet.datasets.prepared import SHORTCUTS
from pdnet.datasets.simulator.body import draw_taps, tap
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.simulator.shuttle import SimulatedWalks, draw_gait, shuttle
from pdnet.models.window_model import WindowModel
from pdnet.registry import MODULES, locate
from pdnet.training.options import AugmentConfig
from pdnet.transforms.pipeline import Preprocessing

ROOT = Path(__file__).parents[1]
WALK = Preprocessing(**yaml.safe_load((ROOT / "conf/preprocess/walk.yaml").read_text()))
TINY = (
    "data.people=9",
    "data.passes=2",
    "folds.k=2",
    "folds.inner_k=2",
    "folds.members=1",
    "trainer.max_epochs=2",
    "trainer.batch_size=4",
    "explain=none",
)
# The quickest run: one small network, on four people of six.
ONE = (
    *TINY,
    "data.people=6",
    "model=mlp",
    "model.backbone.hidden=[8]",
    "folds.protocol=fixed",
    "trainer.precision=fp32",
)
# A quick run on the feature table t.csv.
TABLE = ("data=feature_table", "data.root=t.csv", "model.inner_k=2", "debug=fast", "explain=none", "output_dir=run")
TRAIN_ON_TABLE = ("train", *TABLE, "model=logistic")
SHIPPED_PREDICTORS = ("remap_sts_v2", "remap_turns_v2", "simulated_lifter_v2")
PDNET = (sys.executable, "-m", "pdnet")


def pdnet(*arguments):
    """Run a command in this process."""
    with mock.patch.object(sys, "argv", ["pdnet", *map(str, arguments)]):
        main()


def refusal(*arguments):
    """The message that a command fails with."""
    with pytest.raises(SystemExit) as stop:
        pdnet(*arguments)
    assert str(stop.value.code).startswith("error: ")
    return stop.value.code


def shell(*command, **options):
    """Run a program that must succeed, and return its output."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
    return done.stdout


def ended(processes):
    """Whether they all end soon. An orphan stays a zombie where nothing collects it."""

    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 20
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(running, processes))


def table(path):
    return pd.read_csv(path, dtype={"id": str, "subject": str})


def document(path):
    return json.loads(Path(path).read_text())


def probabilities(path):
    return table(path).set_index("id").sort_index().filter(like="p_")


def simulated_walk(person=0, **options):
    return SimulatedWalks(**options).simulate(person)


def simulated_body(person=0, fps=30.0):
    """A walk there and back in 3D, in metres with z up."""
    return shuttle(draw_gait(person % 3, np.random.default_rng(person)), 2, 4.0, fps)[0].sequence


def simulated_hand(person=0, dimensions=3):
    rng = np.random.default_rng(person)
    hand = tap(draw_taps(person % 3, rng), 30.0, rng)[0]
    return hand if dimensions == 3 else replace(hand, keypoints=hand.keypoints[..., [0, 2]] * [900, -900], units="px")


def preprocessing(name):
    return Preprocessing(**compose("train", [f"preprocess={name}"])["preprocess"])


def write_koa(root, people=9):
    """Simulated walks in the layout of the KOA-PD-NM release: a file per direction."""
    for person in range(people):
        walk = simulated_walk(person, passes=2, seed=5)
        group, stage = (("NM", ""), ("KOA", "_EL"), ("PD", "_SV"))[person % 3]
        for number, part in enumerate(walk.passes, 1):
            clip = walk.observed.frames(part.start, part.stop)
            path = root / group / f"{person // 3:03d}_{group}_{number:02d}{stage}_keypoints.npz"
            path.parent.mkdir(parents=True, exist_ok=True)
            rows = np.dstack([np.nan_to_num(clip.keypoints), clip.confidence])
            np.savez(path, keypoints=rows, joint_names=clip.joints, fps=clip.fps)
    return root


def write_remap_turns(root, people=4, lifted=False):
    """Simulated turns in the layout of the REMAP release."""
    cohort, rows = SimulatedMotion(people=people, clips_each=2, seed=5, turns=True), []
    for number, recording in enumerate(cohort.recordings()):
        person, filmed = int(recording.subject[-3:]), cohort.read(recording)
        group, angle = ("PD", "C")[person % 2], 45 * round(float(recording.label) / 45)
        folder = root / "Turning" / f"Pt{person}_{group}_n_{number}"
        parts = {"input_2D/keypoints.csv": filmed.pose} | ({"input_3D/keypoints3d.csv": filmed.world} if lifted else {})
        for name, body in parts.items():
            (folder / name).parent.mkdir(parents=True)
            points = np.nan_to_num(body.to_layout("h36m17", allow_missing=True).keypoints)
            np.savetxt(folder / name, points.reshape(len(body), -1), "%.3f", ",")
        rows.append((number, person, group, f"{angle}_degrees"))
    sheet = pd.DataFrame(rows, columns=["Turn ID", "Participant ID number", "PD_or_C", "turning_angle"])
    sheet.to_excel(root / "Turning/Turning_human_labels.xlsx", index=False)
    return root


def write_imu(path, imu, sites=None):
    columns = {"time_s": np.arange(round(imu.duration_s * imu.fps)) / imu.fps}
    for site in sites or imu.signals:
        names = [f"{site}_{kind}_{axis}" for kind in ("acc", "gyr") for axis in "xyz"]
        columns |= dict(zip(names, imu.signals[site].T, strict=True))
    pd.DataFrame(columns).to_csv(path, index=False, float_format="%.5f")
    return Path(path)


def write_video(path, timed_images, rotation=0):
    """Stored turned, with the tag that turns it back."""
    import av  # an extra, which the GPU tests do without

    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=30, options={"preset": "ultrafast", "crf": "15"})
        stream.codec_context.time_base = Fraction(1, 3000)
        stream.set_display_rotation(rotation)
        for index, (time_s, image) in enumerate(timed_images):
            image = np.ascontiguousarray(np.rot90(image, -rotation // 90))
            if not index:
                stream.height, stream.width = image.shape[:2]
            frame = av.VideoFrame.from_ndarray(image, format="rgb24")
            frame.pts, frame.time_base = round(3000 * time_s), Fraction(1, 3000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def moving_dot(times):
    for time_s in times:
        image = np.zeros((64, 160, 3), np.uint8)
        image[8:16, 10 + round(60 * time_s) :][:, :8] = 255
        yield time_s, image


def augmentation(preprocess, ordered_views=False, **settings):
    from pdnet.transforms.augment import Augmentation  # torch, which most tests do without

    return Augmentation(AugmentConfig(**settings), preprocess, ordered_views)


def window_model(task, preprocess=WALK, **changes):
    """An untrained one, small unless `changes` say otherwise."""
    fields = {"backbone": {"_target_": "pdnet.models.mlp.MLP", "hidden": [8]}, "inputs": ("joint",), "siamese": True}
    fields |= {"fusion": "mean_difference", "linear": False, "lifter": None, "dropout": 0.0}
    return WindowModel(task=task, preprocess=preprocess, **fields | changes)


def classes_in_pdnet(base):
    """The subclasses of `base` that have a short name."""
    found = (locate(f"pdnet:{name}", "test") for name in MODULES)
    return {kind for kind in found if issubclass(kind, base)}


def assert_same_samples(first, second):
    columns = ["id", "subject", "target", "session", "digest", *SHORTCUTS]
    pd.testing.assert_frame_equal(first.table[columns], second.table[columns], check_exact=True)
    for name in ("windows", "sample", "direction"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))

import logging

import numpy as np
import pandas as pd
import pytest

import pdnet
from pdnet.datasets.outliers import far_from_the_rest
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.datasets.samples import prepare_samples
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.ucsf import Ucsf
from pdnet.tasks.angles import TurningAngle
from pdnet.transforms.tracks import Tracks
from tests.tasks.test_values import TABLE, write_table


@pytest.mark.parametrize(
    ("usual", "slips"),
    [
        (np.linspace(0.01, 0.9, 40), [12.9]),
        (np.linspace(0.4, 0.6, 30), [12.9, 13.5, -9]),
        ([0] * 30 + [1, 1, 2, 3, 4], [99]),
        ([90] * 30 + [135, 180, 180], [1800]),
    ],
)
def test_slips_are_found(usual, slips):
    labels = np.r_[usual, slips]
    assert labels[far_from_the_rest(labels)].tolist() == slips


@pytest.mark.parametrize("count", [12, 40, 300])
def test_skewed_and_mostly_zero_scores_are_left_alone(count):
    rng = np.random.default_rng(0)
    draws = [
        rng.normal(size=(200, count)),
        rng.exponential(size=(200, count)),
        rng.lognormal(0, 0.8, (200, count)),
        rng.choice(5, (200, count), p=[0.9, 0.05, 0.02, 0.01, 0.02]),
        rng.poisson(6, (200, count)) * (rng.random((200, count)) < 0.15),
    ]
    for cohorts in draws:
        assert np.mean([far_from_the_rest(labels).any() for labels in cohorts]) <= 0.02


def test_training_names_the_recording_with_a_far_label(caplog):
    write_table(12, score=np.r_[np.linspace(0.4, 0.6, 11), 12.9], id=[f"walk{n}" for n in range(12)])
    with caplog.at_level(logging.WARNING):
        run = pdnet.train(*TABLE, "model=ridge", "explain=none", output_dir="run")
    assert "walk11: its label, 12.9, is far from the others (0.4 to 0.6)" in caplog.text
    assert run.notes["id"].tolist() == ["walk11"] and len(run.predictions) == 12


def test_angles_are_checked_too():
    cohort = SimulatedMotion(people=1, clips_each=3, turns=True)
    samples = prepare_samples(cohort, Tracks(joints=("pelvis", "left_hip", "left_knee")))
    samples.table.loc[0, "target"] = "9000"
    notes = TurningAngle().with_targets(samples).notes
    assert notes["id"][notes["reason"].str.contains("9000")].tolist() == [samples.table["id"][0]]


def test_real_labels_are_left_alone(real_data):
    columns = [[each.label for each in RemapTurns(root=real_data / "remap").recordings()]]
    for target in ("total", "3.4", "3.10", "3.11", "3.17"):
        visits = Ucsf(root=real_data / "ucsf", target=target).recordings()
        columns.append([each.conditions["clinical_score"] for each in visits])
    columns.append(pd.read_csv(next(real_data.glob("park/severity*.csv")))["Rating"])
    columns += [column for _, column in pd.read_csv(real_data / "uf_gait/reference.csv").select_dtypes(float).items()]
    for column in columns:
        labels = pd.to_numeric(pd.Series(column), errors="coerce").dropna().to_numpy(float)
        assert len(labels) > 30 and not far_from_the_rest(labels).any()

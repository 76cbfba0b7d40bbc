"""A feature table is learnt from its measures, and from nothing that gives the label away."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, measure, open_run
from pdnet.datasets.columns import COUNTS_ROWS, IDENTIFIES, RESTATES
from pdnet.datasets.feature_tables import FeatureTable
from tests.support import TRAIN_ON_TABLE, document, pdnet, refusal, table

PEOPLE = 60
LABELS = np.repeat([0, 1, 2], PEOPLE // 3)


def noise(seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"subject": [f"p{n:03d}x{rng.integers(99)}" for n in rng.permutation(999)[:PEOPLE]], "Rating": LABELS}
    ).assign(speed=rng.normal(size=PEOPLE), swing=rng.normal(size=PEOPLE))


def columns_of(rows, **options):
    rows.to_csv("t.csv", index=False)
    return FeatureTable(root="t.csv", **{"label": "Rating"} | options).columns


def rater(rng, wrong):
    return np.where(rng.random(PEOPLE) < wrong, rng.integers(3, size=PEOPLE), LABELS)


GIVE_AWAY = [
    ("Unnamed: 0", lambda rng: np.arange(PEOPLE), COUNTS_ROWS),
    ("a", lambda rng: np.arange(PEOPLE), COUNTS_ROWS),
    ("a", lambda rng: np.sort(rng.permutation(900)[:PEOPLE]), COUNTS_ROWS),
    ("a", lambda rng: 1000 * LABELS + np.concatenate([rng.permutation(20) for _ in range(3)]), COUNTS_ROWS),
    ("a", lambda rng: 4_000_000 + 100_000 * LABELS + rng.integers(99_999, size=PEOPLE), IDENTIFIES),
    ("Insurance number", lambda rng: rng.integers(10**6, 10**7, size=PEOPLE), IDENTIFIES),
    ("HospitalNo", lambda rng: rng.integers(900, size=PEOPLE), IDENTIFIES),
    ("MRN", lambda rng: [f"{'A' * (n % 2)}{n}" for n in range(PEOPLE)], IDENTIFIES),
    ("start_time", lambda rng: 1.7e9 + 1e6 * LABELS + 1e5 * rng.random(PEOPLE), IDENTIFIES),
    *(
        (heading, lambda rng: 1000 + 3000 * LABELS + rng.permutation(3000)[:PEOPLE], IDENTIFIES)
        for heading in ("hosp_no", "screening_number", "USUBJID", "Pt no", "case_ref")
    ),
    ("Assessed", lambda rng: 45_000 + 300 * LABELS + 300 * rng.random(PEOPLE), IDENTIFIES),
    ("recruiting_site", lambda rng: rng.integers(1, 4, size=PEOPLE), IDENTIFIES),
    ("Site (1=North)", lambda rng: rng.integers(1, 4, size=PEOPLE), IDENTIFIES),
    ("annotator_1", lambda rng: rater(rng, 0.8), RESTATES),
    ("R2", lambda rng: rater(rng, 0.8), RESTATES),
    ("site", lambda rng: rng.integers(1, 4, size=PEOPLE), IDENTIFIES),
    ("Centre", lambda rng: rng.integers(1, 4, size=PEOPLE), IDENTIFIES),
    ("Rating2", lambda rng: rater(rng, 0.8), RESTATES),
    ("rating_mean", lambda rng: np.mean([rater(rng, 0.1) for _ in range(5)], axis=0), RESTATES),
    ("Neurologist B", lambda rng: rater(rng, 0.8), RESTATES),
    ("a", lambda rng: rater(rng, 0.25), RESTATES),
    ("a", lambda rng: np.array([7.5, 1.25, 3.0])[LABELS], RESTATES),
    ("a", lambda rng: (LABELS > 0).astype(int), RESTATES),
    ("UPDRS-III", lambda rng: 20 * LABELS + rng.integers(20, size=PEOPLE), RESTATES),
]
MEASURES = [
    ("a", lambda rng: LABELS + rng.normal(0, 0.01, PEOPLE)),
    ("a", lambda rng: np.sort(rng.normal(size=PEOPLE))),
    ("cadence", lambda rng: (120 - 20 * LABELS + rng.normal(0, 4, PEOPLE)).round()),
    ("symmetry_index", lambda rng: (10 * LABELS + rng.normal(0, 3, PEOPLE)).round()),
    ("index", lambda rng: LABELS + rng.normal(0, 0.3, PEOPLE)),
    ("centre_of_mass_x", lambda rng: rng.integers(300, 400, size=PEOPLE)),
    ("number_of_freezes", lambda rng: rater(rng, 0.1)),
    ("duration_ms", lambda rng: 12_000 + 5000 * LABELS + rng.integers(3000, size=PEOPLE)),
    ("z_score", lambda rng: LABELS + rng.normal(0, 0.2, PEOPLE)),
    ("RT", lambda rng: 25_000 + 3000 * LABELS + rng.integers(3000, size=PEOPLE)),
    ("peak_velocity", lambda rng: 200_000 + rng.integers(90_000, size=PEOPLE)),
    ("trial_2", lambda rng: 8 + 3 * LABELS + rng.integers(5, size=PEOPLE)),
    ("freezing", lambda rng: (LABELS > 0) ^ (np.arange(PEOPLE) % 30 == 0) * 1),
    ("rigid", lambda rng: rng.integers(3, size=PEOPLE)),
    ("stand_up", lambda rng: [f"{value:.1f} s" for value in 2 + LABELS + rng.random(PEOPLE)]),
]


@pytest.mark.parametrize(("heading", "make", "reason"), GIVE_AWAY)
def test_a_column_that_gives_the_label_away_is_left_out(heading, make, reason):
    for seed in range(3):
        columns = columns_of(noise(seed).assign(**{heading: make(np.random.default_rng(seed))}))
        assert (columns[heading], columns["speed"]) == (reason, "")


@pytest.mark.parametrize(("heading", "make"), MEASURES)
def test_a_measure_stays_however_well_it_predicts(heading, make):
    for seed in range(3):
        assert columns_of(noise(seed).assign(**{heading: make(np.random.default_rng(seed))}))[heading] == ""


def test_a_number_that_a_persons_rows_share_identifies_them():
    rng = np.random.default_rng(0)
    rows = noise().assign(a=rng.permutation(8000)[:PEOPLE] + 1000, age=rng.integers(50, 80, size=PEOPLE))
    columns = columns_of(pd.concat([rows, rows.assign(speed=rng.normal(size=PEOPLE))]))
    assert (columns["a"], columns["age"]) == (IDENTIFIES, "")


def test_a_score_on_another_scale_restates_it():
    rng = np.random.default_rng(0)
    total = rng.integers(5, 70, size=PEOPLE)
    rows = noise().assign(Rating=total, a=total / 132, b=total + rng.normal(size=PEOPLE))
    for options in ({"task": "regression"}, {"thresholds": [32]}):
        columns = columns_of(rows, **options)
        assert (columns["a"], columns["b"]) == (RESTATES, "")


def test_the_items_of_a_total_restate_it():
    items = np.random.default_rng(0).integers(5, size=(4, PEOPLE))
    columns = columns_of(
        noise().assign(a=items[0], b=items[1], c=items[2], d=items[3], Rating=items[:3].sum(axis=0)), task="regression"
    )
    assert [columns[name] for name in "abcd"] == [RESTATES, RESTATES, RESTATES, ""]


def test_no_real_measure_is_left_out(real_data):
    (file,) = real_data.glob("park/fingertapping_features*.csv")
    rows = pd.read_csv(file)
    columns = columns_of(rows.filter(regex="^(?!Comment|Check)"), subject="filename")
    left_out = {name for name, reason in columns.items() if reason in (COUNTS_ROWS, IDENTIFIES, RESTATES)}
    assert left_out == {"Unnamed: 0", *(f"Rating{number}" for number in range(1, 6))}
    assert sum(not reason for reason in columns.values()) > 100


def test_named_columns_are_taken_as_they_are_and_must_exist():
    rows = noise().assign(Rating1=LABELS)
    assert [name for name, why in columns_of(rows, features=["rating1", "swing"]).items() if not why] == [
        "swing",
        "Rating1",
    ]
    for options, cause in (
        ({"features": ["sped"]}, "no column 'sped'"),
        ({"features": ["Rating"]}, "is the label"),
        ({"ignore": ["sped"]}, "no column 'sped'"),
        ({"subject": "Patient"}, "data.subject="),
    ):
        with pytest.raises(PdnetError, match=cause):
            columns_of(rows, **options)


def test_noise_beside_give_aways_scores_as_noise_and_the_columns_are_listed(capfd):
    rng = np.random.default_rng(0)
    rows = noise().rename(columns={"subject": "Patient ID"})
    rows.assign(row=range(PEOPLE), Rating1=rater(rng, 0.1), site=LABELS).to_csv("t.csv", index=False)
    pdnet(*TRAIN_ON_TABLE, "data.label=Rating", "data.subject=Patient ID")
    metrics, said = document("run/metrics.json"), "".join(capfd.readouterr())
    assert metrics["people"] == PEOPLE and not metrics["chance"]["model_clearly_better"]
    assert "Features: speed, swing" in said and "restates the label: Rating1" in said
    assert table("run/columns.csv").query("use == 'feature'")["column"].tolist() == ["speed", "swing"]
    assert "2 features, and 5 left out" in Path("run/report.html").read_text()
    # To predict, it needs only the features, and knows its training rows by them.
    for heading in ("Patient ID", "subject"):
        rows.drop(columns="Rating").rename(columns={"Patient ID": heading}).to_csv("new.csv", index=False)
        assert load_model("run").predict("new.csv").notes["reason"].str.contains("it trained").sum() == PEOPLE


@pytest.mark.slow
def test_a_run_that_learnt_from_a_counter_opens_but_is_not_taken_for_todays():
    noise().assign(row=range(PEOPLE)).to_csv("t.csv", index=False)
    with mock.patch("pdnet.datasets.feature_tables.reason_to_leave_out", return_value=""):
        pdnet(*TRAIN_ON_TABLE, "data.label=Rating")
    run = open_run("run")
    pd.testing.assert_frame_equal(run.evaluate().predictions, run.predictions)
    assert "row" in table(run.explain() / "features.csv")["feature"].tolist()
    assert len(load_model(run.export()).predict("t.csv").table) == PEOPLE
    assert "learnt from row, which can give the label away" in run.evaluate().report.read_text()
    assert "learnt from row" in refusal("export", "run=run", "final=true")
    assert "learnt from other columns" in refusal(*TRAIN_ON_TABLE, "data.label=Rating")
    Path("run/metrics.json").unlink()
    assert "learnt from other columns" in refusal(*TRAIN_ON_TABLE, "data.label=Rating")


def test_the_table_of_measured_tremor_is_a_cohort_without_sites():
    time_s, rng = np.arange(400) / 100, np.random.default_rng(0)
    Path("watches").mkdir()
    for person in range(4):
        wave = np.sin(2 * np.pi * (4 + person) * time_s)
        names = [f"{side}_wrist_acc_{axis}" for side in ("left", "right") for axis in "xyz"]
        signals = {name: wave + rng.normal(0, 0.05, len(wave)) for name in names}
        pd.DataFrame({"time_s": time_s} | signals).to_csv(f"watches/P{person}.csv", index=False)
    rows = measure("watches", task="tremor", acc_unit="g")
    rows.assign(label=rows["id"] > "P1").to_csv("t.csv", index=False)
    recordings = FeatureTable(root="t.csv", subject="id").recordings()
    assert [(r.id, r.subject) for r in recordings[:2]] == [("P0/left_wrist", "P0"), ("P0/right_wrist", "P0")]
    assert len(recordings) == 8 and not any("site" in r.conditions for r in recordings)

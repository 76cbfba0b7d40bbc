"""Labels from raters' columns."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, open_run, train
from pdnet.commands.parts import with_rules_of_run
from pdnet.datasets.manifest import Manifest
from pdnet.datasets.raters import consensus
from pdnet.tasks.classification import Classification
from pdnet.training.run import RunFolder
from tests.support import ROOT, TINY, TRAIN_ON_TABLE, document, pdnet, refusal, simulated_walk, table


@pytest.mark.parametrize(("label", "absent"), [("updrs_totl", "updrs_totl"), ("[a,c]", "c")])
def test_raters_do_not_stand_in_for_a_named_label(label, absent):
    Path("m.csv").write_text("path,subject,updrs_total,a,b,rater1,rater2\nx.npz,1,3,0,0,0,0\ny.npz,2,9,1,1,1,1\n")
    message = refusal("train", "data=manifest", "data.manifest=m.csv", f"data.label={label}", "output_dir=run")
    assert f"m.csv: no column {absent!r}" in message


def test_a_label_that_was_rounded_to_minus_zero_is_the_class_zero():
    Path("m.csv").write_text("path,subject,label\nx.npz,1,-0.0\ny.npz,2,0.0\nz.npz,3,1.0\n")
    assert Manifest(manifest=Path("m.csv")).classes == ("0", "1")


@pytest.mark.parametrize("heading", ["clinician", "rater_id"])
def test_who_rated_is_no_label(heading):
    Path("m.csv").write_text(f"path,subject,{heading}\nx.npz,a,1\ny.npz,b,2\n")
    with pytest.raises(PdnetError, match="no column 'label'"):
        Manifest(manifest="m.csv").recordings()


def test_only_columns_of_ratings_vote():
    Path("m.csv").write_text(
        "path,subject,rater_1,rater_david,rater_1_id,rater_confidence\nx,a,0,0,11,5\ny,b,1,1,11,4\n"
    )
    recordings = Manifest(manifest="m.csv").recordings()
    assert [r.label for r in recordings] == ["0", "1"] and list(recordings[0].conditions) == ["rater_1", "rater_david"]
    Path("m.csv").write_text("path,subject,rater_1,rater_2,rater_badge\nx,a,0,0,11\ny,b,1,1,12\n")
    with pytest.raises(PdnetError, match="'rater_badge' shares no class"):
        Manifest(manifest="m.csv").recordings()


def test_two_raters_give_their_mean_and_neither_end_is_favoured():
    order = tuple("01234")
    assert consensus(["0", "2"], order, "a") == ("1",)
    assert consensus(["4", "", "4", "0"], order, "a") == ("4",)
    for low in range(4):
        found = [consensus([str(low), str(low + 1)], order, f"P{person}") for person in range(400)]
        assert {frozenset(classes) for classes in found} == {frozenset((str(low), str(low + 1)))}
        assert np.mean([int(classes[0]) for classes in found]) == pytest.approx(low + 0.5, abs=0.08)


def write_split_ratings():
    """Everybody with a = 0 is rated 0 and 1, and the others 2 by both."""
    group = np.arange(24) % 2
    rows = {"subject": [f"P{n}" for n in range(24)], "rater_a": 2 * group, "rater_b": 1 + group}
    pd.DataFrame(rows | {"a": group + np.random.default_rng(0).normal(0, 0.01, 24)}).to_csv("t.csv", index=False)


def test_a_split_rating_trains_half_for_each_class_and_is_reported(capfd):
    write_split_ratings()
    pdnet(*TRAIN_ON_TABLE)
    rows = table("run/predictions.csv")
    assert set(rows["target"]) == {0, 1, 2}
    np.testing.assert_allclose(rows["p_0"], rows["p_1"], atol=1e-4)
    assert document("run/metrics.json")["raters"] == {"recordings": 24, "disputed": 12}
    sentence = "The raters disagree on 12 of the 24 recordings"
    assert sentence in capfd.readouterr().out and sentence in Path("run/report.html").read_text()


def test_a_tie_among_a_persons_labels_favours_neither_end():
    scoring = Classification(("0", "1", "2"), ordered=True)
    rows = pd.DataFrame({"subject": np.repeat([f"P{n}" for n in range(400)], 2), "target": ["0", "2"] * 400})
    rows = rows.join(scoring.table(np.full((800, 3), 1 / 3)))
    people = scoring.at(rows, "subject").set_index("subject")["target"]
    assert set(people) == {"0", "2"} and (people == "2").mean() == pytest.approx(0.5, abs=0.08)
    assert scoring.at(rows[::-1], "subject").set_index("subject")["target"].to_dict() == people.to_dict()


@pytest.mark.slow
def test_a_run_that_was_stored_with_the_milder_labels_opens_with_them_and_says_so(capfd):
    write_split_ratings()
    with mock.patch("pdnet.commands.train.training_faults", return_value=[]):
        pdnet(*TRAIN_ON_TABLE, "+data.earlier_rules=true")
    for file, old, new in (
        ("config.yaml", "  earlier_rules: true\n", ""),
        ("folds.json", '"format_version": 2', '"format_version": 1'),
    ):
        Path("run", file).write_text(Path("run", file).read_text().replace(old, new))
    assert set(table("run/predictions.csv")["target"]) == {0, 2}
    assert len(table(open_run("run").explain() / "features.csv")) == 1
    Path("run/report.html").unlink()
    pdnet(*TRAIN_ON_TABLE)
    assert set(table("run/predictions.csv")["target"]) == {0, 2} and "the milder class" in capfd.readouterr().err
    assert "the milder class" in refusal("export", "run=run", "final=true")
    Path("run/metrics.json").unlink()
    assert "cannot be finished" in refusal(*TRAIN_ON_TABLE)


@pytest.mark.slow
def test_a_network_learns_both_classes_of_a_split_rating():
    """The coin gives class 0 to every split rating here, so only training on both can teach class 1."""
    names = [name for name in (f"P{n}" for n in range(60)) if consensus("01", "01", name)[0] == "0"][:8]
    rows = [
        {"pose": simulated_walk(3 * n, passes=2).observed, "subject": name, "rater_a": 0, "rater_b": 1}
        for n, name in enumerate(names)
    ]
    run = train(*TINY[2:], "model=mlp", "trainer.max_epochs=10", recordings=rows, output_dir="run")
    assert set(run.predictions["target"]) == {"0"}
    assert run.predictions["p_1"].mean() == pytest.approx(0.5, abs=0.1)


def test_a_stored_run_keeps_the_raters_that_it_took_for_any_label():
    Path("m.csv").write_text(
        "path,subject,gait,rater_1_gait,rater_2_gait,rater_1_posture\nx.npz,1,0,0,0,1\ny.npz,2,1,1,1,0\n"
    )
    cohort = Manifest(manifest=Path("m.csv"), label="gait")
    stored = with_rules_of_run(RunFolder(ROOT / "tests/stored/v2/ridge"), cohort)
    assert [len(each.recordings()[0].conditions) for each in (cohort, stored)] == [2, 3]

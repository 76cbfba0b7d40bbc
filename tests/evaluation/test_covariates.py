from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from pdnet import load_model
from pdnet.datasets.cohort import Recording
from pdnet.datasets.covariates import covariate_cells
from pdnet.datasets.pads import Pads
from pdnet.errors import PdnetError
from pdnet.evaluation.subgroups import groups_of
from tests.support import document, pdnet, refusal, table

COMMAND = ("train", "data=feature_table", "data.root=t.csv", "model=logistic", "model.inner_k=2", "folds.k=3")
COMMAND += ("explain=none",)


def write_table(people=48):
    """Age alone gives the label, and the features are noise."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(people, 3))).add_prefix("f").assign(subject=[f"p{n}" for n in range(people)])
    rows["Age"] = 40 + rng.permutation(people)
    rows = rows.assign(label=(rows["Age"] >= 64).astype(int), Sex=rng.choice(["F", "f", "M", "<b>", ""], people))
    rows.to_csv("t.csv", index=False)
    return rows


@pytest.mark.slow
def test_covariates_give_a_baseline_and_subgroups_and_are_no_input():
    rows = write_table()
    pdnet(*COMMAND, "data.covariates=[age,sex]", "output_dir=run")
    metrics = document("run/metrics.json")
    assert metrics["baselines"]["covariates"]["subject"]["auc"]["value"] > 0.9
    assert metrics["baselines"]["covariates"]["model_clearly_worse"]
    assert load_model("run").model.preprocess.names == ("f0", "f1", "f2")

    groups = table("run/tables/subgroups.csv").set_index(["covariate", "group"])
    assert groups.loc["age"].index.tolist() == ["40 to 55", "56 to 71", "72 to 87"]
    assert groups.loc["age", "macro_f1"].isna().tolist() == [True, False, True]  # one class alone
    men = table("run/predictions.csv").merge(rows[rows["Sex"] == "M"], on="subject")
    assert groups.loc[("sex", "M"), "macro_f1"] == pytest.approx(
        f1_score(men["target"], men["prediction"], average="macro")
    )
    assert groups.loc["sex", "people"].sum() == 48 and len(groups.loc["sex"]) == 4
    page = Path("run/report.html").read_text()
    assert "Subgroups" in page and "&lt;b&gt;" in page

    rows.drop(columns=["Age", "Sex", "label"]).to_csv("new.csv", index=False)
    assert len(load_model("run").predict("new.csv").table) == 48


@pytest.mark.slow
@pytest.mark.parametrize("cells", [list(range(48)), ["left", "right"] * 24])
def test_a_covariate_that_only_patients_have_gives_the_label_away(cells):
    rows = write_table()
    rows.assign(onset=pd.Series(cells).where(rows["label"] == 1)).to_csv("t.csv", index=False)
    pdnet(*COMMAND, "data.covariates=[onset]", "data.ignore=[age]", "output_dir=run")
    assert document("run/metrics.json")["baselines"]["covariates"]["subject"]["auc"]["value"] > 0.95


def test_thirds_of_large_numbers_keep_their_own_names():
    groups = groups_of(pd.Series([str(20200101 + day) for day in range(9)]))
    assert groups.unique().tolist() == ["20200101 to 20200103", "20200104 to 20200106", "20200107 to 20200109"]


@pytest.mark.slow
def test_covariates_change_no_prediction_and_can_be_named_later():
    write_table()
    pdnet(*COMMAND, "data.task=regression", "data.covariates=[age]", "output_dir=named")
    pdnet(*COMMAND, "data.task=regression", "data.ignore=[age]", "output_dir=plain")
    pdnet("evaluate", "run=plain", "data.covariates=[age]", "output_dir=later")
    assert Path("named/predictions.csv").read_text() == Path("plain/predictions.csv").read_text()
    named, later = (document(f"{name}/metrics.json")["baselines"]["covariates"] for name in ("named", "later"))
    assert named["subject"]["mae"] == pytest.approx(later["subject"]["mae"]) and named["subject"]["mae"]["value"] < 0.3
    assert "covariates" not in document("plain/metrics.json")["baselines"]


@pytest.mark.parametrize(
    ("name", "text"), [("weight", "no column 'weight'"), ("label", "holds the labels"), ("subject", "different texts")]
)
def test_what_is_no_covariate_is_refused(name, text):
    write_table()
    assert text in refusal(*COMMAND, f"data.covariates=[{name}]", "output_dir=run")


def test_a_cohorts_conditions_serve_and_stray_text_among_numbers_is_named():
    ages = [*map(str, range(50, 60)), "n/a", ">89"]
    recordings = [Recording(age, age, conditions={"age": age, "clinical_score": age}) for age in ages]

    def cells(name, count):
        return covariate_cells(Pads(root=Path(), covariates=(name,)), recordings[:count])

    assert cells("Age", 11)[-2:] == [{"covariate_age": "59"}, {"covariate_age": ""}]
    with pytest.raises(PdnetError, match="also '>89'"):
        cells("age", 12)
    with pytest.raises(PdnetError, match="has no 'clinical_score'; it has age"):
        cells("clinical_score", 11)


@pytest.mark.parametrize("seed", range(5))
def test_groups_of_numbers_never_overlap(seed):
    values = np.random.default_rng(seed).poisson(1 + 3 * seed, 40)
    groups = groups_of(pd.Series(values).astype(str))
    spans = pd.Series(values).groupby(groups, observed=True).agg(["min", "max"])
    assert groups.notna().all() and (spans["max"].to_numpy()[:-1] < spans["min"].to_numpy()[1:]).all()

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.feature_tables import FeatureTable
from pdnet.datasets.samples import prepare_samples
from pdnet.measures.features import GivenFeatures


def read(values, prefix="p"):
    people = np.arange(len(values))
    rows = pd.DataFrame(values).add_prefix("f").assign(subject=[f"{prefix}{n}" for n in people], label=people % 2)
    rows.to_csv("t.csv", index=False)
    cohort = FeatureTable(root="t.csv")
    return prepare_samples(cohort, GivenFeatures(columns=cohort.feature_names))


@pytest.mark.parametrize("scale", [1, 0.3719])
@pytest.mark.parametrize("items", [1, 3, 30])
def test_people_with_equal_ratings_are_all_kept(items, scale):
    ratings = np.random.default_rng(0).integers(3, size=(60, items))
    ratings[:20] = 0
    samples = read((ratings - 1) * scale)
    assert samples.table["digest"].nunique() == 60 and samples.notes.empty


def test_a_copied_row_of_measurements_is_skipped():
    values = np.random.default_rng(0).normal(size=(30, 5))
    values[7] = values[2]
    assert read(values).notes.to_numpy().tolist() == [["line_9", "skipped", "it is a copy of a recording of p2"]]


def test_a_row_that_may_be_a_copy_is_kept_and_warned_of():
    values = np.random.default_rng(0).normal(size=(30, 2))
    values[7] = values[2]
    samples = read(values)
    assert len(samples.table) == 30
    assert samples.notes[["id", "action"]].to_numpy().tolist() == [["line_4", "warning"], ["line_9", "warning"]]


def test_ratings_identify_people_in_the_same_table_only():
    first, second = np.random.default_rng(0).integers(3, size=(2, 40, 3))
    assert read(first).table["digest"].equals(read(first, "renamed").table["digest"])
    assert set(read(first).table["digest"]).isdisjoint(read(second).table["digest"])

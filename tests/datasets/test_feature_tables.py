import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.feature_tables import FeatureTable
from pdnet.datasets.samples import prepare_samples
from pdnet.io.files import digest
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
    assert samples.table["digest"].nunique() == 60 and set(samples.notes["action"]) == {"warning"}


@pytest.mark.parametrize("seed", range(5))
def test_people_who_agree_on_many_related_ratings_are_all_kept(seed):
    rng = np.random.default_rng(seed)
    ratings = (rng.normal(1, 1.2, size=(400, 1)) + rng.normal(0, 0.3, size=(400, 18))).round().clip(0, 4)
    samples = read(ratings)
    assert len(samples.table) == 400 and len(samples.notes) > 20


@pytest.mark.parametrize(("features", "scale", "digits"), [(5, 1, 9), (20, 1, 1), (20, 30, 0)])
def test_a_table_pasted_twice_counts_once(features, scale, digits):
    values = np.random.default_rng(0).normal(0, scale, size=(100, features)).round(digits)
    assert read(np.r_[values, values]).table["subject"].tolist() == [f"p{n}" for n in range(100)]


def test_whole_numbers_identify_people_under_any_name_and_order():
    values = np.random.default_rng(0).integers(100, size=(40, 8))
    plain = [digest(row.astype(float).tobytes()) for row in values]
    assert read(values).table["digest"].tolist() == plain
    assert read(values[::-1], "renamed").table["digest"].tolist() == plain[::-1]


def test_a_measured_row_is_known_in_a_table_of_any_size():
    values = np.random.default_rng(0).normal(size=(30, 2))
    assert read(values[:2]).table["digest"].tolist() == read(values).table["digest"][:2].tolist()


def test_a_copied_row_of_measurements_is_skipped():
    values = np.random.default_rng(0).normal(size=(30, 5))
    values[7] = values[2]
    assert read(values).notes.to_numpy().tolist() == [["line_9", "skipped", "it is a copy of a recording of p2"]]


def test_a_row_that_may_be_a_copy_is_kept_and_warned_of():
    values = np.random.default_rng(0).normal(size=(30, 1))
    values[7] = values[2]
    samples = read(values)
    assert len(samples.table) == 30
    assert samples.notes[["id", "action"]].to_numpy().tolist() == [["line_4", "warning"], ["line_9", "warning"]]


def test_ratings_identify_people_in_the_same_table_only():
    first, second = np.random.default_rng(0).integers(3, size=(2, 40, 3))
    assert read(first).table["digest"].equals(read(first, "renamed").table["digest"])
    assert set(read(first).table["digest"]).isdisjoint(read(second).table["digest"])

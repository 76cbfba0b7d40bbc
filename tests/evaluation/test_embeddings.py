"""The site score of embeddings, on noise and on planted effects."""

import numpy as np
import pandas as pd
import pytest

from pdnet.evaluation.embeddings import groups_in, principal_components, site_score
from pdnet.report.embeddings import embedding_figure, embedding_section, site_findings


def cohort(sites, seed=0, shift=0.0):
    """Three nearly equal recordings of each person, which a split by recording would tell apart perfectly."""
    rng = np.random.default_rng(seed)
    site = np.repeat(sites, 3)
    person = np.arange(len(site)) // 3
    vectors = rng.normal(size=(len(sites), 30))[person] + rng.normal(0, 0.05, (len(site), 30))
    vectors[:, :10] += shift * site[:, None]
    return vectors, pd.DataFrame({"subject": [f"P{n}" for n in person], "site": [f"S{n}" for n in site]})


def test_noise_scores_at_chance_even_where_one_site_is_much_larger():
    scores = [site_score(*cohort([0] * 30 + [1] * 10, seed)) for seed in range(12)]
    assert np.mean([score.accuracy["value"] for score in scores]) == pytest.approx(0.5, abs=0.06)
    assert all(score.chance == 0.5 and not site_findings(score)[0][0] for score in scores)


def test_a_planted_site_is_found_and_each_person_counts_once():
    vectors, table = cohort([0, 1, 2] * 12, shift=4)
    score = site_score(vectors, table)
    assert score.accuracy["value"] > 0.85 and score.accuracy["low"] > score.chance == pytest.approx(1 / 3)
    assert site_findings(score)[0][0]
    again = [*range(len(table)), *[0, 1, 2] * 20]
    assert site_score(vectors[again], table.iloc[again]).accuracy["value"] == pytest.approx(
        score.accuracy["value"], abs=0.06
    )


def test_networks_are_never_compared():
    vectors, table = cohort([0, 1] * 10 + [1, 2, 3, 4] * 5)
    table["network"] = ["a"] * 60 + ["b"] * 60
    score = site_score(vectors, table)
    assert score.chance == pytest.approx((1 / 2 + 1 / 4) / 2)
    vectors[60:] += 100
    assert site_score(vectors, table).accuracy == pytest.approx(score.accuracy)
    assert site_score(vectors, table.assign(network=table["site"])) is None


def test_a_site_that_goes_with_the_label_is_said_to():
    vectors, table = cohort([0, 1] * 12)
    tied = site_score(vectors, table.assign(target=table["site"].map({"S0": "PD", "S1": "control"})))
    assert tied.from_label == pytest.approx(1)
    assert site_findings(tied)[1][0] and "go together" in site_findings(tied)[1][1]
    apart = site_score(vectors, table.assign(target=np.repeat([0, 0, 1, 1] * 6, 3)))
    assert apart.label_p == 1 and apart.from_label == pytest.approx(0.5) and not site_findings(apart)[1][0]


def test_the_projection_is_that_of_a_singular_value_decomposition():
    vectors, _ = cohort([0, 1] * 5, shift=2)
    u, s, _ = np.linalg.svd((vectors - vectors.mean(axis=0)) / vectors.std(axis=0))
    np.testing.assert_allclose(np.abs(principal_components(vectors)), np.abs(u[:, :2] * s[:2]), atol=1e-4)


def test_labels_are_in_order_and_a_score_is_grouped_into_thirds():
    def names(cells):
        return list(groups_in(pd.DataFrame({"target": cells}), "target").cat.categories)

    assert names(["10", "", "2", None]) == ["2", "10"]
    assert names([*map(str, range(30)), ""]) == ["0 to 9", "10 to 19", "20 to 29"]


@pytest.mark.usefixtures("quick_reports")
def test_constant_blank_or_few_embeddings_and_lone_people_get_a_sentence():
    vectors, table = cohort([0, 1] * 3)
    assert "0.50" in embedding_section(0 * vectors, table, False).findings[0][1]
    assert embedding_section(vectors * np.nan, table, False).picture is None
    assert "not scored" in embedding_section(vectors[:9], table[:9], False).findings[0][1]
    assert embedding_section(vectors[:, :1], table[["subject"]], False).findings == []
    assert [len(line.get_xdata()) for line in embedding_figure(vectors, table).axes[0].lines] == [9, 9, 0]

import numpy as np
import pytest
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdnet.evaluation.groups import spearman, two_groups
from pdnet.models import selectors
from pdnet.models.committees import ComponentEnsemble, Voter, centre_intercepts, vote

KINDS = ("MannWhitneySelector", "SpearmanSelector", "AucSelector", "CorrelationPruner", "LassoSelector")


@parametrize_with_checks([*(getattr(selectors, name)() for name in KINDS), ComponentEnsemble()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.fixture
def data():
    """A strong feature, its near copy, a weak one, and noise."""
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    x = rng.normal(size=(600, 6))
    x[:, 0] += 2 * y
    x[:, 1], x[:, 2] = x[:, 0] + 0.3 * x[:, 1], x[:, 2] - 0.45 * y
    return x, y


def test_the_feature_groups(data):
    def kept(selector):
        return selector.fit(*data).get_support(indices=True).tolist()

    assert kept(selectors.MannWhitneySelector(0.01)) == [0, 1, 2]
    assert kept(selectors.SpearmanSelector(0.01)) == [0, 2]
    assert kept(selectors.AucSelector(0.01, 0.65)) == [0, 1]
    assert kept(selectors.CorrelationPruner()) == [0, 2, 3, 4, 5]
    assert selectors.rank_tests(*data)[1][2] == pytest.approx(1 - roc_auc_score(data[1], data[0][:, 2]))


def test_group_three_is_the_better_half_of_group_one_in_a_small_cohort():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    x = rng.normal(size=(40, 100)) + np.linspace(0, 1.5, 100) * y[:, None]
    first, third = (kind().fit(x, y).get_support() for kind in (selectors.MannWhitneySelector, selectors.AucSelector))
    auc = np.array([roc_auc_score(y, column) for column in x.T])
    assert third.sum() == np.ceil(first.sum() / 2) and auc[third].min() >= auc[first & ~third].max()


@pytest.mark.parametrize("estimator", [LinearDiscriminantAnalysis(), KNeighborsClassifier(15), LogisticRegression()])
def test_no_classifier_leans_to_the_larger_class(estimator):
    x, y = np.random.default_rng(0).normal(size=(2, 400, 2)), (np.arange(400) < 100).astype(int)
    voter = Voter.fit(estimator, x[0], y, np.arange(2), 2, np.ones(400))
    assert vote([voter], x[1])[:, 1].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("strength", [0.05, 0.3, 10.0])
def test_an_svm_gets_the_intercept_that_libsvm_gives_without_weights(classes, strength):
    x, y = np.random.default_rng(0).normal(size=(48, 8)), np.arange(48) % classes
    svm = SVC(C=strength, tol=1e-8).fit(x, y)
    expected = svm.intercept_.copy(), svm.decision_function(x)
    if strength < 1:  # the intercepts are open, so start from others
        svm._intercept_ += 0.1
    centre_intercepts(svm, x, y, np.ones(48))
    np.testing.assert_allclose(svm.intercept_, expected[0], atol=1e-5)
    np.testing.assert_allclose(svm.decision_function(x), expected[1], atol=1e-5)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("people", [30, 50, 72])
def test_an_svm_does_not_give_away_the_class_that_is_one_short(classes, people):
    rng, y, leans = np.random.default_rng(0), np.arange(people - people % classes) % classes, []
    for short in np.arange(60) % classes:
        x, new = rng.normal(size=(len(y) - 1, 8)), rng.normal(size=(100, 8))
        voter = Voter.fit(SVC(C=0.3), x, np.delete(y, short), np.arange(8), classes, np.ones(len(x)))
        leans.append(vote([voter], new)[:, short].mean())
    assert np.mean(leans) == pytest.approx(1 / classes, abs=0.04)


def test_one_path_equals_a_fit_per_penalty():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 60))
    x, y = x - x.mean(axis=0), x[:, :3].sum(axis=1) + rng.normal(size=30)
    penalties = selectors.LassoSelector(penalties=12).grid(x, y)
    refitted = [Lasso(alpha, tol=1e-10, max_iter=10**5).fit(x, y).coef_ for alpha in penalties]
    np.testing.assert_allclose(selectors.lasso_path_at(x, y - y.mean(), penalties).T, refitted, atol=1e-5)


def test_the_ensemble_weights_its_informative_component(data):
    ensemble = ComponentEnsemble(LogisticRegression(), ["a", "a", "b", "c", "c", "c"]).fit(*data)
    assert ensemble.weights_.argmax() == 0 and ensemble.weights_.sum() == pytest.approx(1)
    each = [v.estimator.predict_proba(data[0][:, v.columns]) for v in ensemble.voters_]
    np.testing.assert_allclose(ensemble.predict_proba(data[0]), np.average(each, 0, ensemble.weights_))


def test_group_statistics():
    first, second = np.random.default_rng(0).integers(0, 6, (2, 30))
    assert spearman(first, first + second)["value"] == pytest.approx(stats.spearmanr(first, first + second)[0])
    expected = {"cohens_d": 2, "t": 6**0.5, "p": 2 * stats.t.sf(6**0.5, 4)}
    assert two_groups(np.array([2.0, 3, 4]), np.array([0.0, 1, 2])) == pytest.approx(expected)

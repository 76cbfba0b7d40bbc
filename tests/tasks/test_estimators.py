"""Estimators that another version of scikit-learn stored."""

import numpy as np
import pytest
import sklearn
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.svm import SVC

from pdnet import PdnetError
from pdnet.models.classical_members import dump_estimator, load_estimator

X = np.random.default_rng(0).normal(size=(12, 3))
Y = np.arange(12) % 2


def stored_under(version, estimator):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sklearn.base.__version__", version)
        return dump_estimator(estimator)


@pytest.mark.parametrize(("kind", "dropped"), [(LogisticRegression, "coef_"), (SVC, "_gamma"), (Ridge, "intercept_")])
def test_one_that_cannot_predict_names_both_versions_and_the_way_out(kind, dropped):
    estimator = kind().fit(X, Y)
    delattr(estimator, dropped)  # as 1.9 no longer stores the multi_class that 1.6 reads
    with pytest.raises(PdnetError, match=rf"scikit-learn 9\.1\.0, .* under {sklearn.__version__}; install"):
        load_estimator(stored_under("9.1.0", estimator))


@pytest.mark.parametrize("kind", [LogisticRegression, SVC, Ridge, DummyClassifier])
def test_one_that_can_predict_is_opened(kind):
    estimator = kind().fit(X, Y)
    with pytest.warns(InconsistentVersionWarning):
        loaded = load_estimator(stored_under("1.0.0", estimator))
    np.testing.assert_array_equal(loaded.predict(X), estimator.predict(X))

"""The intercept of a support vector machine whose data leave it open.

With balanced classes and a small C, every row can be inside the margin, and a whole range of intercepts fits equally
well. libsvm means to take its middle. With weighted rows, rounding sends it to one end instead, and which end follows
the class sizes: so it gives away the class of a person who was left out.
"""

from copy import copy
from itertools import combinations

import numpy as np
from sklearn.svm import SVC


def centre_intercepts(svm: SVC, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
    """Move each open intercept to the middle of its range. `svm` was fitted on these rows; `y` holds class indices."""
    margins = copy(svm).set_params(decision_function_shape="ovo", break_ties=False).decision_function(x)
    # scikit-learn turns the signs round for two classes. libsvm's margins are positive for a pair's first class.
    flip = -1 if margins.ndim == 1 else 1
    weights = weights * svm.class_weight_[y]
    margins = flip * margins.reshape(len(y), -1)
    for pair, (first, second) in enumerate(combinations(svm.classes_, 2)):
        rows = np.isin(y, (first, second))
        # The hinge loss of a shift has a corner for each row, where its slope grows by that row's weight.
        corners = np.where(y[rows] == first, 1, -1) - margins[rows, pair]
        order = np.argsort(corners)
        flat = np.flatnonzero(np.isclose(weights[rows][order].cumsum(), weights[y == first].sum(), rtol=1e-9, atol=0))
        if len(flat):
            # libsvm reads only this private copy, and SVC has no public way to set its intercept.
            svm._intercept_[pair] += corners[order][flat[0] : flat[0] + 2].mean()
    svm.intercept_ = flip * svm._intercept_

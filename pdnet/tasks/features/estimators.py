"""Fitted scikit-learn estimators as bytes, without pickle."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.io.files import MIB

MAX_ESTIMATOR_BYTES = 1024 * MIB
# Beyond skops's own list. They hold numbers only; a tree's indices are checked below.
_TRUSTED = {
    "collections.OrderedDict",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMClassifier",
    "lightgbm.sklearn.LGBMRegressor",
    "sklearn.tree._tree.Tree",
    "xgboost.core.Booster",
    "xgboost.sklearn.XGBClassifier",
    "xgboost.sklearn.XGBRegressor",
}


def dump_estimator(estimator: Any) -> np.ndarray:
    import skops.io

    content = np.frombuffer(skops.io.dumps(estimator, compression=zipfile.ZIP_DEFLATED), np.uint8)
    load_estimator(content)  # one that would not load must fail now, not after the last fold
    return content


def load_estimator(content: np.ndarray) -> Any:
    """One that another scikit-learn stored is tried first, since it can load and still be unable to predict."""
    import sklearn
    from sklearn.exceptions import InconsistentVersionWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InconsistentVersionWarning)
        try:
            estimator = _read(content.tobytes())
            if _stored_version(caught):
                _try_predicting(estimator)
        except Exception as error:  # scikit-learn can fail in any way on another version's attributes
            if (stored := _stored_version(caught)) is None:
                raise
            raise PdnetError(
                f"this model was stored under scikit-learn {stored}, and does not work under {sklearn.__version__}; "
                "install the version that stored it, use the model's ONNX export, or train it again"
            ) from error
    for each in caught:
        warnings.warn(each.message, stacklevel=2)
    return estimator


def _stored_version(caught: list[warnings.WarningMessage]) -> str | None:
    """The scikit-learn that stored an estimator, if it was not this one. Only its warning tells."""
    from sklearn.exceptions import InconsistentVersionWarning

    for each in caught:
        if isinstance(each.message, InconsistentVersionWarning):
            return each.message.original_sklearn_version
    return None


def _try_predicting(estimator: Any) -> None:
    from sklearn.base import is_classifier

    from pdnet.models.committees import probabilities

    row = np.zeros((1, estimator.n_features_in_))
    if is_classifier(estimator):
        probabilities(estimator, row)
    else:
        estimator.predict(row)


def _read(data: bytes) -> Any:
    import skops.io

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_ESTIMATOR_BYTES:
            raise PdnetError(f"a stored estimator expands past the limit of {MAX_ESTIMATOR_BYTES // MIB} MiB")
        if unknown := set(skops.io.get_untrusted_types(data=data)) - _TRUSTED:
            raise PdnetError(f"the estimator holds {listed(sorted(unknown))}, which pdnet does not store or load")
        estimator = skops.io.loads(data, trusted=sorted(_TRUSTED))
    except PdnetError:
        raise
    except ImportError as error:
        raise PdnetError(f"this model needs pdnet's `classical` extra ({error})") from None
    except Exception as error:  # skops raises a different type for each kind of damage
        raise PdnetError(f"a stored estimator is damaged ({type(error).__name__})") from None
    for part in (estimator, *np.ravel(np.array(getattr(estimator, "estimators_", []), dtype=object))):
        if hasattr(part, "tree_"):
            _check_tree(part.tree_, part.n_features_in_)
    return estimator


def _check_tree(tree: Any, features: int) -> None:
    """scikit-learn follows these indices without checking them."""
    forks = np.flatnonzero(tree.children_left != -1)
    children = np.stack([tree.children_left[forks], tree.children_right[forks]])
    inside = (children > forks) & (children < tree.node_count) & (tree.feature[forks] >= 0)
    if not (tree.node_count and inside.all() and (tree.feature[forks] < features).all()):
        raise PdnetError("a stored tree is damaged")

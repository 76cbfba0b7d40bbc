"""One fitted member of a `ClassicalModel`, and how it is stored without pickle."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdnet.errors import PdnetError, listed
from pdnet.evaluation.scaler import Scaler
from pdnet.io.files import MIB
from pdnet.io.model_folder import Weights
from pdnet.tasks.regression import LabelScale

if TYPE_CHECKING:
    from pdnet.models.committees import Voter


MAX_ESTIMATOR_BYTES = 1024 * MIB
# Beyond skops's own list. They hold numbers only; a tree's indices are checked below.
_TRUSTED = {
    "collections.OrderedDict",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMClassifier",
    "lightgbm.sklearn.LGBMRegressor",
    "sklearn.tree._tree.Tree",  # skops knows a tree by this private name, and has no other
    "xgboost.core.Booster",
    "xgboost.sklearn.XGBClassifier",
    "xgboost.sklearn.XGBRegressor",
}


@dataclass(frozen=True)
class Committee:
    """One fold's fitted classifiers."""

    scaler: Scaler
    voters: list["Voter"]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        from pdnet.models.committees import vote

        return vote(self.voters, self.scaler(x))

    @property
    def columns(self) -> np.ndarray:
        return np.unique(np.concatenate([voter.columns for voter in self.voters]))

    def weights(self) -> Weights:
        from pdnet.models.training_rows import without_training_rows

        stored = dict(vars(self.scaler))
        for index, voter in enumerate(self.voters):
            arrays = vars(voter) | {"estimator": dump_estimator(without_training_rows(voter.estimator))}
            stored |= {f"voice{index}.{name}": value for name, value in arrays.items()}
        return stored

    @classmethod
    def of(cls, weights: Weights) -> "Committee":
        from pdnet.models.committees import Voter

        try:
            names = [f"voice{index}" for index in range(sum(name.endswith(".estimator") for name in weights))]
            parts = [[weights[f"{name}.{part}"] for part in ("estimator", "columns", "matrix")] for name in names]
            return cls(
                Scaler(weights["mean"], weights["spread"]), [Voter(load_estimator(e), c, m) for e, c, m in parts]
            )
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None


@dataclass(frozen=True)
class Regressor:
    scaler: Scaler
    columns: np.ndarray
    estimator: Any
    standard: LabelScale

    @classmethod
    def fit(cls, template: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> "Regressor":
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        scaler = Scaler.fit(x)
        standard = LabelScale.of(y)
        estimator = clone(template)
        if "n_neighbors" in estimator.get_params():
            estimator.set_params(n_neighbors=min(estimator.n_neighbors, len(y)))
        extra = {"sample_weight": weights} if has_fit_parameter(estimator, "sample_weight") else {}
        return cls(scaler, columns, estimator.fit(scaler(x)[:, columns], standard.apply(y), **extra), standard)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """[row, 1]"""
        return self.standard.undo(self.estimator.predict(self.scaler(x)[:, self.columns]).astype(float)).reshape(-1, 1)

    def weights(self) -> Weights:
        from pdnet.models.training_rows import without_training_rows

        stored = {"columns": self.columns, "estimator": dump_estimator(without_training_rows(self.estimator))}
        return vars(self.scaler) | stored | {"standard": np.array([self.standard.centre, self.standard.spread])}

    @classmethod
    def of(cls, weights: Weights) -> "Regressor":
        try:
            scaler = Scaler(weights["mean"], weights["spread"])
            standard = LabelScale(*map(float, weights["standard"]))
            return cls(scaler, weights["columns"], load_estimator(weights["estimator"]), standard)
        except KeyError as error:
            raise PdnetError(f"the weights do not fit the model: no {error}") from None


def any_holds_training_rows(members: Iterable[Weights]) -> bool:
    from pdnet.models.training_rows import holds_training_rows

    stored = (value for weights in members for name, value in weights.items() if name.endswith("estimator"))
    return any(holds_training_rows(load_estimator(content)) for content in stored)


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

"""The scikit-learn family: any classifier or regressor, on named features."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.feature_tables import Measured
from pdnet.datasets.samples import Samples
from pdnet.errors import PdnetError
from pdnet.io.model_folder import Weights
from pdnet.measures.deng import DengFeatures
from pdnet.measures.features import GivenFeatures
from pdnet.measures.gait import GaitFeatures
from pdnet.measures.park import ParkFeatures
from pdnet.measures.tapping import TappingFeatures
from pdnet.measures.tug import TugFeatures
from pdnet.measures.wrist_features import WristFeatures
from pdnet.models.base import MISSING, Model, ModelInput, Runner
from pdnet.models.classical_members import Committee, Regressor, any_holds_training_rows
from pdnet.registry import TARGET, resolve
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.tasks.angles import TurningAngle
from pdnet.tasks.base import Task, mean_by_sample
from pdnet.training.member import Fitted, Member
from pdnet.training.options import ModelConfig

if TYPE_CHECKING:
    from onnx import ModelProto

AnyFeatures = Annotated[
    DengFeatures | GaitFeatures | ParkFeatures | TappingFeatures | TugFeatures | WristFeatures | GivenFeatures,
    Field(discriminator="kind"),
]

# The regressor that takes a classifier's place in a regression. It gets the same settings.
REGRESSORS = {
    "lightgbm.LGBMClassifier": "lightgbm.LGBMRegressor",
    "sklearn.ensemble.AdaBoostClassifier": "sklearn.ensemble.AdaBoostRegressor",
    "sklearn.ensemble.BaggingClassifier": "sklearn.ensemble.BaggingRegressor",
    "sklearn.ensemble.ExtraTreesClassifier": "sklearn.ensemble.ExtraTreesRegressor",
    "sklearn.ensemble.GradientBoostingClassifier": "sklearn.ensemble.GradientBoostingRegressor",
    "sklearn.ensemble.HistGradientBoostingClassifier": "sklearn.ensemble.HistGradientBoostingRegressor",
    "sklearn.ensemble.RandomForestClassifier": "sklearn.ensemble.RandomForestRegressor",
    "sklearn.gaussian_process.GaussianProcessClassifier": "sklearn.gaussian_process.GaussianProcessRegressor",
    "sklearn.linear_model.LogisticRegression": "sklearn.linear_model.Ridge",
    "sklearn.linear_model.SGDClassifier": "sklearn.linear_model.SGDRegressor",
    "sklearn.neighbors.KNeighborsClassifier": "sklearn.neighbors.KNeighborsRegressor",
    "sklearn.neural_network.MLPClassifier": "sklearn.neural_network.MLPRegressor",
    "sklearn.svm.SVC": "sklearn.svm.SVR",
    "sklearn.tree.DecisionTreeClassifier": "sklearn.tree.DecisionTreeRegressor",
    "xgboost.XGBClassifier": "xgboost.XGBRegressor",
}
_CLASS_CRITERIA = ("gini", "entropy", "log_loss")
_AVERAGE = re.compile("_(mean|median|overall_peak_log_power)(_m..)?$")  # the names of features that are averages
_MARGIN_WIDTHS = (0.5, 5.0)  # the least and the most, in widths of a feature's range in training
_MISSING_IN_EXAMPLE = 0.05


@settings
@defaults_from("model/classical")
class EstimatorConfig(ModelConfig):
    """conf/model/classical.yaml explains each field."""

    name: str
    estimator: dict[str, Any]
    grid: dict[str, list[Any]] = FROM_CONF
    selector: dict[str, Any] | None = None
    pool: bool = FROM_CONF
    inner_k: Annotated[int, Field(ge=2)] | None = FROM_CONF
    tune_on: Literal["log_loss", "micro_auc"] = FROM_CONF
    select_on_score: bool = FROM_CONF
    raters: Literal["ignore", "average", "correct"] = FROM_CONF
    components: dict[str, str] | None = FROM_CONF
    component_weights: Literal["stacked", "equal"] = FROM_CONF
    init_from: Path | None = FROM_CONF
    freeze_backbone: bool = FROM_CONF


@settings
class ClassicalConfig(EstimatorConfig):
    groups: ClassVar[tuple[str, ...]] = ("features",)

    features: AnyFeatures

    def __post_init__(self) -> None:
        if self.components and self.raters != "ignore":
            raise PdnetError("model.components and model.raters cannot be combined")


@settings
class ClassicalModel(Model[ClassicalConfig]):
    """With `pool`, a recording's segments are averaged before the estimator. Otherwise its outputs are."""

    config_class: ClassVar[type[ClassicalConfig]] = ClassicalConfig
    cross_validates: ClassVar[bool] = True

    preprocess: AnyFeatures
    name: str
    pool: bool

    def describe(self) -> str:
        return f"{self.name} on {len(self.preprocess.names)} features"

    def fitted_member(self, weights: Weights) -> Committee | Regressor:
        return Committee.of(weights) if self.classes else Regressor.of(weights)

    # Training

    @classmethod
    def suits(cls, task: Task) -> bool:
        return not isinstance(task, TurningAngle)

    @classmethod
    def kind_for(cls, given: dict[str, Any]) -> type[Model[Any]]:
        return resolve("pdnet:ProbeModel", Model, "model") if given.get("init_from") else cls

    @classmethod
    def settings_for(cls, given: dict[str, Any], task: Task) -> dict[str, Any]:
        if not task.numeric or not isinstance(given.get("estimator"), dict):
            return given
        return _with_regressor(given) if given["estimator"].get(TARGET) in REGRESSORS else given

    @classmethod
    def from_config(cls, config: ClassicalConfig, task: Task, cohort: Cohort) -> Self:
        features = config.features
        if isinstance(features, WristFeatures):
            features = features.suited_to(cohort)
        elif isinstance(cohort, Measured) and not isinstance(features, ParkFeatures):
            features = GivenFeatures(columns=cohort.feature_names)
        name = config.name
        if config.components:
            name += " per component"
        elif config.raters != "ignore":
            name += " per rater"
        return cls(task=task, preprocess=features, name=name, pool=config.pool, given_config=config)

    @property
    def groups_read(self) -> tuple[str, ...]:
        return ("selector",) if isinstance(self.preprocess, GivenFeatures) else ("selector", "features")

    def check(self) -> None:
        from pdnet.models.classical_training import search_for

        if not self.preprocess.names:
            raise PdnetError("the cohort has no feature columns")
        search_for(self.config, self.task, self.preprocess.names).check()

    def fit(self, member: Member) -> Fitted:
        from pdnet.models.classical_training import search_for

        return search_for(self.config, self.task, self.preprocess.names).fit(member)

    def final_member(self, member: Member, history: pd.DataFrame) -> Member:
        return member

    # Prediction

    def runner(self) -> Runner:
        members = [self.fitted_member(weights) for weights in self.members]
        return lambda x: [np.mean([member(x) for member in members], axis=0)]

    def to_onnx(self) -> "ModelProto":
        from pdnet.models.classical_onnx import members_graph

        members = list(map(self.fitted_member, self.members))
        return members_graph(members, "probabilities" if self.classes else "value", self.task.outputs)

    def model_input(self, samples: Samples) -> ModelInput:
        if self.pool:
            return ModelInput.of(samples.recording_means())
        return ModelInput.of(samples.windows, samples.sample)

    def example_input(self, batch: int) -> np.ndarray:
        """Features that are spread as in training, with a few missing."""
        mean = self.members[0]["mean"]
        spread = np.nan_to_num(self.members[0]["spread"], posinf=0)
        rng = np.random.default_rng(batch)
        values = mean + spread * rng.normal(size=(batch, len(mean)))
        return np.where(rng.random(values.shape) < _MISSING_IN_EXAMPLE, np.nan, values).astype(np.float32)

    def predict_with(self, samples: Samples, run: Runner) -> pd.DataFrame:
        rows = self.model_input(samples)
        return self.task.predictions(mean_by_sample(run(rows.values)[0].astype(float), rows.sample))

    def holds_training_rows(self) -> bool:
        return any_holds_training_rows(self.members)

    def input_statistics(self, samples: Samples) -> pd.DataFrame:
        means = pd.DataFrame(samples.recording_means(), columns=list(self.preprocess.names))
        return super().input_statistics(samples).join(means)

    def margin(self, statistic: str, width: float) -> float:
        """The more features and the fewer recordings, the further some feature strays by chance."""
        if statistic == MISSING and isinstance(self.preprocess, ParkFeatures):
            return np.inf  # a hand is often out of view, and gaps among its taps get a doubt of their own
        if statistic not in self.preprocess.names:
            return super().margin(statistic, width)
        if not width:  # a model ignores a feature that never varied
            return np.inf
        widths = np.clip(len(self.preprocess.names) / max(len(self.seen), 1), *_MARGIN_WIDTHS)
        # An average strays less than a spread or an extreme.
        most = super().margin(statistic, width) if _AVERAGE.search(statistic) else np.inf
        return min(float(widths * width), most)


def _with_regressor(model: dict[str, Any]) -> dict[str, Any]:
    """A classifier's settings, turned into those of its counterpart for a number."""
    estimator = model["estimator"] | {TARGET: REGRESSORS[model["estimator"][TARGET]]}
    if estimator.get("criterion") in _CLASS_CRITERIA:
        del estimator["criterion"]
    if estimator[TARGET] != "sklearn.linear_model.Ridge":
        return model | {"estimator": estimator}
    # A ridge's penalty is the inverse of a logistic regression's C.
    grid = dict(model.get("grid", {}))
    try:
        if "C" in estimator:
            estimator["alpha"] = 1 / estimator.pop("C")
        if "C" in grid:
            grid["alpha"] = [1 / value for value in grid.pop("C")]
    except (TypeError, ZeroDivisionError):
        raise PdnetError("model: C must be above zero, and a list of such numbers in model.grid") from None
    return model | {"name": "Ridge regression", "estimator": estimator, "grid": grid}

"""The samples that a model predicts: whole recordings, or the events in them."""

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.inference.model import TrainedModel


def samples_to_predict(model: TrainedModel, cohort: Cohort, find_events: bool = False) -> Samples:
    return prepare_samples(cohort, model.method.preprocess, labelled=False)


def leading_columns(samples: Samples) -> pd.DataFrame:
    """The columns that say what each row of predictions is of."""
    return samples.table[["id"]]

"""The samples that a model predicts: whole recordings, or the events in them."""

import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.errors import PdnetError
from pdnet.inference.model import TrainedModel
from pdnet.preprocess.events import EVENT_COLUMNS


def samples_to_predict(model: TrainedModel, cohort: Cohort, find_events: bool = False) -> Samples:
    """A sample for each event, or else for each recording, with a warning if it is not trimmed as in training."""
    options, events = model.method.preprocess, model.events()
    if not find_events:
        return prepare_samples(cohort, options, labelled=False, cut=events.whole if events else None)
    if events is None:
        raise PdnetError(
            "find_events=true is for models of turns, and for those that preprocess.crop_s trained on clips with a "
            f"rise at one time. This one has no kind of event: it reads {options.describe()}. Leave find_events out."
        )
    return prepare_samples(cohort, options, labelled=False, cut=events.each, spread=not events.runs_network)


def leading_columns(samples: Samples) -> pd.DataFrame:
    """The columns that say what each row of predictions is of."""
    return samples.table.filter(["id", *EVENT_COLUMNS]).rename(columns=EVENT_COLUMNS)

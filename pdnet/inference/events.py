"""The samples that a model predicts: whole recordings, or the hands or events in them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pdnet.datasets.cohort import Cohort
from pdnet.datasets.samples import Samples, prepare_samples
from pdnet.datasets.visit_samples import USED, visit_samples
from pdnet.datasets.visits import Visits
from pdnet.doubts import EVERYTHING, Doubt
from pdnet.errors import PdnetError
from pdnet.inference.checks import checks_of
from pdnet.inference.rises import rises_for
from pdnet.inference.turns import Turns
from pdnet.measures.hands import HAND_COLUMN
from pdnet.measures.park import ParkFeatures
from pdnet.measures.quality import frame_rate_doubts
from pdnet.models.base import LABEL, Model
from pdnet.models.lifter_model import LifterModel
from pdnet.models.turn_model import TurnModel
from pdnet.models.visit_model import VisitModel
from pdnet.transforms.base import NoPass, Preparer, Source, Windows, pose_of
from pdnet.transforms.events import EVENT_COLUMNS, Check, Events
from pdnet.transforms.movement import DURATION, Movement
from pdnet.transforms.people import CHOICE_NOTES
from pdnet.transforms.pipeline import Preprocessing

FOUND_HAND = "found hand"  # only the samples of a model that answers for each hand have this column


def events_of(model: Model) -> Events | None:
    """The kind of event, turns or rises, to which the model's training clips were trimmed, if any."""
    if isinstance(model, TurnModel):
        longest_s = model.ranges[DURATION][1] if DURATION in model.ranges else None
        return Turns(model.preprocess, longest_s, model.ranges.get(LABEL))
    if isinstance(model, LifterModel):
        return Turns(model.preprocess, trimmed=False)
    return rises_for(model.preprocess, model.cohort, model.rise_s)


def movement_checks(model: Model, found: Movement) -> list[Check]:
    """Whether recordings with this `Model.movement` hold the movement that the model knows."""
    return checks_of(found, model.ranges, events_of(model), getattr(model.preprocess, "passes", False))


def samples_to_predict(
    model: Model, cohort: Cohort, find_events: bool = False, *, needs_windows: bool = False
) -> Samples:
    """A sample for each event, or else for each recording, with a doubt if it is not trimmed as in training.

    needs_windows: skip a recording that has no pass. Otherwise it gets an empty window, and so a blank row.
    """
    options = model.preprocess
    if isinstance(model, VisitModel) and not find_events:
        parts = model.parts
        return visit_samples(
            Visits.of(cohort), model.preprocess, lambda own: samples_to_predict(parts[own.activity], own), False
        )
    events = events_of(model)
    if events is not None:
        cut = events.each if find_events else events.whole
        return prepare_samples(cohort, options, labelled=False, cut=cut, spread=not events.runs_network(find_events))
    if find_events:
        raise PdnetError(
            "find_events=true is for models of turns, and for those that preprocess.crop_s trained on clips with a "
            f"rise at one time. This one has no kind of event: it reads {options.describe()}. Leave find_events out."
        )
    if isinstance(options, ParkFeatures):
        return _by_hand(cohort, options)
    return prepare_samples(cohort, options, labelled=False, cut=partial(_whole, options, needs_windows))


def _by_hand(cohort: Cohort, options: ParkFeatures) -> Samples:
    """A sample for each hand. Where both are read, a note on how `person=` chooses the other one is untrue."""
    samples = prepare_samples(cohort, options, labelled=False, cut=options.each_hand)
    table, notes = samples.table, samples.notes.drop_duplicates()
    is_untrue = notes["id"].isin(table["id"][table["id"].duplicated()]) & notes["reason"].str.startswith(CHOICE_NOTES)
    return replace(samples, table=table.assign(**{FOUND_HAND: table[HAND_COLUMN]}), notes=notes[~is_untrue])


def _whole(options: Preparer, needs_windows: bool, source: Source) -> list[Windows]:
    try:
        windows = options.prepare(source)
    except NoPass as error:
        if needs_windows or not isinstance(options, Preprocessing):
            raise
        empty = np.zeros((1, options.window_frames, len(options.joints), options.dimensions + 1), np.float32)
        return [Windows(empty, np.zeros(1), 0.0, doubts=(Doubt(str(error), EVERYTHING),))]
    if not (isinstance(options, Preprocessing) and options.kind == "body"):
        return [windows]
    # A network reads speed, so it has no answer where a measure would have no times.
    of_rate = [Doubt(doubt.reason, doubt.spoils and EVERYTHING) for doubt in frame_rate_doubts(pose_of(source))]
    return [replace(windows, doubts=(*windows.doubts, *of_rate))]


def leading_columns(samples: Samples) -> pd.DataFrame:
    """The columns that identify each row of predictions: its recording, and its hand or event if it has one."""
    headings = {FOUND_HAND: HAND_COLUMN} | EVENT_COLUMNS
    return samples.table.filter(["id", USED, *headings]).rename(columns=headings)

"""Which rows of a manifest are one visit, and how each activity is read."""

from collections import Counter
from pathlib import Path

import pytest

from pdnet import PdnetError
from pdnet.commands.config import compose
from pdnet.commands.parts import cohort_in, model_in
from pdnet.datasets.activities import ACTIVITIES, activity_name
from pdnet.datasets.clinic import ClinicManifest
from pdnet.datasets.visits import Visits, activities_in


def manifest(headings, *rows):
    lines = [f"path,{headings}", *(f"{number}.npz,{row}" for number, row in enumerate(rows))]
    Path("m.csv").write_text("\n".join(lines))
    return Visits(manifest=Path("m.csv"))


def test_activities_as_people_spell_them():
    cells = ["Gait", "finger tapping", "Sit-to-stand", "fingertap", "Timed Up & Go", "Toe taps", "Rest  tremor", "n/a"]
    names = ["walk", "tapping", "sit_to_stand", "tapping", "tug", "toe_tapping", "rest_tremor", ""]
    assert list(map(activity_name, [*cells, *ACTIVITIES])) == [*names, *ACTIVITIES]


def test_a_visit_is_a_persons_session_and_medication_and_its_label_may_be_on_one_row():
    rows = ["a,1,OFF,Gait,2", "a,01,off,taps,", "a,1.0,off,taps,2", "a,1,on,walk,1", "b,20240115,on,walk,"]
    cohort = manifest("subject,session,medication,activity,label", *rows, "b,20240115,,taps,1", "b,20240116,,taps,")
    assert {visit.id: (visit.label, len(cohort.rows[visit.id])) for visit in cohort.recordings()} == {
        "a/1/off": ("2", 3),
        "a/1/on": ("1", 1),
        "b/20240115/on": ("1", 2),
        "b/20240116": (None, 1),
    }


def test_without_sessions_a_date_tells_visits_apart_or_else_a_person_has_one():
    rows = ["a,walk,0,2024-01-05", "a,taps,0,2024-01-05", "b,walk,1,2024-01-05", "b,taps,1,2024-03-01"]
    assert len(manifest("subject,activity,label,date", *rows).recordings()) == 3
    assert len(manifest("subject,activity,label,note", *rows).recordings()) == 2


def test_a_session_on_two_days_is_two_visits_as_it_is_for_assess():
    rows = ["a,clinic,2026-01-05,walk,0", "a,clinic,5 Jan 2026,taps,", "a,clinic,2026-07-05,walk,"]
    rows += ["b,clinic,2026-01-05 10:15,walk,1", "b,clinic,2026-01-05 10:20,taps,", "b,clinic,,taps,"]
    cohort = manifest("subject,session,date,activity,label", *rows)
    assert {visit.id: (visit.label, len(cohort.rows[visit.id])) for visit in cohort.recordings()} == {
        "a/clinic/2026-01-05": ("0", 2),
        "a/clinic/2026-07-05": (None, 1),
        "b/clinic": ("1", 3),
    }
    assessed = ClinicManifest(manifest=Path("m.csv")).visit_recordings()
    assert list(Counter(each.visit for each in assessed).values()) == [2, 1, 3]
    with pytest.raises(PdnetError, match="line 8 has no date, and its session has 2026-01-05, 2026-07-05"):
        manifest("subject,session,date,activity,label", *rows, "a,clinic,,taps,").recordings()


def test_dates_that_tell_no_sessions_apart_may_be_written_in_any_way():
    rows = ["a,1,03/04/26,walk,0", "a,1,,taps,", "a,2,spring,walk,1"]
    assert list(manifest("subject,session,date,activity,label", *rows).rows) == ["a/1", "a/2"]


def test_a_time_of_day_a_note_on_the_medication_or_a_side_splits_no_visit():
    rows = ["a,2026-03-04 10:15,OFF (12 h),walk,0", "a,2026-03-04 10:20,off,Finger tapping (left),"]
    rows += ["a,4 March 2026,Off,right finger taps,", "a,2026-03-04 11:30,on,walk,1"]
    cohort = manifest("subject,date,medication,activity,label", *rows)
    assert {name: [(row.activity, row.side) for row in own] for name, own in cohort.rows.items()} == {
        "a/2026-03-04/off": [("walk", ""), ("tapping", "left"), ("tapping", "right")],
        "a/2026-03-04/on": [("walk", "")],
    }
    assert activities_in(cohort) == ["tapping", "walk"]
    assert [visit.conditions["medication"] for visit in cohort.recordings()] == ["off", "on"]


@pytest.mark.parametrize("column", ["side", "hand"])
def test_a_column_gives_the_side_as_it_does_for_assess(column):
    rows = ["a,walk,n/a,0", "a,taps,L,", "a,taps,right hand,", "b,walk,,1"]
    assert [row.side for row in manifest(f"subject,activity,{column},label", *rows).rows["a"]] == ["", "left", "right"]
    with pytest.raises(PdnetError, match="line 2: its activity is 'left taps', and its side 'right'"):
        manifest(f"subject,activity,{column},label", "a,left taps,right,0", "b,walk,,1").recordings()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,1,,walk,0", "a,1,,taps,1"], r"m.csv: lines 2, 3 are of one visit, and differ in label \(0, 1\)"),
        (["a,,,walk,0", "a,,,gait,0"], "lines 2, 3 are both one person's walk, .* `session`"),
        (["a,1,,walk,0", "a,,,taps,0"], "line 3 does not say which of that person's visits"),
        (["a,1,on,walk,0", "a,1,off,walk,1", "a,1,,taps,"], "line 4 has no medication"),
        (["a,1,,walk,0", "a,1,,,0"], "line 3 has no activity"),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(rows, message):
    with pytest.raises(PdnetError, match=message):
        manifest("subject,session,medication,activity,label", *rows, "b,1,,walk,1").recordings()


def configured(*overrides, values=None):
    manifest("subject,activity,label", "a,walk,0", "a,taps,0", "b,sit to stand,1", "b,drawing,1")
    config = compose("train", overrides if values else ["data=manifest", "data.manifest=m.csv", *overrides], values)
    return config, model_in(config, cohort_in(config)).preprocess


def test_each_activity_gets_its_usual_preprocessing_or_the_runs_own_if_that_suits_it(caplog):
    def read(*overrides, **values):
        found = configured(*overrides, **values)[1].activities
        return {name: (own.kind, own.passes, own.fps) for name, own in found.items()}

    walk, clip, hand, frontal = ("body", True, 20), ("body", False, 20), ("hand", False, 30), ("body", False, 15)
    assert read() == {"walk": walk, "drawing": walk, "sit_to_stand": clip, "tapping": hand}
    assert not caplog.text
    assert read("preprocess=frontal") == {"walk": frontal, "drawing": frontal, "sit_to_stand": frontal, "tapping": hand}
    assert "and not to tapping" in caplog.text
    own = ("+activities.drawing=null", "+activities.sts.preprocess=frontal", "+activities.taps.preprocess.fps=25")
    expected = {"walk": walk, "sit_to_stand": frontal, "tapping": ("hand", False, 25)}
    assert read(*own) == expected
    assert read("preprocess.fps=10", values=configured(*own)[0]) == expected | {"walk": ("body", True, 10)}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["model=logistic"], "no usual features for drawing"),
        (["data.task=item_score"], "cannot join them into visits"),
        (["+activities.tug.preprocess=clip"], "no such activity"),
        (["+activities.walk.features=gait"], "takes only preprocess"),
        (["+activities.walk.preprocess=clips"], "is not one of"),
        (["+activities.walk.preprocess.fpss=3"], "activities.walk.preprocess.fpss"),
        (["+activities.walk.preprocess=clip", "data.visits=false"], "needs a manifest with two or more"),
        (["preprocess=hand3d", "+activities.drawing=null", "+activities.taps=null"], "suits none of"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(overrides, message):
    with pytest.raises(PdnetError, match=message):
        configured(*overrides)


def test_rows_stay_samples_if_asked_or_in_a_run_from_before_visits():
    config, preprocess = configured("data.visits=false")
    assert preprocess.passes
    del config["data"]["visits"], config["activities"]
    assert configured(values=config)[1] == preprocess

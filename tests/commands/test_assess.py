"""From a clinic's manifest to its table and pages."""

import re
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import pdnet as package
from pdnet import PdnetError, load_model, write_keypoints
from pdnet.commands.assess import recording, store, whole_visit
from pdnet.commands.assess.quantities import MAIN_MEASURES
from pdnet.commands.measure import Measurer
from pdnet.datasets.clinic import ClinicManifest
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.datasets.simulator.examples import example_rise, example_turn
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.datasets.simulator.shuttle import draw_gait
from pdnet.evaluation.changes import OTHER_METHOD
from pdnet.io.detections import Detections
from pdnet.transforms.read_options import ReadOptions
from pdnet.workers import limit_cores
from tests.support import pdnet, refusal, simulated_body, simulated_hand, simulated_walk, write_imu

HEADINGS = "path,subject,session,date,medication,activity,side"
ODD_NAME = "../<b>x</b>"


def write_taps(name, rate_hz):
    write_keypoints(f"{name}.npz", tap(Taps(rate_hz, count=12), 30.0, np.random.default_rng(0))[0])
    return f"{name}.npz"


def write_manifest(*rows, headings=HEADINGS):
    Path("clinic.csv").write_text("\n".join([headings, *rows]), encoding="utf-8")
    return "clinic.csv"


def tapping_clinic(people=3):
    return write_manifest(*(f"{write_taps(at, 2 + at / 4)},p{at},1,,,tapping,left" for at in range(people)))


def quick(**settings):
    return package.assess("clinic.csv", output="out", **{"models": {"tapping": None}} | settings)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """Three people tap twice in a visit, which gives the error. Off medication 007 slows, and on it stays quick."""
    with chdir(tmp_path_factory.mktemp("clinic")):
        rows = [
            f"{write_taps(f'{at}_{trial}', 2 + at / 3 + trial / 20)},{name},V1,2025-01-20,off,Finger tapping,L,{at}"
            for at, name in enumerate(("P10", "P2", ODD_NAME))
            for trial in range(2)
        ]
        rows += [
            f"{write_taps('late_off', 1.8)},007,V2,13/01/2026,OFF (12 h),finger taps (left hand),,=1+1",
            f"{write_taps('late_on', 3.5)},007,V2,,On,tapping,left,",
            f"{write_taps('early_on', 3.45)},007,V9,02/06/2025,on,tapping,left,",
            f"{write_taps('early_off', 2.8)},007,V9,02/06/2025,off,tapping,left,",
            "rise.npz,007,V9,,off,Sit-to-stand,,",
            "cut.npz,007,V2,,off,sts,,",
            "walk.npz,007,V2,,off,Gait,,",
            "walk.npz,007,V2,,off,Speech,,",
        ]
        write_keypoints("rise.npz", example_rise(1, start_s=4))
        write_keypoints("walk.npz", simulated_walk(passes=2).observed)
        Path("cut.npz").write_bytes(Path("rise.npz").read_bytes()[:500])
        manifest = write_manifest(*rows, headings=f"{HEADINGS},remark")
        return package.assess(Path(manifest).absolute(), output=Path("out").absolute(), simulated=True)


@pytest.mark.slow
def test_a_visit_has_what_predict_and_measure_give(clinic):
    files = clinic.folder.parent
    visits = pd.read_csv(clinic.folder / "visits.csv", dtype={"subject": str})
    assert list(visits["subject"]) == ["007"] * 4 + [ODD_NAME, "P2", "P10"] and list(visits)[-1] == "doubts"
    own = visits[:4].set_index(["date", "medication"])
    assert list(own.index) == [(day, state) for day in ("2025-06-02", "2026-01-13") for state in ("off", "on")]
    np.testing.assert_allclose(own["tapping_left_rate_hz"], [2.8, 3.45, 1.8, 3.5], rtol=0.02)
    early, late = own.loc["2025-06-02", "off"], own.loc["2026-01-13", "off"]

    (rise,) = load_model("remap_sts_v2").predict(files / "rise.npz", find_events=True, coverage=0.9).table.itertuples()
    plausible = list(map(int, rise.plausible.split("|")))
    assert list(early.filter(like="sit_to_stand")) == pytest.approx([rise.expected, min(plausible), max(plausible)])
    hand = load_model("park_tapping").predict(files / "late_off.npz").table.iloc[0]
    assert list(late.filter(like="left_score")) == pytest.approx(list(hand[["prediction", "low", "high"]]), abs=1e-5)
    walk = package.measure(files / "walk.npz", task="walk").iloc[0]
    assert late["walk_speed_body_heights_s"] == pytest.approx(walk["speed_body_heights_s_mean"])
    assert set(walk.index) < set(clinic.recordings["walk_measures"])
    assert late["remark"] == "'=1+1"


@pytest.mark.slow
def test_a_bad_file_or_an_unknown_activity_costs_its_cell(clinic):
    late = clinic.visits.iloc[2]
    assert np.isnan(late["sit_to_stand_score"]) and late.filter(regex="tapping_left|walk_speed").notna().all()
    assert "sit_to_stand (cut): it is not an .npz archive" in late["doubts"]
    assert re.search(r"speech .*pdnet knows walk, tapping, .* \+models.speech=RUN", late["doubts"])
    assert "cut" not in " ".join(clinic.visits["doubts"].drop(2))


@pytest.mark.slow
def test_pages_mark_only_clear_changes_and_keep_names_as_text(clinic):
    rates = clinic.changes[clinic.changes["column"] == "tapping_left_rate_hz"]
    assert list(zip(rates["medication"], rates["compared_with"], rates["outcome"], strict=True)) == [
        ("off", "previous visit", "lower"),
        ("on", "previous visit", "no clear change"),
        *[("on", "off medication", "higher")] * 2,
    ]
    index = (clinic.folder / "index.html").read_text(encoding="utf-8")
    pages = [clinic.folder / link for link in re.findall(r'href="(people/[^"]*)"', index)]
    assert sorted(pages) == sorted(clinic.folder.parent.rglob("subject_*")) and len(pages) == 4
    texts = [page.read_text(encoding="utf-8") for page in pages]
    for text in (index, *texts):
        assert "not a medical device" in text and "Simulated data" in text and "<b>" not in text and "src=" not in text
    assert "../&lt;b&gt;x&lt;/b&gt;" in texts[1]
    row = re.search(r"<tr><td[^>]*>Rate \(per second\), left.*?</tr>", texts[0], re.S)[0]
    assert [cell.count("▼") + cell.count("▲") for cell in row.split("<td")[2:6]] == [0, 0, 1, 0]
    assert "unknown, so nothing is marked" in texts[0].partition("<h2>Walk")[2].partition("<h2>")[0]


@pytest.mark.slow
def test_a_page_of_many_visits_lists_the_latest_changes_and_fits_its_tables():
    rows = [f"{write_taps(f'{at}_{k}', 2 + at / 3 + k / 50)},p{at},1,,,tapping,left" for at in range(3) for k in (0, 1)]
    write_manifest(*rows, *(f"{write_taps(at, 4 - at / 4)},a,{at},,,tapping,left" for at in range(1, 9)))
    changes = quick().changes
    assert list(changes["outcome"][changes["column"] == "tapping_left_rate_hz"]) == ["lower"] * 13
    page = Path("out/people/subject_a.html").read_text(encoding="utf-8")
    listed = re.findall(r"Finger tapping: Rate.*?session (\d).*?session (\d)", page, re.S)
    assert listed == [("7", "8"), ("1", "8")]
    assert [table.count('<th class="number">') for table in page.split("<table>")[2:]] == [6, 2]


def test_a_second_run_does_only_what_is_new(monkeypatch):
    tapping_clinic()
    first = quick()
    written = Path("out/visits.csv").read_bytes()
    with mock.patch.object(recording, "read_recording", side_effect=KeyboardInterrupt):
        again = quick()
    assert (first.assessed, again.assessed, again.reused) == (3, 0, 3) and Path(
        "out/visits.csv"
    ).read_bytes() == written

    write_taps(1, 4.0)
    Path("0.npz").rename("moved.npz")
    Path("out/people/mine.html").write_text("mine")
    write_manifest("moved.npz,renamed,1,,,tapping,left", "1.npz,p1,1,,,tapping,left")
    changed = quick()
    assert changed.assessed == 1 and list(changed.visits["tapping_left_rate_hz"].round(1)) == [4, 2]
    assert {path.name for path in Path("out/people").glob("*.html")} == {
        "mine.html",
        "subject_p1.html",
        "subject_renamed.html",
    }
    assert len(list(Path("out/.assessed").iterdir())) == 2

    assert list(quick(true_fps=36).visits["tapping_left_rate_hz"].round(1)) == [4.8, 2.4]
    next(Path("out/.assessed").iterdir()).write_text("damaged")
    assert quick(true_fps=36).assessed == 1
    monkeypatch.setattr(recording, "code_digest", lambda: "a later pdnet")
    assert quick(true_fps=36).assessed == 2


def test_an_interrupted_run_keeps_what_it_finished():
    tapping_clinic()
    sources = [recording.read_recording(Path(f"{at}.npz"), ReadOptions()) for at in range(2)]
    interrupted = mock.patch.object(recording, "read_recording", side_effect=[*sources, KeyboardInterrupt])
    with interrupted, pytest.raises(KeyboardInterrupt):
        quick()
    assert not Path("out/visits.csv").exists() and quick().assessed == 1


@pytest.mark.parametrize("error", [ZeroDivisionError(), PdnetError("it needs an extra: pip install it")])
def test_a_failure_that_is_not_the_files_is_tried_again(error):
    tapping_clinic(1)
    with mock.patch.object(Measurer, "tapping", side_effect=error):
        assert "no measures" in quick().visits["doubts"][0]
    assert quick().visits["doubts"][0] == ""


@pytest.mark.slow
def test_workers_give_the_same_table():
    tapping_clinic(9)
    with limit_cores(2):
        spread = package.assess("clinic.csv", output="spread")
    pd.testing.assert_frame_equal(spread.visits, package.assess("clinic.csv", output="alone").visits)


@pytest.mark.slow
def test_a_video_goes_once_through_the_estimator_that_its_activity_needs():
    hand = tap(Taps(2.5, count=12), 30.0, np.random.default_rng(0))[0]
    poses = {"hands": hand, "body": simulated_walk(passes=2).observed}
    Path("exam.mp4").write_bytes(b"a video")
    write_manifest(*(f"exam.mp4,a,1,,,{activity}," for activity in ("walk", "tapping", "rest tremor")))
    with mock.patch.object(store, "extract", side_effect=lambda _, by: Detections.of(poses[by.target])) as extract:
        first = quick()
        again = quick(trimmed=True)
    assert sorted(call.args[1].target for call in extract.call_args_list) == ["body", "hands"] and again.assessed == 3
    assert first.visits["tapping_rate_hz"][0] == pytest.approx(2.5, rel=0.02)
    pd.testing.assert_frame_equal(first.visits, again.visits)

    Path("exam.mp4").rename("unmounted")
    write_manifest("exam.mp4,a,1,,,walk,", f"{write_taps('other', 2)},a,1,,,tapping,")
    assert "walk (exam): " in quick().visits["doubts"][0]
    assert len(list(Path("out/.assessed").glob("*.npz"))) == 2


@pytest.mark.slow
def test_a_model_of_ones_own_scores_any_activity_and_a_new_one_is_noticed(tiny_run):
    write_keypoints("walk.npz", simulated_walk(passes=2).observed)
    write_manifest("walk.npz,a,1,,,Dual task,", f"{write_taps('taps', 2)},a,1,,,tapping,left")
    model = shutil.copytree(tiny_run / "model", "my model, é")
    command = ("assess", "input=clinic.csv", "output=out", f"+models.dual_task={model}")
    pdnet(*command)
    found = pd.read_csv("out/visits.csv")["dual_task_score"][0]
    assert found == pytest.approx(load_model(model).predict("walk.npz").table["expected"][0], abs=1e-6)
    assert "Trained on simulated data" in Path("out/people/subject_a.html").read_text(encoding="utf-8")

    stored = load_model(model).model
    replace(stored, members=stored.members[:1]).save(Path(model))
    again = package.assess("clinic.csv", output="out", models={"Dual task": model})
    assert again.assessed == 1 and again.visits["dual_task_score"][0] != pytest.approx(found, abs=1e-6)


@pytest.mark.slow
def test_a_model_of_whole_visits_gives_each_of_its_labels_as_predict_does(quick_reports):
    rows = []
    for person in range(8):
        write_keypoints(f"walk{person}.npz", simulated_walk(person, passes=1).observed)
        rows += [f"walk{person}.npz,p{person},1,walk,{person % 3},{5 * person}"]
        rows += [f"{write_taps(person, 3.5 - person / 5)},p{person},1,tapping,,"]
    headings = "path,subject,session,activity,gait,total"
    data = ("data=manifest", f"data.manifest={write_manifest(*rows, headings=headings)}", "data.label=[gait,total]")
    ridge = ("data.task=regression", "model=ridge", "model.inner_k=2", "model.grid.alpha=[10]", "explain=none")
    run = package.train(*data, *ridge, "folds.protocol=fixed", "folds.inner_k=2", "folds.members=1", output_dir="run")

    write_manifest(*rows[:3], "absent.npz,p1,1,tapping,,", headings=headings)
    found = quick(models={"visit": run, "tapping": None}).visits
    predicted = load_model("run").predict("clinic.csv").table.pivot(index="id", columns="item", values="prediction")
    np.testing.assert_allclose(
        found[["visit_gait_score", "visit_total_score"]], predicted[["gait", "total"]], atol=1e-6
    )
    assert list(found["total"]) == ["0", "5"] and ["without tapping" in text for text in found["doubts"]] == [
        False,
        True,
    ]
    with mock.patch.object(whole_visit, "samples_to_predict", side_effect=KeyboardInterrupt):
        pd.testing.assert_frame_equal(quick(models={"visit": run, "tapping": None}).visits, found)
    assert "give it as +models.visit=run" in refusal("assess", "input=clinic.csv", "output=out", "+models.walk=run")


@pytest.mark.slow
def test_every_main_measure_is_one_that_its_task_gives():
    rng = np.random.default_rng(0)
    write_imu("tug.csv", timed_up_and_go(draw_gait(0, rng), rng).imu, ["waist", "left_wrist", "left_foot"])
    poses = {"walk": simulated_walk(passes=2).observed, "body": simulated_body(), "turn": example_turn(0)}
    for name, pose in poses.items():
        write_keypoints(f"{name}.npz", pose)
    rows = ["walk.npz,a,1,walk,,,171 cm", "body.npz,a,2,walk,,,", "turn.npz,a,1,turn,,,"]
    rows += [f"tug.csv,a,1,{activity},m/s2,rad/s," for activity in ("TUG", "tremor")]
    write_manifest(*rows, headings="path,subject,session,activity,acc_unit,gyro_unit,height_m")
    found = quick(trimmed=True)
    for task in ("walk", "gait3d", "turn", "tug", "tremor"):
        absent = set(MAIN_MEASURES[task]) - set(found.recordings[f"{task}_measures"])
        assert not [name for name in absent if not re.search("body_heights|hand_lengths|mm2", name)]
    assert found.visits.iloc[0].filter(regex="^turn_|^tug_|walk_speed_m_s").notna().sum() == 11

    (turn,) = load_model("remap_turns_v2").predict("turn.npz", coverage=0.9).table.itertuples()
    bins = list(map(float, turn.plausible_if_common.split("|")))
    assert (
        list(found.visits.iloc[0].filter(regex="angle_deg_(low|high)")) == [bins[0], bins[-1]] != [turn.low, turn.high]
    )
    assert "only for turns of 90° to 180°" in Path("out/people/subject_a.html").read_text(encoding="utf-8")


def test_keypoints_of_another_detector_are_not_compared():
    write_keypoints("flat.npz", simulated_hand(dimensions=2))
    write_manifest(f"{write_taps('a', 2)},a,1,,,tapping,left", "flat.npz,a,2,,,tapping,left")
    changes = quick(models={}).changes.set_index("column")
    assert changes["doubts"][["tapping_left_score", "tapping_left_rate_hz"]].str.startswith(OTHER_METHOD).all()


def test_one_recording_under_two_people_is_doubted():
    shutil.copy(write_taps("a", 2), "b.npz")
    write_manifest("a.npz,a,1,,,tapping,left", "b.npz,b,1,,,tapping,left")
    assert quick().visits["doubts"].str.endswith("also listed for another person").all()


def test_a_visits_rows_are_read_as_people_write_them():
    rows = ["a.npz;A;1;4 March 2026;Med OFF;Right hand opening;;1,71", "b.npz;a;01;;;toe taps;Left foot;"]
    rows += ["c.npz;A;2;;on/off;walking;both;"]
    write_manifest("Our clinic", "Path;Subject;Session;Date;Medication;Activity;Side;Height (m)", *rows, headings="")
    first, second, third = ClinicManifest(manifest=Path("clinic.csv")).visit_recordings()
    assert first.visit == second.visit and vars(first.visit) == {
        "subject": "A",
        "session": "1",
        "date": "2026-03-04",
        "medication": "off",
    }
    assert [(each.activity, each.side) for each in (first, second, third)] == [
        ("hand_opening", "right"),
        ("toe_tapping", "left"),
        ("walk", ""),
    ]
    assert (third.visit.date, third.visit.medication, third.height_m) == ("", "on/off", 1.71)


@pytest.mark.parametrize(
    ("text", "setting", "cause"),
    [
        ("path,subject,session\n0.npz,a,1", "", "clinic.csv: no column 'activity'"),
        ("path,subject,activity\n0.npz,a,walk", "", "no column 'session' or 'date'"),
        (f"{HEADINGS}\n0.npz,a,1,03/04/2026,,walk,", "", "clinic.csv: line 2: '03/04/2026' may be"),
        (f"{HEADINGS}\n0.npz,a,1,,off,walk,\n1.npz,a,1,,,taps,\n2.npz,a,1,,on,walk,", "", "line 3 has no medication"),
        (f"{HEADINGS}\n0.npz,a,1,,,tapping,worse", "", "line 2: expected the side as left, right or both"),
        (f"{HEADINGS}\n0.npz,a,1,,,left tapping,right", "", "its activity is 'left tapping', and its side 'right'"),
        (
            f"{HEADINGS}\n0.npz,a,1,,,walk,\n0.npz,a,2,,,walk,",
            "",
            "clinic.csv: lines 2 and 3 list 0.npz for one activity",
        ),
        (f"{HEADINGS}\n0.npz,a,1,,,walk,\n1.npz,a,2,,,walk,", "", "none of the 2 recordings is usable. 0.npz"),
        (f"{HEADINGS}\n0.npz,a,1,,,walk,", "+models.gait=absent", "absent is not a run or a model"),
        (f"{HEADINGS}\n0.npz,a,1,,,walk,", "+models.gait=body_encoder", "predicts nothing"),
        (f"{HEADINGS}\n0.npz,a,1,,,walk,", "+models.visit=remap_sts_v2", "scores single recordings"),
        (f"{HEADINGS}\n0.mp4,a,1,,,TUG,", "", "0.mp4: this activity needs a table of worn sensors"),
        ("", "input=.", "it is a folder; give a manifest"),
    ],
)
def test_a_mistake_is_refused_and_nothing_is_written(text, setting, cause):
    Path("clinic.csv").write_text(text)
    assert cause in refusal("assess", "input=clinic.csv", "output=out", *filter(None, [setting]))
    assert not Path("out").exists()


@pytest.mark.slow
def test_ucsfs_own_files_are_read_from_its_folder(real_data):
    found = package.assess(real_data / "ucsf/dataset/20452", output="out").visits
    assert list(found["medication"]) == ["off", "on"]
    assert found[["tapping_left_score", "tapping_right_score"]].stack().between(0, 4).sum() == 4

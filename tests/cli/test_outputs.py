"""No command replaces or deletes an input, a model, or a file that is not its own."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import onnx
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, write_keypoints
from pdnet.cli import COMMANDS
from pdnet.datasets.simulator.examples import example_turn
from pdnet.io.outputs import RECORDS, Outputs, input_files
from pdnet.models.base import Model
from tests.pose.test_triangulation import write_trial
from tests.pose.test_video import Brightest
from tests.support import (
    ONE,
    ROOT,
    document,
    moving_dot,
    pdnet,
    refusal,
    simulated_walk,
    table,
    write_video,
)

pytestmark = pytest.mark.usefixtures("quick_reports")

MINE = b"the user's own"
STORED = ROOT / "tests/stored"

# Each command that writes, with a command line whose results all go under out/.
WRITING = {
    "adapt": ("model=run", "input=cohort.csv", "use_labels=false", "output=out"),
    "assess": ("input=visits.csv", "output=out"),
    "compare": ("runs=run", "output_dir=out"),
    "convert": ("input=walks", "output=out"),
    "embed": ("model=run", "input=walks", "output=out/vectors.npz"),
    "evaluate": ("run=run", "output_dir=out"),
    "explain": ("model=run", "input=walks/0.npz", "output=out", "explain.paths=1"),
    "export": ("run=run", "output=out/model.onnx"),
    "extract": ("input=dot.mp4", "output=out/dot.npz", "overlay=true"),
    "import_lifter": ("input=lifter.pth", "output=out"),
    "inspect": (*ONE, "output=out/page.html"),
    "measure": ("task=walk", "input=walks", "output=out/walks.csv"),
    "predict": ("model=run", "input=walks", "output=out/answers.csv"),
    "pretrain": ("data.people=4", "trainer.max_epochs=1", "trainer.batch_size=2", "output_dir=out"),
    "response": ("model=run", "off=walks/0.npz", "on=walks/1.npz", "output=out"),
    "sample": ("output=out",),
    "train": (*ONE, "output_dir=out"),
    "triangulate": ("input=trial", "calibration=cameras.toml", "output=out/body.npz"),
}
# `serve` writes nothing, and `download` only into an empty folder, as tests/io/test_download.py checks.
OTHERS = {"serve", "download"}
QUICK = {"convert", "extract", "import_lifter", "predict", "sample"}


def files(folder="."):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in paths if RECORDS not in path.parts and ".locks" not in path.parts}


def write_walks(count=2):
    for person in range(count):
        write_keypoints(f"walks/{person}.npz", simulated_walk(person, passes=2).observed)
    rows = {"path": [f"walks/{person}.npz" for person in range(count)], "subject": range(count), "label": "mild"}
    pd.DataFrame(rows).to_csv("cohort.csv", index=False)


def refused_without_loss(*command):
    before = files()
    message = refusal(*command)
    assert files() == before
    return message


@pytest.fixture
def run(tiny_run):
    write_walks()
    return Path(shutil.copytree(tiny_run, "run"))


@pytest.fixture
def estimator():
    with mock.patch("pdnet.commands.extract.estimator_in", return_value=Brightest()):
        yield


@pytest.fixture
def inputs(run, estimator):
    write_video("dot.mp4", moving_dot(np.arange(10) / 30))
    write_trial()
    Path("visits.csv").write_text("path,subject,session,activity\nwalks/0.npz,a,1,walk\n")
    Path("lifter.pth").write_bytes(b"weights")
    lifter = Model.load(Path("simulated_lifter_v2"))
    with mock.patch("pdnet.commands.import_lifter.import_published", return_value=lifter):
        yield


def test_no_command_is_left_out():
    assert set(WRITING) | OTHERS == set(COMMANDS)


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in WRITING])
def test_a_command_replaces_its_own_results_and_nothing_else(name, inputs):
    if name == "adapt":
        write_walks(5)
    command, elsewhere = (name, *WRITING[name]), files()
    pdnet(*command)
    written = [path for path in files("out") if {"folds", ".assessed"}.isdisjoint(path.parts)]
    assert written and {path: content for path, content in files().items() if path.parts[0] != "out"} == elsewhere

    Path("out/kept.txt").write_bytes(MINE)
    if name in ("adapt", "import_lifter"):
        assert "belongs to the model" in refused_without_loss(*command, "overwrite=true")
    else:
        pdnet(*command)
    assert Path("out/kept.txt").read_bytes() == MINE

    for path in written:
        shutil.rmtree("out")
        path.parent.mkdir(parents=True)
        path.write_bytes(MINE)
        assert path.parts[1] in refused_without_loss(*command)

    shutil.rmtree("out")
    Path("out").mkdir()
    replaceable = [path for path in written if len(path.parts) == 2 and path.suffix not in (".onnx", ".safetensors")]
    for path in replaceable:
        path.write_bytes(MINE)
    pdnet(*command, "overwrite=true")
    assert all(path.read_bytes() != MINE for path in replaceable)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("predict model=run input=cohort.csv output=cohort.csv", "an input"),
        ("predict model=run input=cohort.csv output=walks/../walks/1.npz", "an input"),
        ("predict model=run input=cohort.csv output=link.csv", "an input"),
        ("measure task=walk input=cohort.csv output=cohort.csv", "an input"),
        ("convert input=walks/0.npz output=walks/0.npz", "an input"),
        ("inspect data=manifest data.manifest=cohort.csv 'data.order=[none,mild]' output=cohort.csv", "an input"),
        ("export run=run output=run/model/weights.safetensors", "belongs to the model"),
        ("predict model=run input=walks output=run/model/model.json", "belongs to the model"),
        ("predict model=run input=walks output=run/predictions.csv", "belongs to the run"),
        ("predict model=old.onnx input=walks output=old.onnx", "a model"),
        ("export run=run raw=true output=old.onnx", "a model"),
        ("export run=run output=other/model.onnx", "belongs to the model"),
        ("measure task=walk input=walks/0.npz output=walks", "a folder"),
        ("measure task=walk input=walks/0.npz output=cohort.csv/a.csv", "is a file"),
    ],
)
def test_overwrite_never_allows_an_input_or_a_model(command, cause, run):
    Path("link.csv").symlink_to("cohort.csv")
    shutil.copy(STORED / "v1/stgcn/model/model.onnx", "old.onnx")
    shutil.copytree(STORED / "v1/stgcn/model", "other")
    assert cause in refused_without_loss(*command.replace("'", "").split(), "overwrite=true")


def test_a_run_is_not_replaced_by_one_that_starts_from_it(run):
    assert "reads it" in refused_without_loss("train", *ONE, "model.init_from=run", "output_dir=run", "overwrite=true")


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [True, False])
def test_a_replaced_run_keeps_the_users_files_and_none_of_its_own(run, recorded):
    pdnet("export", "run=run")
    pdnet("evaluate", "run=run")
    for records in [] if recorded else list(run.rglob(RECORDS)):
        shutil.rmtree(records)
    mine = [run / name for name in ("explain/notes.txt", "tables/by_hand.csv", "model/ethics.txt")]
    for path in mine:
        path.write_bytes(MINE)
    pdnet("train", *ONE, "output_dir=run", "overwrite=true")
    assert [path.read_bytes() for path in mine] == [MINE] * 3
    assert list(files(run / "explain")) == mine[:1] and not [*run.glob("evaluation"), *run.rglob("*.onnx")]


def test_an_emptied_run_folder_and_a_sweeps_folder_are_checked_too():
    Path("out/.locks").mkdir(parents=True)
    for name in (".locks/started", "config.yaml", "multirun.yaml"):
        Path("out", name).write_bytes(MINE)
    assert "config.yaml: it exists" in refused_without_loss("train", *ONE, "output_dir=out")
    assert "multirun.yaml: it exists" in refused_without_loss("train", "-m", *ONE, "hydra.sweep.dir=out")


def test_a_recording_that_was_converted_into_the_input_folder_is_an_input():
    write_walks()
    pdnet("convert", "input=walks", "output=both")
    assert "2 recordings" in refused_without_loss("convert", "input=both", "output=both/0.npz")


def test_recordings_beside_a_runs_files_are_read(run):
    shutil.copytree(run, "walks", dirs_exist_ok=True)
    assert [path.name for path in input_files(Path("walks"))] == ["0.npz", "1.npz"]


@pytest.mark.slow
def test_another_models_export_is_replaced_only_when_asked(run):
    pdnet("export", f"run={STORED / 'v1/stgcn'}", "output=deployed.onnx")
    assert "another model's export" in refused_without_loss("export", "run=run", "output=deployed.onnx")
    pdnet("export", "run=run", "output=deployed.onnx", "overwrite=true")
    pdnet("export", "run=run", "output=deployed.onnx")
    assert load_model("deployed.onnx").model.cohort == load_model(run).model.cohort


def test_the_draft_of_a_killed_command_goes_and_that_of_a_running_one_stays():
    Path("out/.draft-0123abcd").mkdir(parents=True)
    with Outputs("measure").file(Path("out/first.csv")) as running:
        running.write_text("first")
        with Outputs("predict").file(Path("out/second.csv")) as draft:
            draft.write_text("second")
    assert {path.name for path in Path("out").iterdir()} == {"first.csv", "second.csv", RECORDS}


def test_a_result_of_another_kind_or_with_edits_is_kept(run):
    pdnet("convert", "input=walks/0.npz", "output=other.npz")
    assert "pdnet convert wrote it" in refused_without_loss("predict", "model=run", "input=walks", "output=other.npz")
    command = ("measure", "task=walk", "input=walks/0.npz", "output=visit.csv", "plots=false")
    pdnet(*command)
    table("visit.csv").assign(label="mild").to_csv("visit.csv")
    assert "visit.csv: it exists" in refused_without_loss(*command)


def test_results_inside_the_input_folder_are_no_inputs(run):
    shutil.move("run", "walks/run")
    for _ in range(2):
        pdnet("predict", "model=walks/run", "input=walks", "output=walks/out.csv")
        assert table("walks/out.csv")["id"].tolist() == ["0", "1"]
        assert "skipped" not in table("walks/out.notes.csv")["action"].tolist()
    for _ in range(2):
        pdnet("convert", "input=walks", "output=walks/converted")
        assert sorted(path.name for path in files("walks/converted")) == ["0.npz", "1.npz"]


def test_keypoints_beside_their_videos_are_extracted_to_the_same_names(estimator):
    Path("videos").mkdir()
    write_video("videos/dot.mp4", moving_dot(np.arange(10) / 30))
    for _ in range(2):
        pdnet("extract", "input=videos", "output=videos", "overlay=true")
        assert sorted(path.name for path in files("videos")) == ["dot.mp4", "dot.npz", "dot.overlay.mp4"]


@pytest.mark.slow
def test_one_method_of_explaining_keeps_the_others_and_the_users_files(run):
    for name in ("notes.txt", "people/drawn_by_me.png"):
        (run / "explain" / name).write_bytes(MINE)
    before, summary = files(run / "explain"), document(run / "explain/summary.json")
    for method in ("gradcam", "occlusion"):
        pdnet("explain", "run=run", f"explain={method}")
        after = document(run / "explain/summary.json")
        assert files(run / "explain").keys() == before.keys()
        assert after.pop("agreement_with_occlusion") == pytest.approx(summary["agreement_with_occlusion"], abs=1e-3)
        assert after == {key: summary[key] for key in after}
    for name in ("notes.txt", "people/drawn_by_me.png", "attributions.csv", "joint_contributions.csv"):
        assert (run / "explain" / name).read_bytes() == before[run / "explain" / name]
    pdnet("explain", "run=run", "explain=gradcam", "explain.people=false")
    assert len(list(run.glob("explain/people/*.png"))) == 1 + len(summary["examples"])

    (run / "explain/by_class.png").write_bytes(MINE)
    assert "by_class.png" in refused_without_loss("explain", "run=run")


@pytest.mark.slow
def test_results_from_before_the_records_are_replaced_inside_their_run(run):
    commands = [("export", "run=run"), ("evaluate", "run=run"), ("compare", "runs=run")]
    for command in commands:
        pdnet(*command)
    for records in list(run.rglob(RECORDS)):
        shutil.rmtree(records)
    (run / "explain/notes.txt").write_bytes(MINE)
    before = files().keys()
    for command in (*commands, ("explain", "run=run")):
        pdnet(*command)
    assert files().keys() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "name", "command"),
    [
        ("", "report.html", "explain run=run explain=occlusion"),
        ("export run=run final=true", "final/README.md", "export run=run final=true check=true"),
        ("export run=run", "model/model.example.json", "export run=run"),
    ],
)
def test_an_edited_file_in_a_run_is_replaced_only_when_asked(first, name, command, run):
    if first:
        pdnet(*first.split())
    (run / name).write_bytes((run / name).read_bytes() + MINE)
    assert f"{name}: it exists" in refused_without_loss(*command.split())
    pdnet(*command.split(), "overwrite=true")
    assert MINE not in (run / name).read_bytes()


@pytest.mark.slow
def test_an_export_that_was_changed_in_place_is_kept(run):
    pdnet("export", "run=run")
    graph = onnx.load(run / "model/model.onnx")
    graph.doc_string = "tuned for the ward's tablet"
    onnx.save(graph, run / "model/model.onnx")
    assert "changed since it was exported" in refused_without_loss("export", "run=run")


@pytest.mark.slow
def test_finishing_a_run_keeps_an_edited_card_and_the_users_report():
    command = ("train", *ONE, "output_dir=run")
    pdnet(*command)
    card, report = Path("run/model/README.md"), Path("run/report.html")
    card.write_bytes(card.read_bytes() + MINE)
    report.unlink()
    assert "README.md: it exists" in refused_without_loss(*command)
    card.unlink()
    Path("run/metrics.json").unlink()
    shutil.rmtree(Path("run", RECORDS))
    report.write_bytes(MINE)
    assert "report.html: it exists" in refused_without_loss(*command)


def test_a_heatmap_saved_from_python_keeps_the_users_files(run):
    Path("mine").mkdir()
    Path("mine/summary.json").write_bytes(MINE)
    with pytest.raises(PdnetError, match=r"summary\.json: it exists"):
        load_model(run).explain("walks/0.npz", paths=1).save("mine")
    assert files("mine") == {Path("mine/summary.json"): MINE}


def test_keypoints_are_not_written_over_a_file_of_another_format():
    Path("cohort.csv").write_bytes(MINE)
    with pytest.raises(PdnetError, match=r"must end in \.npz"):
        write_keypoints("cohort.csv", example_turn(1))
    assert files() == {Path("cohort.csv"): MINE}


def test_a_failure_while_writing_leaves_the_earlier_result_replaceable():
    outputs, path = Outputs("predict"), Path("out.csv")

    def write(text):
        with outputs.file(path) as draft:
            draft.write_text(text)

    write("first")
    with mock.patch.object(Path, "replace", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        write("second")
    assert files() == {path: b"first"}
    write("third")
    assert files() == {path: b"third"}

import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from pdnet import compare, load_model, open_run, read
from pdnet.datasets.folder import open_input
from pdnet.datasets.memory import InMemory
from pdnet.errors import PdnetError
from pdnet.inference.events import samples_to_predict
from pdnet.migrations.models import read_description
from pdnet.migrations.runs import read_config
from pdnet.registry import MODULES, locate, stored_name
from pdnet.settings import CONF
from tests.support import ROOT, document, pdnet, probabilities, refusal, table, write_remap_turns

FORMAT_1 = ROOT / "tests/stored/v1"


def test_stored_models_predict_as_they_did():
    for name, expected in probabilities(FORMAT_1 / "expected.csv").iterrows():
        found = load_model(FORMAT_1 / name).predict(read(FORMAT_1 / "walk.npz")).table
        np.testing.assert_allclose(found[expected.index].iloc[0], expected, atol=1e-4)


@pytest.mark.parametrize(("name", "warned"), [("svm", True), ("stgcn", False)])
def test_a_model_of_features_that_were_since_corrected_says_so(name, warned):
    notes = load_model(FORMAT_1 / name).predict(read(FORMAT_1 / "walk.npz")).notes
    assert notes["reason"].str.contains("train it again").any() == warned


@pytest.mark.slow
def test_stored_runs_are_compared_scored_and_explained():
    shutil.copytree(FORMAT_1, "old")
    pdnet("compare", "runs=old")
    stored = {
        path.parent.name: document(path)["subject"]["macro_f1"]["value"] for path in FORMAT_1.glob("*/metrics.json")
    }
    assert table("old/leaderboard.csv").set_index("run")["test"].to_dict() == pytest.approx(stored)
    pdnet("evaluate", "run=old/stgcn", "output_dir=again")
    np.testing.assert_allclose(
        probabilities("again/predictions.csv"), probabilities("old/stgcn/predictions.csv"), atol=1e-4
    )
    pdnet("explain", "run=old/stgcn", "explain.people=false")
    assert table("old/stgcn/explain/joint_contributions.csv")["subject"].nunique() == 6


TASKS = ROOT / "tests/stored/v1_tasks"


def assert_same(found, expected, tolerance=1e-3):
    found, expected = (
        pd.read_csv(io.StringIO(rows.to_csv(index=False)), index_col="id").sort_index() for rows in (found, expected)
    )
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("name", ["angles", "features", "lifted", "lifting"])
@pytest.mark.slow
def test_every_task_predicts_evaluates_exports_and_compares_as_it_did(name, recwarn):
    run = open_run(shutil.copytree(TASKS / name, name))
    shutil.copy(run.path / "model/model.onnx", "old.onnx")
    source = TASKS / "features.csv" if name == "features" else FORMAT_1 / "walk.npz"
    for model in map(load_model, (name, "old.onnx", run.export())):
        found = model.predict(source).table
        if name == "angles":  # the stored answer is the network's to a walk, which `predict` leaves blank
            assert "a walk" in found["doubts"][0]
            samples = samples_to_predict(model.model, InMemory(sources={"walk": read(source)}))
            found = found[["id"]].join(model.model.predict_with(samples, model.run))
        assert_same(found, table(TASKS / f"{name}.expected.csv"))
    moved = ("data.root=" + str(source),) if name == "features" else ()
    assert_same(run.evaluate(*moved).predictions, run.predictions)
    headline = document(f"{name}/metrics.json")["headline"]
    stored = document(f"{name}/metrics.json")[headline["level"]][headline["metric"]]["value"]
    assert compare([run])["test"].item() == pytest.approx(stored)
    if name == "features":
        assert table(run.explain(*moved) / "features.csv")["feature"][0] == "f0"
    assert not [each for each in recwarn if "pdnet" in str(each.message)]


@pytest.mark.slow
def test_a_stored_network_gets_a_final_model():
    run = open_run(shutil.copytree(FORMAT_1 / "stgcn", "run"))
    assert run.export(final=True).is_file()
    assert load_model("run/final").model.architecture() == load_model("run").model.architecture()


def test_a_run_that_was_killed_between_epochs_is_finished_by_its_own_config(capfd):
    shutil.copytree(TASKS / "unfinished", "unfinished")
    command = ("train", *(TASKS / "unfinished.overrides.txt").read_text().split(), "output_dir=unfinished")
    assert "model.linear was False, now True" in refusal(*command)
    pdnet("train", "resume=unfinished")
    assert "Resuming fold 1 after epoch 2" in capfd.readouterr().err
    assert_same(table("unfinished/predictions.csv"), table(TASKS / "unfinished.expected.csv"))


def test_a_new_model_names_no_module_of_pdnet(tiny_run):
    assert not re.search(r"pdnet\.\w", (tiny_run / "model/model.json").read_text())
    with pytest.raises(PdnetError, match="a later one may"):
        locate("pdnet:Unknown", "test")


def test_every_class_that_the_configs_name_has_a_short_name_that_finds_it():
    texts = (
        path.read_text() for group in ("data", "model", "selector", "scheduler") for path in (CONF / group).iterdir()
    )
    paths = {path for text in texts for path in re.findall(r"_target_: (pdnet\.[\w.]+)", text)}
    assert len(paths) > 30 and all(stored_name(path).startswith("pdnet:") for path in paths)
    assert all(locate(f"pdnet:{name}", "test").__module__ == module for name, module in MODULES.items())


def test_a_model_stored_without_its_readers_settings_takes_them_from_its_run():
    assert "reader_settings" not in document(FORMAT_1 / "stgcn/model/model.json")
    assert load_model(FORMAT_1 / "stgcn").model.reader_settings["people"] == 6
    assert load_model(shutil.copytree(FORMAT_1 / "stgcn/model", "moved")).model.reader_settings == {}


def test_a_stored_backbone_keeps_the_defaults_of_its_time():
    """A user's own YAML file could leave these keys out."""
    run = shutil.copytree(FORMAT_1 / "stgcn", Path("run"))
    description = document(run / "model/model.json")
    config = yaml.safe_load((run / "config.yaml").read_text())
    for backbone in (description["method"]["backbone"], config["model"]["backbone"]):
        del backbone["kernel"], backbone["joint_embedding"]
    config["explain"] = {"gradcam": True, "occlusion": False}
    del config["preprocess"]["window_frames"]
    (run / "model/model.json").write_text(json.dumps(description))
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    upgraded = read_config(run)
    for backbone in (read_description(run / "model")["model"]["backbone"], upgraded["model"]["backbone"]):
        assert (backbone["kernel"], backbone["joint_embedding"]) == (9, False)
    assert (upgraded["explain"]["attribution"], upgraded["preprocess"]["unmirror"]) == (False, False)


def test_a_recognised_folder_of_turns_is_read_with_no_focal_length():
    root = write_remap_turns(Path("remap"), people=1)
    assert open_input(root, task="angle").focal_px is None

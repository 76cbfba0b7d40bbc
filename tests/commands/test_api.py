import linecache
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

import pdnet
from pdnet.commands.arguments import Arguments
from pdnet.registry import path_of
from pdnet.settings import flattened
from pdnet.training.changes import code_digests
from tests import own
from tests.support import ONE, document, refusal, shell, simulated_walk, table
from tests.support import pdnet as command

SETTINGS = [setting for setting in ONE if not setting.startswith(("data.", "model."))]


def rows(labels=("mild", "severe")):
    walks = (simulated_walk(person, passes=1).observed for person in range(6))
    return [{"id": f"w{n}", "pose": pose, "subject": f"p{n}", "label": labels[n % 2]} for n, pose in enumerate(walks)]


@pytest.mark.slow
def test_python_trains_as_the_command_does_and_leaves_torch_as_it_was(trained):
    stored = trained("one", *ONE)
    torch.manual_seed(1)
    state = torch.get_rng_state()
    run = pdnet.train(*ONE, "trainer.threads=2", output_dir="a (1), é")
    assert torch.equal(torch.get_rng_state(), state) and torch.get_num_threads() == 1
    pd.testing.assert_frame_equal(run.predictions, table(stored / "predictions.csv"), atol=1e-5, check_dtype=False)
    assert run.metrics["sample"]["accuracy"] == document(stored / "metrics.json")["sample"]["accuracy"]
    assert run == pdnet.open_run("a (1), é") and "Macro-F1" in repr(run)

    again = pdnet.train(OmegaConf.load(run.path / "config.yaml"), output_dir="again")
    pd.testing.assert_frame_equal(again.predictions, run.predictions)
    assert again.config["output_dir"] == "again"
    board = pdnet.compare([run, again])
    assert sorted(board["run"]) == ["a (1), é", "again"] and board["seeds"].tolist() == [2, 2]
    assert not Path("leaderboard.csv").exists()
    pd.testing.assert_frame_equal(pdnet.compare(Path()), pdnet.compare("runs=."))


@pytest.mark.slow
def test_a_run_evaluates_explains_and_exports(trained, monkeypatch):
    run = pdnet.open_run(shutil.copytree(trained("one", *ONE), "run"))
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    pd.testing.assert_frame_equal(run.evaluate().predictions, run.predictions)
    other = run.evaluate("data=simulated", "data.passes=2", data={"people": 3, "seed": 9})
    assert other.predictions["fold"].tolist() == [-1] * 3 and other.metrics["people"] == 3
    shares = table(run.explain("explain.people=false") / "joint_contributions.csv")
    assert set(shares["subject"]) == set(run.predictions["subject"])
    assert run.export() == run.path / "model/model.onnx"
    assert pdnet.load_model(run.export(output="m.onnx")).classes == pdnet.load_model(run.path).classes


@pytest.mark.slow
def test_recordings_in_memory_give_what_their_manifest_gives():
    given = rows()
    for row in given:
        pdnet.write_keypoints(f"{row['id']}.npz", row["pose"])
    pd.DataFrame(given).assign(path=lambda t: t["id"] + ".npz").drop(columns="pose").to_csv("m.csv", index=False)
    files = pdnet.train(*SETTINGS, "data=manifest", "data.manifest=m.csv", output_dir="files")
    memory = pdnet.train(*SETTINGS, recordings=pd.DataFrame(given), output_dir="memory")
    pd.testing.assert_frame_equal(memory.predictions, files.predictions)
    arrays = {path.name for path in memory.path.rglob("*.npz")}
    assert arrays == {"reference.npz", "held_out_embeddings.npz"}  # neither holds a person's keypoints
    for scored in (
        memory.evaluate(),
        files.evaluate(recordings=given),
        pdnet.open_run("memory", recordings=given).evaluate(),
    ):
        pd.testing.assert_frame_equal(scored.predictions, files.predictions)
    assert "recordings=" in refusal("explain", "run=memory")
    given[0]["pose"] = replace(given[0]["pose"], fps=25)
    with pytest.raises(pdnet.PdnetError, match="have changed"):
        pdnet.train(*SETTINGS, recordings=given, output_dir="memory")


@pytest.mark.slow
def test_a_backbone_that_cannot_be_imported_trains_and_a_changed_one_is_noticed():
    def define(changed):
        class Mine(own.Linear):
            if changed:

                def forward(self, features, present):
                    return -super().forward(features, present)

        return Mine

    settings = [setting for setting in ONE if "hidden" not in setting]
    run = pdnet.train(*settings, "model.backbone.width=5", backbone=define(False), output_dir="run")
    assert pdnet.load_model("run").model.members[0]["backbone.layer.bias"].shape == (5,)
    pose = simulated_walk(0, passes=2).observed
    stored, exported = (pdnet.load_model(path).predict(pose).table for path in ("run", run.export()))
    pd.testing.assert_frame_equal(exported, stored, atol=1e-4)
    assert pdnet.train(*settings, backbone=partial(define(False), width=5), output_dir="run") == run
    with pytest.raises(pdnet.PdnetError, match=r"the code of .*Mine has changed"):
        pdnet.train(*settings, backbone=partial(define(True), width=5), output_dir="run")
    for use in (run.evaluate, run.explain, run.export, partial(pdnet.load_model, "run")):
        with pytest.raises(pdnet.PdnetError, match="answers otherwise"):
            use()
    assert run.metrics["people"] == 1


def code(source):
    namespace = {"__name__": "notebook"}
    cell = f"<cell {hash(source)}>"  # as IPython keeps the source of a cell
    linecache.cache[cell] = (len(source), None, source.splitlines(keepends=True), cell)
    exec(compile(source, cell, "exec"), namespace)
    return code_digests({"loss": {"_target_": path_of(namespace["loss"])}, "a": {"_target_": "torch.nn.MSELoss"}})


@pytest.mark.parametrize(
    "source",
    [
        "class loss:\n    @staticmethod\n    def power():\n        return 2",
        "class loss:\n    @classmethod\n    def power(cls):\n        return 2",
        "class loss:\n    @property\n    def power(self):\n        return 2",
        "import torch\nclass loss:\n    @torch.no_grad()\n    def power(self):\n        return 2",
        "def helper(x):\n    return x ** 2\ndef loss(a):\n    return sum(helper(x) for x in a)",
        "def make(power):\n    def own(a):\n        return a ** power\n    return own\nloss = make(2)",
    ],
)
def test_a_digest_sees_every_kind_of_method_and_what_a_function_encloses(source):
    assert code(source) == code(f"{source}  # why") != code(source.replace("2", "3"))


def test_a_digest_sees_defaults_and_helpers_but_not_comments():
    source = "def helper(x):\n    return x.abs()\ndef loss(a, b, *, power=2):\n    return helper(a - b) ** power"
    assert list(code(source)) == ["notebook.loss"] and code(source) == code(f"{source}  # why")
    assert code(source.replace("=2", "=3")) != code(source) != code(source.replace("abs", "relu"))


def test_the_three_forms_of_settings_agree():
    def composed(*given, **keywords):
        return Arguments.of(given, keywords).config("train")

    expected = composed("experiment=remap_sts", "optimizer=sgd", "trainer.patience=4", "model.inputs=[joint]")
    assert (expected["model"]["backbone"]["width"], expected["trainer"]["patience"]) == (64, 4)
    assert expected == composed(
        {"experiment": "remap_sts", "optimizer": "sgd", "trainer.patience": 4, "model.inputs": ["joint"]}
    )
    assert expected == composed(
        experiment="remap_sts", optimizer="sgd", trainer={"patience": 4}, model={"inputs": ["joint"]}
    )
    for whole in (expected, composed("experiment=tug_ensemble", "scheduler=none")):
        assert composed(whole) == whole
    changed = composed(expected, "model.backbone.width=8", "loss=cross_entropy", seed=3, trainer={"draws": 9})
    differences = {key for key, value in flattened(changed).items() if flattened(expected)[key] != value}
    assert differences == {"model.backbone.width", "loss.kind", "seed", "trainer.draws"}


def test_measure_gives_the_commands_table_and_writes_nothing():
    pose = simulated_walk(0, passes=2).observed
    pdnet.write_keypoints("walk [1].npz", pose)
    found = [
        pdnet.measure(pose, task="walk", height_m=1.7),
        pdnet.measure("task=walk", "height_m=1.7", input="walk [1].npz"),
    ]
    assert [path.name for path in Path().iterdir()] == ["walk [1].npz"]
    command("measure", "task=walk", "height_m=1.7", "input=walk [1].npz", "output=out.csv", "plots=false")
    for measured in found:
        np.testing.assert_allclose(measured.iloc[:, 1:-1], table("out.csv").iloc[:, 1:-1], rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pdnet.train("model=resnet"), "model/resnet"),
        (lambda: pdnet.train("seed=0,1"), "seed=0,1"),
        (lambda: pdnet.train("seed"), "seed"),
        (lambda: pdnet.train(sead=1), "sead"),
        (lambda: pdnet.train(["seed=1"]), "expected an override"),
        (lambda: pdnet.train("seed=1", seed=2), "seed is given twice"),
        (lambda: pdnet.train("search=optimiser"), "in a loop"),
        (lambda: pdnet.train(callbacks={"mine": own.Crash()}), "any class as a _target_"),
        (lambda: pdnet.train(*ONE[:-4], backbone=own.Linear), "width"),
        (lambda: pdnet.train(*ONE[:-4], backbone=dict), "is not a Module"),
        (lambda: pdnet.train(*ONE[:-4], backbone=partial(own.Unpooled, width=2)), "[batch, out_features]"),
        (lambda: pdnet.train(recordings=[{"pose": np.zeros(3), "subject": 1}]), "line 1"),
        (lambda: pdnet.train(scheduler=None), "must be a string"),
        (lambda: pdnet.train(backbone=partial(own.Linear, 4)), "with keywords"),
        (lambda: pdnet.train(recordings=[row | {"fps": 25} for row in rows()]), "its pose has 30"),
        (lambda: pdnet.train(recordings=[row | {"id": "a", "tags": [1, 2]} for row in rows()]), "'a' is given twice"),
        (lambda: pdnet.train(recordings=[]), "expected rows"),
        (lambda: pdnet.train(recordings=rows("aa")), "expected 2 to 12 classes"),
        (lambda: pdnet.train("data.order=[a,b]", recordings=rows("ac")), "line 2: 'c' is not one of a, b"),
        (lambda: pdnet.train("data=simulated", recordings=rows()), "not both"),
        (lambda: pdnet.open_run("nowhere"), "is not a run"),
        (lambda: pdnet.measure("a.npz"), "task="),
        (lambda: pdnet.compare("nowhere"), "no finished run"),
    ],
)
def test_a_mistake_raises_pdnets_error(call, message):
    with pytest.raises(pdnet.PdnetError) as raised:
        call()
    assert message in str(raised.value) and not list(Path().iterdir())


APP = """
import hydra, pdnet
from hydra.core.hydra_config import HydraConfig

@hydra.main(".", "app", version_base="1.3")
def main(config):
    run = pdnet.train(*config.overrides, config.pdnet, output_dir=f"run{config.number}")
    assert run.config["seed"] == config.number and run.evaluate().metrics["people"] == 1
    assert HydraConfig.get().job.name == "app" and hydra.compose("app").number == 0

main()
"""


@pytest.mark.slow
def test_inside_the_callers_own_hydra_sweep():
    Path("app.py").write_text(APP)
    OmegaConf.save({"number": 0, "overrides": list(ONE), "pdnet": {"seed": "${number}"}}, "app.yaml")
    shell(sys.executable, "-W", "error::UserWarning:hydra", "app.py", "-m", "number=1,2")
    assert sorted(pdnet.compare(Path())["run"]) == ["run1", "run2"]

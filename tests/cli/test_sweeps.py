import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import f1_score

from pdnet import PdnetError, load_model
from pdnet.training.folds import Folds, people_in_folds
from tests import own
from tests.support import PDNET, TINY, TRAIN_ON_TABLE, document, pdnet, probabilities, refusal, shell, table
from tests.wandb_logs import all_that_wandb_gets, wandb_logs

QUICK = (*TINY, "model=mlp", "trainer.precision=fp32")
SWEEP = ("train", "-m", *QUICK, "hydra.sweep.dir=sweep")


def finished():
    return sorted(path.parent for path in Path("sweep").glob("*/metrics.json"))


@pytest.fixture(scope="module")
def alone(trained):
    return probabilities(trained("mlp", *QUICK) / "predictions.csv")


@pytest.mark.parametrize(
    "launcher", [["basic"], ["joblib", "hydra.launcher.n_jobs=2"], ["submitit_local"]], ids=lambda choice: choice[0]
)
@pytest.mark.slow
def test_each_launcher_gathers_fold_jobs_into_the_same_run(launcher, alone):
    shell(*PDNET, *SWEEP, f"hydra/launcher={launcher[0]}", *launcher[1:], "fold=0,1")
    (run,) = finished()
    np.testing.assert_allclose(probabilities(run / "predictions.csv"), alone, atol=1e-5)


@pytest.mark.slow
def test_a_failed_job_leaves_the_others_whole(capsys):
    assert "lower optimizer.lr" in refusal(*SWEEP, "model.linear=false", "optimizer.lr=1e30,1e-5,0.01")
    assert len(finished()) == 2
    pdnet("compare", "runs=sweep")
    board = table("sweep/leaderboard.csv")
    assert board["validation"].is_monotonic_decreasing
    runs = [table(f"sweep/{run}/predictions.csv") for run in board["run"]]
    scores = [f1_score(rows["target"], rows["prediction"], average="macro") for rows in runs]
    assert scores[0] != scores[1]
    assert board["test"].tolist() == pytest.approx(scores, abs=1e-6)
    assert board["difference"][1] == pytest.approx(scores[1] - scores[0], abs=1e-6)
    assert board["difference_low"][1] < board["difference"][1] < board["difference_high"][1]
    assert document("sweep/search.json")["settings"] == 2
    assert "lower optimizer.lr" in Path("sweep/leaderboard.html").read_text()
    assert board["run"][0] in capsys.readouterr().out


@pytest.mark.slow
def test_compare_warns_of_other_folds_and_data(trained):
    shutil.copytree(trained("mlp", *QUICK), "sweep/base")
    pdnet("train", *QUICK, "folds.seed=1", "output_dir=sweep/refolded")
    pdnet("train", *QUICK, "data.people=10", "output_dir=sweep/larger")
    pdnet("compare", "runs=sweep", "reference=base")
    page = Path("sweep/leaderboard.html").read_text()
    assert "Different folds from base, which adds to any difference: refolded" in page
    assert "Different data from base, so neither comparable nor paired: larger" in page
    assert "no score of its own, since larger had other data" in page and not Path("sweep/search.json").exists()
    pdnet("compare", "runs=sweep", "show_test=false")
    assert "test" not in table("sweep/leaderboard.csv")


@pytest.mark.slow
def test_optuna_maximises_the_validation_score(capfd):
    pdnet(*SWEEP, "search=optimiser", "hydra.sweeper.n_trials=3", "objective=log_loss")
    scores = [document(run / "metrics.json")["validation"]["log_loss"]["value"] for run in finished()]
    assert len(set(scores)) == 3
    assert yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())["best_value"] == -min(scores)
    for run in finished():
        tests = {fold["index"]: fold["test"] for fold in document(run / "folds.json")["folds"]}
        assert {row.subject in tests[row.fold] for row in table(run / "validation.csv").itertuples()} == {False}
    shown = capfd.readouterr()
    assert shown.out.count("Log loss on validation people") == 3 and "Macro-F1" not in shown.out
    assert shown.err.count("folds.locked_share=0.2") == 1
    Path("sweep/optimization_results.yaml").unlink()  # as when a search is interrupted
    pdnet("compare", "runs=sweep")
    assert table("sweep/leaderboard.csv")["validation"][0] == pytest.approx(min(scores))
    assert document("sweep/search.json")["unbiased"] is False


@pytest.mark.slow
def test_locked_people_shape_nothing_and_are_scored_only_when_asked():
    rows = pd.DataFrame({"subject": [f"p{index}" for index in range(12)], "label": list("ab") * 6})
    rows["size"] = np.random.default_rng(0).normal(size=12) + 2 * (rows["label"] == "b")
    locked = rows["subject"].isin(["p0", "p1"])
    spoiled = rows.assign(size=rows["size"].mask(locked, -rows["size"]), label=["b", "a", *rows["label"][2:]])
    settings = (*TRAIN_ON_TABLE[:-2], "model=logistic", "folds.locked_subjects=[p0,p1]")
    for name, cohort in (("spoiled", spoiled), ("run", rows)):
        cohort.to_csv("t.csv", index=False)
        pdnet(*settings, f"output_dir={name}")
    for name in ("predictions.csv", "validation.csv", "baselines.csv"):
        assert Path("run", name).read_bytes() == Path("spoiled", name).read_bytes()

    pdnet("evaluate", "run=run", "output_dir=again")
    assert set(table("again/predictions.csv")["subject"]) == set(rows["subject"][~locked])
    assert table("again/notes.csv")["reason"].str.contains("locked away").sum() == 2
    pdnet("evaluate", "run=run", "locked=true")
    (scored,) = Path("run/evaluation").glob("*-locked/predictions.csv")
    expected = load_model("run").predict("t.csv").table.set_index("id").loc[table(scored)["id"]]
    assert sorted(table(scored)["subject"]) == ["p0", "p1"]
    np.testing.assert_allclose(table(scored)["p_b"], expected["p_b"], atol=1e-6)


@pytest.mark.parametrize("protocol", ["kfold", "loso", "fixed", "leave_one_site_out", "given"])
def test_each_protocol_locks_the_same_people_of_every_class(protocol):
    people = pd.Series([f"p{index}" for index in range(20)])
    labels = pd.Series(list("ab") * 10)
    groups = pd.Series(list("wwxxyyzzvv") * 2)
    given = groups if protocol == "given" else None
    folds = Folds(protocol=protocol.replace("given", "kfold"), locked_share=0.2, repeats=2)
    made = folds.make(people, labels, given, lambda rows: labels[rows], groups)
    locked = set(people) - people_in_folds(made)
    assert locked == set(Folds(protocol="fixed").make(people, labels)[0].test)
    assert sorted(labels[people.isin(locked)]) == list("aabb")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"locked_subjects": ("z",)}, "folds.locked_subjects: no z among"),
        ({"locked_subjects": ("a",), "locked_share": 0.2}, "not both"),
        ({"locked_share": 0.9}, "5 more are locked away"),
        ({"protocol": "fixed", "test_subjects": ("a",), "locked_subjects": ("a",)}, "cannot be in both"),
    ],
)
def test_people_who_cannot_be_locked_are_refused(settings, message):
    with pytest.raises(PdnetError, match=message):
        Folds(**settings).make(list("abcdef"), list("xyxyxy"))


@pytest.mark.slow
def test_offline_wandb_has_a_run_per_job():
    shell(
        *PDNET, *SWEEP, "seed=0,1", "logger=wandb", "logger.offline=true", "explain=occlusion", "explain.people=false"
    )
    logs = wandb_logs("sweep")
    assert len({log.name for log in logs}) == len(logs) == 2
    for log in logs:
        _, content = all_that_wandb_gets(log)
        for expected in (
            b"sweep",
            b"trainer.max_epochs",
            b"subject/macro_f1",
            b"fold_1/val_loss",
            b"heatmaps/",
            b"weights.safetensors",
            b"reference.npz",
        ):
            assert expected in content
        assert b"simulated0_" not in content


@pytest.mark.slow
def test_a_resumed_job_continues_its_wandb_run_and_a_long_group_fits(monkeypatch):
    def ids():
        return [log.name for log in wandb_logs("run")]

    logger = ("logger=wandb", "logger.offline=true", f"logger.group={'g' * 138}")
    command = ("train", *QUICK, *logger, "+callbacks.a._target_=tests.own.Crash", "output_dir=run")
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(own.Crash, "epoch", 1)
        pdnet(*command)
    (stopped,) = wandb_logs("run")
    _, content = all_that_wandb_gets(stopped)
    assert b"fold_0/val_loss" in content and b"g" * 121 + b"-" in content and b"g" * 122 not in content
    pdnet(*command)
    assert ids() == [stopped.name] * 2
    pdnet(*command, "overwrite=true")
    assert len(ids()) == 1 and ids() != [stopped.name]


DDP = (*QUICK, "trainer.accelerator=cpu", "folds.protocol=fixed")


@pytest.mark.slow
def test_ddp_alone_in_a_multirun_and_on_two_nodes_agree():
    shell(*PDNET, "train", *DDP, "trainer=ddp", "logger=wandb", "logger.offline=true", "output_dir=alone")
    shell(
        *PDNET,
        "train",
        "-m",
        *DDP,
        "trainer=ddp",
        "+trainer.strategy=ddp",
        "logger=tensorboard",
        "seed=0,1",
        "hydra.sweep.dir=sweep",
    )
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    torchrun = (sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--master-addr=127.0.0.1")
    command = (f"--master-port={port}", "-m", "pdnet", "train", *DDP, "trainer.num_nodes=2", "output_dir=nodes")
    agents = [subprocess.Popen([*torchrun, f"--node-rank={rank}", *command]) for rank in range(2)]
    try:
        assert [agent.wait(200) for agent in agents] == [0, 0]
    finally:
        for agent in agents:
            agent.terminate()
    first, second = (probabilities(run / "predictions.csv") for run in finished())
    assert first.index.is_unique and not first.equals(second)
    for run in ("alone", "nodes"):
        np.testing.assert_allclose(probabilities(f"{run}/predictions.csv"), first, atol=1e-5)

    # The loss that two processes computed for the backbone is the one of each validation recording counted once.
    shell(*PDNET, "train", *DDP, "trainer=ddp", "model.linear=false", "output_dir=backbone")
    rows, history = table("backbone/validation.csv"), table("nodes/history.csv")
    truth = np.array([[f"p_{target}" == name for name in first] for target in rows["target"]])
    losses = -((0.95 * truth + 0.05 / 3) * np.log(rows[list(first)].to_numpy())).sum(axis=1)
    samples = table("nodes/samples.csv").set_index("subject")["target"]
    weights = 1 / samples[document("nodes/folds.json")["folds"][0]["train"]].value_counts()[rows["target"]]
    logged = history["validation_loss"][history["chosen"] == 1].item()
    assert logged == pytest.approx(np.average(losses, weights=weights), abs=1e-5)

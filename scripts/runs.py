"""The runs and benchmarks behind the documented figures, made anew when pdnet's code has changed."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from os import environ
from pathlib import Path

import joblib

from benchmarks.items import TARGETS
from benchmarks.signs import ALL_SIGNS, plant
from benchmarks.tremor import COMPARISONS, NETWORK
from pdnet.io.code import code_digest
from pdnet.io.files import file_digest
from pdnet.training.run import RunFolder

ROOT = Path(__file__).parents[1]
BACKBONES = ("stgcn", "stgcnpp", "ctrgcn", "tcn", "mlp", "rocket")
# The experiments on which the backbones are compared, with their cohorts' folders.
COMPARED = {
    "gait_siamese": ("koa_pd_nm", " model.siamese=true"),
    "remap_sts": ("remap", ""),
    "gist_gait": ("gist", ""),
    "ucsf_tapping": ("ucsf", " model.siamese=true"),
}
_PLAIN = "model.linear=false 'model.inputs=[joint,bone,velocity]' augment.noise=0.003 trainer.batch_size=32"
_PARTS = ("combined", "body", "hand")
_LIFTED = {
    "strided": "model.lifter=RUNS/turns_lifter",
    "net": "model.angle=net",
    "squeezed": "data.squeezed=false",
}
_PADS = {
    "": "",
    "_network": NETWORK,
    "_stacked": "model.component_weights=stacked",
    "_paper": "model=task_ensemble_paper selector=auc",
}
# A quarter of each fold's training people, and the ways in which a model may learn from so few.
QUARTERS = {"gait_siamese": 19, "remap_sts": 4, "gist_gait": 2}
PROBE = "model.init_from=body_encoder model.freeze_backbone=true"
_SCRATCH = "model.init_from=body_encoder model.pretrained=false"
FEW_LABELS = {
    "probe": PROBE,
    "scratch": _SCRATCH,
    "usual": "",
    "probe_alone": f"{PROBE} model.linear=false",
    "scratch_alone": f"{_SCRATCH} model.linear=false",
    "untrained_alone": "model.init_from=RUNS/few_untrained model.freeze_backbone=true model.linear=false",
}
_ALL_PEOPLE = {
    **{f"{name}_probe": (COMPARED[name][0], f"experiment={name} {PROBE}") for name in QUARTERS},
    **{
        f"{name}_{way}": (COMPARED[name][0], f"experiment={name} {more}".strip())
        for name in ("gait_siamese", "remap_sts")
        for way, more in (("usual", ""), ("tuned", "model.init_from=body_encoder"))
    },
    "remap_turns_probe": ("remap", f"experiment=remap_turns model=tcn +preprocess=clip {PROBE}"),
}
SEEDS = (0, 1, 2)
ITEM_SEEDS = tuple(range(10))  # with UCSF's few people, three seeds cannot tell a loss from luck
# Each run's cohort folder and overrides, which are of `pdnet train` unless they start with `pretrain`.
RUNS = {
    "demo": ("", "experiment=demo"),
    "gait_siamese": ("koa_pd_nm", "experiment=gait_siamese"),
    "severity_siamese": ("koa_pd_nm", "experiment=gait_siamese_severity"),
    **{f"severity_{m}": ("koa_pd_nm", f"experiment=gait_siamese_severity model={m}") for m in ("stgcn", "mlp")},
    "remap_sts": ("remap", "experiment=remap_sts"),
    **{
        f"{name}_seed{seed}": (COMPARED[name][0], f"experiment={name} seed={seed}")
        for name in ("gait_siamese", "remap_sts")
        for seed in (1, 2)
    },
    "gist_gait": ("gist", "experiment=gist_gait"),
    "tapping": ("ucsf", "experiment=ucsf_tapping"),
    "park_tapping": ("park", "experiment=park_tapping"),
    "tapping_features": ("ucsf", "experiment=ucsf_tapping model=logistic folds.members=1"),
    **{
        f"backbone_{name}_{model}": (cohort, f"experiment={name} model={model}{more} folds.members=1")
        for name, (cohort, more) in COMPARED.items()
        for model in BACKBONES
    },
    # A sign's name stands for the cohort in which it is planted.
    **{f"sign_{sign}": (sign, "data=manifest") for sign in ALL_SIGNS},
    "sign_plain": ("hand_tremor", f"data=manifest {_PLAIN}"),
    "lift_mocap": ("bandai", "experiment=lift_mocap"),
    "lift_mocap_mlp": ("bandai", "experiment=lift_mocap model=mlp_lifter"),
    "remap_turns_lifted": ("remap", "experiment=remap_turns_lifted"),
    "remap_turns": ("remap", "experiment=remap_turns"),
    # A simulated cohort has no folder, and RUNS/ stands for the folder of runs.
    "turns_lifter": (
        "",
        "experiment=lift_simulated_v2 model=strided_paper optimizer.lr=0.001 trainer.max_epochs=15",
    ),
    **{f"turns_{name}": ("remap", f"experiment=remap_turns_lifted {more}") for name, more in _LIFTED.items()},
    **{
        f"pads_{name}{kind}": ("pads", f"experiment=pads_pd_{name} {more}".strip())
        for name in COMPARISONS
        for kind, more in _PADS.items()
    },
    **{f"ucsf_{part}": ("ucsf", f"experiment=ucsf_severity features.part={part}") for part in _PARTS},
    **{
        f"ucsf_tables_{part}": ("ucsf", f"experiment=ucsf_severity data=ucsf_tables data.part={part}")
        for part in _PARTS
    },
    **{
        f"ucsf_plain_{part}": ("ucsf", f"experiment=ucsf_severity data=ucsf_tables data.part={part} selector=none")
        for part in _PARTS
    },
    "ucsf_models": (
        "ucsf",
        "-m experiment=ucsf_severity model=logistic,lda,svm,random_forest,adaboost,knn,naive_bayes",
    ),
    "ucsf_stgcn": ("ucsf", "experiment=ucsf_stgcn"),
    "ucsf_ensemble": ("ucsf", "experiment=ucsf_ensemble"),
    "total": ("ucsf", "experiment=ucsf_total"),
    "total_lasso": ("ucsf", "experiment=ucsf_total selector=lasso"),
    **{f"total_{m}": ("ucsf", f"experiment=ucsf_total model={m}") for m in ("svm", "random_forest")},
    "few_untrained": ("", "pretrain recipe=body_encoder data.people=1000 optimizer.lr=0 trainer.max_epochs=1"),
    **{
        f"few_{name}_{way}_{seed}": (
            COMPARED[name][0],
            f"experiment={name} {more} folds.train_people={people} seed={seed} folds.seed={seed}",
        )
        for seed in SEEDS
        for name, people in QUARTERS.items()
        for way, more in FEW_LABELS.items()
    },
    **{
        f"few_all_{name}_{seed}": (cohort, f"{overrides} seed={seed}")
        for seed in SEEDS
        for name, (cohort, overrides) in _ALL_PEOPLE.items()
    },
    **{
        f"items_{name}_{seed}": ("ucsf", f"experiment=ucsf_stgcn data.target={target} seed={seed} folds.seed={seed}")
        for seed in ITEM_SEEDS
        for name, target in TARGETS.items()
    },
    "total_stgcn": ("ucsf", "experiment=ucsf_stgcn data.task=regression"),
}
_SLOWEST = ("turns_lifter", "lift_mocap", "gist_gait", "ucsf_models", "gait_siamese")
_EXPLAINED = ("gait_siamese", "severity_siamese", "gist_gait")
_RESPONSES = ("ucsf_combined", "remap_sts")


def _python(*arguments: object, **variables: str) -> None:
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, cwd=ROOT, env=environ | variables)


def remove_stale(folder: Path) -> None:
    """Remove a run or sweep of which any part was made by other code."""
    if any(RunFolder(path.parent).stale for path in folder.rglob("folds.json")):
        print(f"{folder} was made by other code, and is made anew")
        shutil.rmtree(folder)


def make_run(name: str, data: Path, runs: Path) -> None:
    """Training keeps a finished run, resumes an unfinished one, and refuses one with other settings or data."""
    (cohort, overrides), folder = RUNS[name], runs / name
    remove_stale(folder)
    place = f"hydra.sweep.dir={folder}" if overrides.startswith("-m") else f"output_dir={folder}"
    explain = "explain=default" if name in _EXPLAINED else "explain=none"
    source = f"data.root={data / cohort}"
    if cohort in ALL_SIGNS:
        source = f"data.manifest={plant(data / 'koa_pd_nm', runs / 'planted' / name, cohort)}"
    given = [override.replace("RUNS/", f"{runs}/") for override in shlex.split(overrides)]
    command = given if given[0] == "pretrain" else ["train", *given, explain]
    _python("pdnet", *command, *[source] * bool(cohort), "trainer.progress=false", place, OMP_NUM_THREADS="1")
    if name in _RESPONSES and not (folder / "response/response.html").exists():
        _python("pdnet", "response", f"model={folder}", OMP_NUM_THREADS="1")


def make_runs(names: Iterable[str], data: Path, runs: Path) -> None:
    ordered = sorted(names, key=lambda name: name not in _SLOWEST)
    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        for needs_another in (False, True):
            turn = [name for name in ordered if ("RUNS/" in RUNS[name][1]) == needs_another]
            list(pool.map(lambda name: make_run(name, data, runs), turn))


def make_benchmark(name: str, runs: Path, *arguments: Path) -> None:
    """Write RUNS/NAME.json, unless NAME.code says that this code did."""
    output, stamp = runs / f"{name}.json", runs / f"{name}.code"
    code = f"{code_digest()} {file_digest(ROOT / 'benchmarks' / f'{name}.py')}"
    if not (output.exists() and stamp.exists() and stamp.read_text() == code):
        runs.mkdir(parents=True, exist_ok=True)
        output.unlink(missing_ok=True)
        _python(f"benchmarks.{name}", *arguments, output)
        stamp.write_text(code)

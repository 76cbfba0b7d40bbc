"""The light install: what it declares, what it refuses, and the real thing in fresh environments."""

import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pdnet as package
from pdnet import PdnetError, errors, load_model, write_keypoints
from pdnet.datasets.simulator.rooms import SimulatedMotion
from pdnet.datasets.simulator.sensors import timed_up_and_go
from pdnet.datasets.simulator.shuttle import draw_gait
from tests.support import (
    ONE,
    ROOT,
    SHIPPED_PREDICTORS,
    pdnet,
    refusal,
    shell,
    simulated_body,
    simulated_hand,
    simulated_walk,
    table,
    write_imu,
)

MAX_BYTES = 600_000_000
FULL, LIGHT = (tomllib.loads((ROOT / name / "pyproject.toml").read_text())["project"] for name in (".", "light"))


def requirements(project):
    return {*project["dependencies"], *(each for extra in project["optional-dependencies"].values() for each in extra)}


def test_it_declares_part_of_what_the_full_install_does():
    assert requirements(LIGHT) < requirements(FULL)
    assert all(LIGHT[key] == FULL[key] for key in ("requires-python", "scripts", "license"))
    assert set(LIGHT["optional-dependencies"]) == set(errors._LIGHT_EXTRAS)


@pytest.mark.slow
def test_every_library_that_it_lacks_has_a_message():
    full, light = ({canonicalize_name(Requirement(r).name) for r in each["dependencies"]} for each in (FULL, LIGHT))
    owners = packages_distributions()
    assert {canonicalize_name(owners[module][0]) for module in errors._FULL_ONLY} == full - light


@pytest.mark.parametrize("beside", ["nothing", "torch"])
def test_what_needs_the_full_install_says_so(monkeypatch, beside):
    monkeypatch.setattr(errors, "installed", lambda name: name == beside)
    model = load_model("simulated_lifter_v2")
    for command in ("train", "evaluate", "explain", "export", "inspect", "response", "import_lifter"):
        assert refusal(command).startswith(f"error: `pdnet {command}` needs the full install: pip uninstall")
    for call in (lambda: package.train(), lambda: model.explain("walk.npz")):
        with pytest.raises(PdnetError, match="needs the full install"):
            call()
    with pytest.raises(PdnetError, match=r"pip install '\./light\[video\]'"):
        errors.import_extra("pdnet.absent", "video")
    assert "device=cuda: this onnxruntime has no" in refusal("predict", "model=a", "input=a", "output=b", "device=cuda")

    convert = ("convert", "input=a.npz", "output=b.npz")
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setattr("pdnet.cli.handlers.convert", lambda config: __import__("torch"))
    assert "`pdnet convert` uses torch here, so it needs the full install" in refusal(*convert)
    monkeypatch.setattr("pdnet.cli.handlers.convert", lambda config: __import__("pdnet.absent"))
    with pytest.raises(ModuleNotFoundError):
        pdnet(*convert)


@pytest.fixture
def sources(monkeypatch):
    """A repository of the working tree's files, and nothing by which the checkout itself could be found."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    for name in ("pdnet", "conf", "light"):
        shutil.copytree(ROOT / name, Path("clone", name), ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "LICENSE", "clone")
    git = ("git", "-C", "clone", "-c", "user.name=test", "-c", "user.email=test@localhost")
    for step in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "--message=Sources")):
        shell(*git, *step)
    return Path("clone").absolute()


def install(requirement):
    """Into a fresh environment, which must be small and consistent. Returns its `pdnet` command."""
    shell(sys.executable, "-m", "venv", "env")
    shell("env/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", requirement)
    shutil.rmtree("clone")
    size = sum(path.lstat().st_size for path in Path("env").rglob("*"))
    assert 300_000_000 < size < MAX_BYTES
    shell("env/bin/pip", "check")
    listed = shell("env/bin/pip", "list", "--format=freeze")
    assert "pdnet-light==" in listed and not re.search("torch|lightning|wandb", listed)
    return Path("env/bin/pdnet").absolute()


def assert_same_tables(light, *commands):
    """Run them all in one light process, which saves seconds each, and then here with torch."""
    each = [[*command, f"output=light{index}.csv", "overwrite=true"] for index, command in enumerate(commands)]
    shell(light.with_name("python"), "-c", f"import sys, pdnet.cli\nfor sys.argv[1:] in {each!r}: pdnet.cli.main()")
    for index, command in enumerate(commands):
        pdnet(*command, "output=full.csv", "overwrite=true")
        wanted = table("full.csv")
        assert len(wanted)
        pd.testing.assert_frame_equal(table(f"light{index}.csv"), wanted, atol=1e-4, rtol=1e-4, obj=" ".join(command))


def write_turn():
    turns = SimulatedMotion(seed=1, people=1, turns=True)
    write_keypoints("turn.npz", turns.read(turns.recordings()[0]).pose)


def assert_serves(light):
    command = [light, "serve", "model=remap_turns_v2", "port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            assert "Heatmaps and joint contributions are left out" in server.stdout.readline()
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                assert "pdnet assessment" in client.get("/").text
                assert "full install" in client.get("/api/model").json()["left_out"]
                upload = client.post("/api/jobs?name=turn.npz", content=Path("turn.npz").read_bytes())
                for posted in (client.post("/api/sample"), upload):
                    route = f"/api/jobs/{posted.json()['id']}"
                    while (job := client.get(route).json())["status"] not in ("done", "failed"):
                        time.sleep(0.05)
                    assert job["error"] is None and job["result"]["attributions"] == {}
                assert "left out" in client.get(f"{route}/report").text
        finally:
            server.terminate()
    wanted = load_model("remap_turns_v2").predict("turn.npz").table.filter(like="p_").iloc[0]
    np.testing.assert_allclose(list(job["result"]["probabilities"].values()), wanted, atol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it names the environment's bin folder")
def test_a_wheel_predicts_converts_measures_and_serves(sources, trained):
    shell(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", sources / "light")
    light = install(*Path("dist").glob("pdnet_light-*.whl"))
    write_turn()
    for name, pose in (("walk", simulated_walk().observed), ("body", simulated_body()), ("hand", simulated_hand())):
        write_keypoints(f"{name}.npz", pose)
    rng = np.random.default_rng(0)
    write_imu("tug.csv", timed_up_and_go(draw_gait(0, rng), rng).imu, ["waist"])
    pdnet("export", f"run={shutil.copytree(ROOT / 'tests/stored/v1/svm', 'svm')}", "training_rows=true")
    values = shutil.copytree(trained("light_values", *ONE, "data.task=regression"), "values")
    pdnet("export", f"run={values}")
    measured = {"walk": "walk.npz", "gait3d": "body.npz", "tapping": "hand.npz", "turn": "turn.npz", "tug": "tug.csv"}
    units = {"tug": ["acc_unit=m/s2", "gyro_unit=rad/s"]}
    assert_same_tables(
        light,
        *(
            ("predict", f"model={name}", f"input={'walk' if 'sts' in name else 'turn'}.npz")
            for name in SHIPPED_PREDICTORS
        ),
        ("predict", "model=park_tapping", "input=hand.npz"),
        *(("predict", f"model={name}", "input=walk.npz") for name in ("svm", "values", "values/model/model.onnx")),
        *(("measure", f"task={task}", f"input={file}", *units.get(task, ())) for task, file in measured.items()),
    )
    rows = [f"{measured[task]},a,1,{task}" for task in ("walk", "tapping", "turn")]
    Path("clinic.csv").write_text("\n".join(["path,subject,session,activity", *rows]))
    shell(light, "assess", "input=clinic.csv", "output=light", "+models.walk=values")
    visits = package.assess("clinic.csv", output="full", models={"walk": "values"}).folder / "visits.csv"
    assert {"walk_score", "tapping_score", "turn_model_angle_deg"} < set(table(visits))
    pd.testing.assert_frame_equal(table("light/visits.csv"), table(visits), rtol=1e-3)
    assert "simulated_turn.npz" in shell(light, "sample")
    shell(light, "convert", "input=body.npz", "output=body.trc")
    assert "TRC" in shell(light, "inspect", "input=body.trc")
    assert len(package.read("body.trc")) == len(simulated_body())
    refused = subprocess.run([light, "train", "experiment=demo"], capture_output=True, text=True)
    assert refused.returncode == 1 and re.fullmatch(r"error: .* needs the full install: .*\n", refused.stderr)
    assert_serves(light)


@pytest.mark.slow
def test_a_git_url_installs_it(sources, monkeypatch):
    """Without its dependencies, which the wheel's test installs."""
    url = f"git+{sources.as_uri()}#subdirectory=light"
    shell(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--target=site", url)
    shutil.rmtree("clone")
    write_turn()
    monkeypatch.setenv("PYTHONPATH", str(Path("site").resolve()))
    assert shell(sys.executable, "-c", "import pdnet; print(pdnet.__file__)").startswith(os.environ["PYTHONPATH"])
    assert_same_tables(Path(sys.executable), ("predict", "model=remap_turns_v2", "input=turn.npz"))

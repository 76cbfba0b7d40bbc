import os
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock

_HOME = tempfile.TemporaryDirectory(prefix="pdnet-tests-")
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    ORT_DISABLE_TELEMETRY="1",
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    GLOO_SOCKET_IFNAME="lo" if Path("/sys/class/net/lo").exists() else "lo0",
    **dict.fromkeys(("PDNET_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"), _HOME.name),
)

from tests.support import TINY, pdnet  # noqa: E402

_GPU_TESTS = Path(__file__).parent / "gpu"


def pytest_configure(config):
    """Other tests compare results byte for byte. CUDA reads this once, so one process cannot run both kinds."""
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


def pytest_ignore_collect(collection_path, config):
    """A GPU machine need not have the libraries that the other tests import."""
    if config.option.markexpr == "gpu" and collection_path.is_file() and collection_path.parent != _GPU_TESTS:
        return True
    return None


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def quick_reports(monkeypatch):
    """Unpainted figures and tiny baseline forests, for tests of other things: they take much of a small run."""
    monkeypatch.setattr("pdnet.plotting._saved", lambda figure, kind, metadata: b"an unpainted figure")
    monkeypatch.setattr("pdnet.tasks.baselines.TREES", 10)
    monkeypatch.setattr("pdnet.tasks.baselines.TRIAL_TREES", 2)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("PDNET_DATA"):
        pytest.skip("PDNET_DATA is not set")
    return Path(os.environ["PDNET_DATA"])


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Train a named run once for all test processes. Tests that change it must copy it first."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if os.environ.get("PYTEST_XDIST_WORKER") else shared

    def train(name, *overrides):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / name / "report.html").exists():
                pdnet("train", *overrides, f"output_dir={shared / name}")
        return shared / name

    return train


@pytest.fixture(scope="session")
def tiny_run(trained):
    return trained("tiny", *TINY, "explain=default")


@pytest.fixture(scope="session")
def learned_run(trained):
    return trained("learned", *TINY, "data.people=18", "trainer.max_epochs=12", "folds.inner_k=3")

"""A caller's TF32 settings, by torch's older flags or its newer ones, change no answer and stay as they were."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import backends

import pdnet
from pdnet.devices import full_precision
from pdnet.models.modules import called_on
from tests.support import ONE

CUDA = (backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn)
CPU = (backends.mkldnn.matmul, backends.mkldnn.conv, backends.mkldnn.rnn)
CHOICES = {
    "default": lambda: None,
    "newer": lambda: setattr(backends, "fp32_precision", "tf32"),
    "older": lambda: torch.set_float32_matmul_precision("medium"),
}


def precisions(operations):
    return [each.fp32_precision for each in operations]


@pytest.fixture(autouse=True)
def torch_left_as_found():
    before = precisions(CUDA + CPU)
    yield
    backends.fp32_precision = "none"
    torch.set_float32_matmul_precision("highest")
    for operation, precision in zip(CUDA + CPU, before, strict=True):
        operation.fp32_precision = precision


@pytest.mark.parametrize("choice", CHOICES)
def test_a_gpu_works_in_full_precision(choice, monkeypatch):
    monkeypatch.setattr(backends.cudnn, "benchmark", True)
    CHOICES[choice]()
    before = precisions(CUDA)
    with full_precision("cuda"), full_precision("cuda", cudnn=False):
        assert precisions(CUDA) == ["ieee"] * 3
        assert backends.cudnn.deterministic and not backends.cudnn.benchmark and not backends.cudnn.enabled
    assert precisions(CUDA) == before
    assert backends.cudnn.benchmark and backends.cudnn.enabled and not backends.cudnn.deterministic


def test_a_cpu_works_in_full_precision():
    matrix = torch.randn(256, 256)
    expected = matrix @ matrix
    CHOICES["older"]()  # it lets a CPU multiply in bf16

    def product(values):
        assert precisions(CPU) == ["ieee"] * 3
        return values @ values

    np.testing.assert_array_equal(called_on(torch.device("cpu"), product, matrix), expected)
    assert torch.get_float32_matmul_precision() == "medium"


class Reached(BaseException):
    pass


def test_lightning_can_read_the_precision_as_it_does_on_a_gpu(monkeypatch):
    def fit(*_, **__):
        raise Reached(torch.get_float32_matmul_precision())

    monkeypatch.setattr(pl.Trainer, "fit", fit)
    CHOICES["newer"]()
    with pytest.raises(Reached, match="highest"):
        pdnet.train(*ONE, output_dir="run")
    assert backends.cuda.matmul.fp32_precision == "tf32"

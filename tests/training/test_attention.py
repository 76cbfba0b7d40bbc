"""Networks with attention give one answer, however they are run."""

import numpy as np
import onnxruntime
import pytest
import torch

import pdnet
from pdnet.models.lifters import FramedLifter
from tests.attention import Attending, AttendingLifter
from tests.support import TINY, table

SMALL = (*TINY, "data.people=6", "folds.protocol=fixed", "trainer.max_epochs=1")


@pytest.fixture(autouse=True)
def trusted(monkeypatch):
    monkeypatch.setenv("PDNET_TRUSTED_PACKAGES", "tests")


@pytest.mark.slow
def test_a_stock_transformer_trains_in_bf16_and_its_export_agrees_on_padded_windows():
    run = pdnet.train(*SMALL, "trainer.precision=bf16", "model.linear=false", backbone=Attending, output_dir="run")
    assert np.isfinite(table("run/history.csv")["validation_loss"]).all()
    predictor = pdnet.load_model("run")
    windows = predictor.model.example_input(2)
    windows[0, :, 20:] = 0
    exported = onnxruntime.InferenceSession(run.export()).run(None, {"windows": windows})
    np.testing.assert_allclose(predictor.run(windows)[0], exported[0], atol=1e-5)
    assert torch.backends.mha.get_fastpath_enabled()


@pytest.mark.slow
def test_a_stock_transformer_is_explained_under_the_defaults():
    pdnet.train(*SMALL, "explain=default", backbone=Attending, output_dir="run")
    assert table("run/explain/attributions.csv")["attribution"].abs().sum() > 0
    assert table("run/explain/joint_contributions.csv")["contribution"].nunique() > 1


class Reached(BaseException):
    pass


@pytest.mark.parametrize(("deterministic", "fused"), [("warn", False), ("false", True)])
def test_deterministic_training_leaves_out_the_fused_attention_kernels(deterministic, fused, monkeypatch):
    def forward(backbone, features, present):
        if backbone.training:
            cuda = torch.backends.cuda
            raise Reached(cuda.flash_sdp_enabled(), cuda.mem_efficient_sdp_enabled(), cuda.cudnn_sdp_enabled())
        return torch.zeros(len(features), backbone.out_features)

    monkeypatch.setattr(Attending, "forward", forward)
    with pytest.raises(Reached) as kernels:
        pdnet.train(*SMALL, f"+trainer.deterministic={deterministic}", backbone=Attending, output_dir="run")
    assert kernels.value.args == (fused,) * 3


def test_a_lifter_with_a_stock_transformer_is_validated_in_bf16():
    lifter = FramedLifter(AttendingLifter(joints=3, frames=5), mirror=(0, 2, 1), by_body=False).eval()
    keypoints = torch.randn(2, 5, 3, 2)
    keypoints[0, 3:] = 0
    with torch.autocast("cpu", torch.bfloat16):
        with_gradients = lifter(keypoints)[0]
        with torch.no_grad():
            torch.testing.assert_close(lifter(keypoints)[0], with_gradients, atol=0.05, rtol=0)
            torch.testing.assert_close(lifter.centre_pose(keypoints), with_gradients, atol=0.05, rtol=0)

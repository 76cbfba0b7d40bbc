import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from pdnet.errors import PdnetError
from pdnet.models.backbone import build_backbone
from pdnet.models.base import Model
from pdnet.models.lifter_encoder import encoder_spec, encoder_weights
from pdnet.models.lifter_model import LifterModel
from pdnet.models.lifters import Lifter, normalise_body
from pdnet.models.modules import Ensemble, load_state, weights_of
from pdnet.models.neural_model import drifting_joints
from pdnet.registry import path_of
from pdnet.skeleton import Layout, get_layout
from pdnet.tasks.angles import TurningAngle
from pdnet.transforms.tracks import Tracks

H36M = get_layout("h36m17").joints
LIFTERS = {
    "conv": ("lifters.ConvLifter", {"dilations": [1, 2]}),
    "mlp": ("lifters.MLPLifter", {"blocks": 1}),
    "strided": ("strided.StridedTransformer", {"hidden": 8, "layers": 1, "strides": [3, 3]}),
    "motionagformer": ("motionagformer.MotionAGFormer", {"representation": 16, "layers": 1}),
}
KINDS = [("conv", "body"), ("conv", "image"), ("mlp", "body"), ("strided", "image"), ("motionagformer", "image")]


def lifter_model(name, coordinates):
    target, shape = LIFTERS[name]
    model = LifterModel(
        task=TurningAngle(),
        preprocess=Tracks(joints=H36M, coordinates=coordinates),
        lifter={"_target_": f"pdnet.models.{target}", "width": 16, **shape},
        frames=9,
        parts=("hips",),
        angle="net",
    )
    torch.manual_seed(0)
    weights = weights_of(model.new_network())
    return replace(model, members=[{k: v + 0.5 if "layer_scale" in k else v for k, v in weights.items()}])


def encoder_of(model):
    spec = json.loads(json.dumps(encoder_spec(model)))
    return load_state(
        build_backbone(spec, Layout(model.preprocess.joints), 3), encoder_weights(model, model.members[0])
    )


def windows(frames, batch=3, joints=17, hiding=True):
    """The frames differ clearly, since rounding decides which of two nearly equal ones MotionAGFormer links."""
    x = torch.tensor(drifting_joints((batch, frames, joints, 3), masked=True))
    x[..., :2] += 0.1 * torch.randn(batch, frames, joints, 2, generator=torch.Generator().manual_seed(0))
    if hiding:
        x[0, :, 0, 2] = x[0, :, 10, 2] = x[1, frames // 2 :, :, 2] = x[2:, :, :, 2] = 0
    else:
        x[..., 2] = 1
    return x


def encode(encoder, x):
    return encoder(x, x[..., 2].amax(dim=2))


@pytest.mark.parametrize("frames", [1, 5, 9, 22])
@pytest.mark.parametrize("kind", KINDS)
def test_every_visible_point_counts_and_no_hidden_one(kind, frames):
    encoder, x = encoder_of(lifter_model(*kind)), windows(frames).requires_grad_()
    features = encode(encoder, x)
    assert features.shape == (3, encoder.out_features) == (3, 16)
    hidden = x[..., 2] == 0
    moved = torch.cat([x[..., :2].masked_fill(hidden[..., None], torch.nan), x[..., 2:]], dim=-1)
    torch.testing.assert_close(encode(encoder, moved), features, atol=0, rtol=0)
    torch.testing.assert_close(encode(encoder, x[:1]), features[:1])
    features.square().sum().backward()
    assert x.grad.isfinite().all()
    assert torch.equal(x.grad[..., :2].abs().sum(dim=-1) == 0, hidden)
    assert all(each.grad is not None and each.grad.isfinite().all() for each in encoder.parameters())


def test_motionagformer_reads_boxed_clips_and_averages_real_frames():
    model = lifter_model("motionagformer", "image")
    encoder, network = encoder_of(model), model.network(model.members[0]).lifter

    def by_hand(clip):
        points = clip[..., :2].numpy() * [1, -1]
        low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
        given = np.zeros((1, 9, 17, 3), np.float32)
        given[0, : len(clip), :, :2] = (points - (low + high) / 2) / ((high - low).max() / 2)
        given[0, : len(clip), :, 2] = 1
        return network.represent(torch.tensor(given))[0, : len(clip)]

    x = windows(22, 1, hiding=False)
    long = torch.cat([by_hand(x[0, :9]), by_hand(x[0, 9:18]), by_hand(x[0, 13:])[5:]])
    torch.testing.assert_close(encode(encoder, x)[0], long.mean(dim=(0, 1)))
    torch.testing.assert_close(encode(encoder, x[:, :5])[0], by_hand(x[0, :5]).mean(dim=(0, 1)))
    torch.testing.assert_close(encoder(x, (torch.arange(22) < 5)[None].float()), encode(encoder, x[:, :5]))


@pytest.mark.parametrize("name", ["simulated_lifter_v2", "remap_turns_v2"])
def test_a_shipped_model_gives_its_own_hidden_features(name):
    model = Model.load(Path(name))
    x = windows(30, 2, len(model.preprocess.joints), hiding=False)
    hidden = model.network(model.members[0]).lifter.encode(normalise_body(x[..., :2] * torch.tensor([1, -1])))[0]
    torch.testing.assert_close(encode(encoder_of(model), x), hidden.mean(dim=2), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_reads_no_value(kind):
    """Tensors on the meta device have none, so whatever would make a GPU wait fails there."""
    encoder = encoder_of(lifter_model(*kind)).train().to("meta")
    encode(encoder, windows(13).to("meta")).sum().backward()
    assert all(each.grad.is_meta for each in encoder.parameters())


class Masking(torch.nn.Module):
    def __init__(self, encoder):
        super().__init__()
        self.encoder = encoder

    def forward(self, x):
        return encode(self.encoder, x)


@pytest.mark.parametrize("frames", [5, 13])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_it_exports_for_any_batch(kind, frames):
    ensemble = Ensemble([Masking(encoder_of(lifter_model(*kind)))], torch.nn.Identity(), ["mean", "each"])
    session = onnxruntime.InferenceSession(ensemble.to_onnx("x", windows(frames, 2).numpy()).SerializeToString())
    for x in (windows(frames)[:1].numpy(), windows(frames, 5).numpy()):
        np.testing.assert_allclose(session.run(None, {"x": x})[0], ensemble.run(x)[0], atol=1e-4)


class OwnLifter(Lifter):
    def __init__(self, joints, frames):
        super().__init__()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lifter": {"_target_": path_of(OwnLifter)}}, "OwnLifter cannot be an encoder"),
        ({"lifter": {"_target_": "pathlib.Path"}}, "is not a Lifter"),
        ({"lifter": {"_target_": "this.Lifter"}}, "not part of pdnet"),
        ({"joints": H36M[::-1]}, "reads the joints right_wrist"),
    ],
)
def test_a_spec_that_cannot_work_gets_a_message(change, message):
    with pytest.raises(PdnetError, match=message):
        build_backbone(encoder_spec(lifter_model("mlp", "body")) | change, Layout(H36M), 3)

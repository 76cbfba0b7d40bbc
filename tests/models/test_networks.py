import numpy as np
import pytest
import torch

from benchmarks.textbook import Textbook
from pdnet.models.ctrgcn import CTRGCN
from pdnet.models.graph import partition
from pdnet.models.inputs import InputFeatures
from pdnet.models.lifters import ConvLifter
from pdnet.models.stgcn import STGCN
from pdnet.models.stgcnpp import STGCNPP
from pdnet.models.temporal import TemporalConv
from pdnet.models.window_network import Siamese, WindowNetwork
from pdnet.skeleton import Layout
from pdnet.tasks.losses import ClassLoss, make_loss
from pdnet.training.options import LossConfig
from tests.support import WALK

LAYOUT = Layout(WALK.joints)


def network(kind):
    torch.manual_seed(0)
    features = InputFeatures(LAYOUT, ["joint"], 20)
    return kind(features, STGCN(layout=LAYOUT, in_channels=3, channels=(8, 8), strides=(1, 2)), 8, 3, 0.0)


def test_the_two_branches_share_weights():
    siamese, windows = network(Siamese), torch.rand(4, 2, 16, len(WALK.joints), 3)
    optimiser = torch.optim.SGD(siamese.parameters(), 0.1)
    before = siamese.eval().embed(windows)
    # Training on the first branch alone must change the second in the same way.
    siamese.embed(windows)[:, 0].sum().backward()
    optimiser.step()
    after = siamese.embed(windows)
    assert not torch.allclose(after[:, 1], before[:, 1])
    torch.testing.assert_close(siamese.embed(windows.flip(1)), after.flip(1))
    torch.testing.assert_close(siamese(windows.flip(1)), siamese(windows))
    extra = sum(p.numel() for p in siamese.parameters()) - sum(p.numel() for p in network(WindowNetwork).parameters())
    assert extra == 8 * 3


def test_spatial_partitions_separate_inward_from_outward():
    weights = partition(LAYOUT, "spatial")
    knee, hip, ankle = (WALK.joints.index(f"left_{part}") for part in ("knee", "hip", "ankle"))
    assert weights[:, knee].nonzero().tolist() == [[0, knee], [1, hip], [2, ankle]]
    torch.testing.assert_close(weights.sum(dim=(0, 2)), torch.ones(len(WALK.joints)))


@pytest.mark.parametrize(("kind", "kernel"), [(STGCN, 9), (STGCNPP, 3), (CTRGCN, 5)])
def test_a_graph_network_equals_its_textbook_form_in_outputs_and_gradients(kind, kernel):
    torch.manual_seed(0)
    paper = {"kernel": kernel, "joint_embedding": False}
    ours = kind(layout=LAYOUT, in_channels=3, channels=(64, 64, 96), strides=(1, 1, 2), **paper)
    for parameter in ours.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)  # CTR-GCN's refinement starts at zero
    textbook = Textbook(ours).double()
    ours.double()
    x = torch.randn(2, 12, len(WALK.joints), 3, dtype=torch.double, requires_grad=True)
    outputs = [model(x, torch.ones(2, 12)) for model in (ours, textbook)]
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(*(torch.autograd.grad(output.square().sum(), x)[0] for output in outputs))


@pytest.mark.parametrize(("frames", "stride"), [(1, 1), (7, 2), (16, 1), (33, 3)])
def test_spectral_convolution_equals_the_direct_one(frames, stride):
    conv, x = TemporalConv(5, 9, stride).double(), torch.randn(frames, 2, 3, 5, dtype=torch.double)
    torch.testing.assert_close(conv.spectral(x), conv.direct(x))


def test_ordinal_loss_costs_a_far_miss_more():
    near, far = make_loss(LossConfig(kind="ordinal"))(torch.tensor([[0.0, 5, 0], [0, 0, 5]]), torch.tensor([0, 0]))
    # Minus the log of the probability on the true side of each of the two thresholds.
    total = 2 + np.exp(5)
    assert (near.item(), far.item()) == pytest.approx((np.log(total**2 / (total - 1)), np.log(total**2 / 2)))


def test_class_weights_balance_the_classes():
    labels = torch.tensor([0] * 6 + [1] * 2)
    np.testing.assert_allclose(ClassLoss(LossConfig(), labels, 2).weights * torch.tensor([6, 2]), [4, 4], rtol=1e-6)


@pytest.mark.parametrize(("frames", "dilations"), [(27, (1, 2, 4, 6)), (1, (1, 2)), (9, (3, 7)), (41, (2,)), (5, ())])
def test_the_centre_pose_alone_is_that_of_the_whole_window(frames, dilations):
    torch.manual_seed(0)
    lifter, keypoints = ConvLifter(joints=4, frames=frames, width=8, dilations=dilations), torch.randn(6, frames, 4, 2)
    lifter(keypoints + 1)  # moves the normalisation's statistics
    torch.testing.assert_close(lifter.eval().centre_pose(keypoints), lifter(keypoints)[0])

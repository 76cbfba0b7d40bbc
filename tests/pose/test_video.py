import os
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch

from pdnet import PdnetError, read
from pdnet.datasets.reading import read_recording
from pdnet.pose.backends import RtmLib, model_bundle
from pdnet.pose.video import Estimator, read_frames
from pdnet.settings import settings
from pdnet.transforms.read_options import ReadOptions
from tests.support import moving_dot, pdnet, refusal, write_video

# Tests stay on loopback, so they never fetch MediaPipe's models: this names a copy of its wheel.
WHEEL = os.environ.get("PDNET_MEDIAPIPE_WHEEL")
needs_models = pytest.mark.skipif(not WHEEL, reason="PDNET_MEDIAPIPE_WHEEL is not set")


@settings
class Brightest(Estimator):
    """A hand whose wrist is the middle of the bright patch."""

    layout_name = "mediapipe_hand"

    @contextmanager
    def start(self):
        fingers = np.arange(21)[:, None] * [1, 2, 0]
        yield lambda image, _: [np.r_[np.argwhere(image[..., 0] > 128).mean(axis=0)[::-1], 1] + fingers]


@pytest.mark.parametrize("rotation", [0, 90, -90, 180])
def test_rotation_and_variable_frame_rate_are_honoured(rotation):
    steps = np.random.default_rng(0).choice([1 / 40, 1 / 25], 50)
    write_video("dot.mp4", moving_dot(steps.cumsum() - steps[0]), rotation)
    pose = read_recording(Path("dot.mp4"), ReadOptions(), Brightest()).pose
    assert (len(pose) - 1) / pose.fps == pytest.approx(steps[1:].sum(), abs=1 / 25)
    expected = np.c_[13.5 + 60 * np.arange(len(pose)) / pose.fps, np.full(len(pose), 11.5)]
    np.testing.assert_allclose(pose.joint("wrist"), expected, atol=1)


def test_bad_videos_and_models_get_a_message():
    Path("bad.mp4").write_bytes(b"not a video" * 100)
    assert "bad.mp4: the video cannot be decoded" in refusal("extract", "input=bad.mp4", "output=a.npz")
    write_video("dot.mp4", moving_dot([0, 0.1]))
    absent = ("backend=rtmlib", "backend.model=absent.onnx", "backend.layout=coco17")
    assert "absent.onnx: the file does not exist" in refusal("extract", "input=dot.mp4", "output=a.npz", *absent)
    Path("other.whl").write_bytes(b"x")
    with pytest.raises(PdnetError, match=r"other\.whl: expected the wheel"):
        model_bundle("body", Path("other.whl"))


class FixedPeaks(torch.nn.Module):
    """RTMPose's interface: joint k peaks at the middle in x, and ever lower in y."""

    def forward(self, image):
        return tuple(
            0 * image.mean() + torch.eye(size)[at][None] for size, at in ((384, [192] * 17), (512, range(200, 370, 10)))
        )


@pytest.mark.filterwarnings("ignore")
def test_rtmlib_runs_an_onnx_file():
    torch.onnx.export(FixedPeaks(), (torch.zeros(1, 3, 256, 192),), "pose.onnx", dynamo=False)
    onnx.checker.check_model("pose.onnx")
    write_video("dot.mp4", moving_dot(np.arange(4) / 30))
    backend = ("backend=rtmlib", "backend.model=pose.onnx", "backend.layout=coco17")
    pdnet("extract", "input=dot.mp4", "output=a.npz", "overlay=true", *backend)
    points = read("a.npz").keypoints
    np.testing.assert_allclose(points[..., 0], 80, atol=1)
    # The picture's 160 pixels, padded by a quarter, span the 384 bins in x; bin 256 in y is its middle.
    np.testing.assert_allclose(points[..., 1], [32 + (np.arange(200, 370, 10) - 256) * 200 / 384] * 4, atol=0.1)
    assert [image[40:, 78:83].max() > 80 for _, image in read_frames(Path("a.overlay.mp4"))] == [True] * 4


class RedPeaks(FixedPeaks):
    """Sure of its joints only where the first colour is the strongest."""

    def forward(self, image):
        return tuple(peaks * (image[:, 0].mean() > image[:, 2].mean()) for peaks in super().forward(image))


class PersonAndChair(torch.nn.Module):
    """An 80-class YOLOX, which sees only where the last colour is the strongest. The person is at x = 40."""

    def __init__(self, finished):
        super().__init__()
        self.finished = finished

    def forward(self, image):
        sees = (image[:, 2].mean() > image[:, 0].mean()).float()
        if self.finished:  # MMDeploy's form
            boxes = torch.tensor([[[100, 8, 140, 56, 0.95], [20, 8, 60, 56, 0.9]]])
            return boxes * sees, torch.tensor([[56, 0]]) * sees.long()
        cells = torch.zeros(1, 20**2 + 10**2 + 5**2, 85)
        for cell, kind in ((4 * 20 + 5, 0), (4 * 20 + 15, 56)):
            cells[0, cell, [2, 3, 4, 5 + kind]] = 1.0
        return cells * sees


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("finished", [False, True])
def test_rtmlib_poses_only_people_and_gives_each_model_its_colour_order(finished):
    torch.onnx.export(RedPeaks(), (torch.zeros(1, 3, 256, 192),), "pose.onnx", dynamo=False)
    torch.onnx.export(PersonAndChair(finished), (torch.zeros(1, 3, 160, 160),), "yolox.onnx", dynamo=False)
    red = np.full((64, 160, 3), (255, 0, 0), np.uint8)
    with RtmLib(model=Path("pose.onnx"), detector=Path("yolox.onnx"), layout="coco17").start() as detect:
        (body,) = detect(red, 0)
        np.testing.assert_allclose(body[:, 0], 40, atol=1)
        assert detect(red[..., ::-1], 0) == []


@pytest.mark.parametrize("failure", ["import mmcv_that_is_absent", "assert False, 'MMCV==9 is incompatible'"])
def test_an_mmpose_that_cannot_be_imported_gets_its_cause_and_a_way_on(monkeypatch, tmp_path, failure):
    (tmp_path / "mmpose.py").write_text(failure)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("mmpose", "mmpose.apis"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    write_video("dot.mp4", moving_dot([0, 0.1]))
    backend = ("backend=mmpose", "backend.config=a.py", "backend.checkpoint=a.pth", "backend.layout=coco17")
    message = refusal("extract", "input=dot.mp4", "output=a.npz", *backend)
    assert "docs/data.md" in message and "backend=rtmlib" in message and "pip install" not in message
    assert "mmcv_that_is_absent" in message or "MMCV==9" in message


@needs_models
@pytest.mark.slow
def test_the_real_walker_is_followed_among_three_people(real_data):
    video = real_data / "formats/video_three_people.mp4"
    pdnet("extract", f"input={video}", "output=a.npz", f"backend.model={WHEEL}")
    pelvis = read("a.npz").joint("pelvis")
    frames = np.flatnonzero(~np.isnan(pelvis[:, 0]))
    slope, start = np.polyfit(frames, pelvis[frames, 0], 1)
    assert len(frames) > 120 and slope < -8
    assert np.abs(pelvis[frames, 0] - slope * frames - start).max() < 100 and pelvis[frames, 1].min() > 550


@needs_models
def test_the_real_walker_stored_rotated(real_data):
    frames = list(read_frames(real_data / "formats/video_one_walker.mp4"))[40:60]
    Path("videos").mkdir()
    write_video("videos/plain.mp4", frames)
    write_video("videos/turned.mp4", frames, 90)
    pdnet("extract", "input=videos", "output=out", f"backend.model={WHEEL}")
    plain, turned = (read(f"out/{name}.npz").keypoints for name in ("plain", "turned"))
    assert np.median(np.linalg.norm(plain - turned, axis=-1)) < 8


@needs_models
@pytest.mark.slow
def test_a_real_video_is_explained_with_an_overlay(real_data, learned_run):
    video = real_data / "formats/video_one_walker.mp4"
    pdnet("explain", f"model={learned_run}", f"input={video}", "output=out", f"backend.model={WHEEL}")
    plain, drawn = (np.stack([image for _, image in read_frames(p)]) for p in (video, Path("out/heatmap.overlay.mp4")))
    assert len(drawn) == len(plain)
    lower = np.s_[len(plain) // 2, plain.shape[1] // 3 : -plain.shape[1] // 10]  # clear of the captions
    assert (np.abs(drawn[lower].astype(int) - plain[lower]).max(axis=-1) > 60).sum() > 200

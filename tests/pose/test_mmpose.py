"""Needs MMPose: install it as docs/data.md says, or run this through scripts/check_mmpose.sh."""

import sys
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch

from pdnet import read
from pdnet.pose.video import read_frames
from tests.support import moving_dot, pdnet, write_video

pytestmark = pytest.mark.skipif(find_spec("mmpose") is None, reason="MMPose is not installed")
# MMPose imports these, and RTMPose never uses them.
UNUSED = ("mmcv.ops", "mmdet", "mmdet.utils", "torchvision", "torchvision.transforms", "xtcocotools")
UNUSED += ("xtcocotools.coco", "xtcocotools.cocoeval", "xtcocotools.mask")


def test_extract_gives_mmposes_own_keypoints(monkeypatch):
    for name in () if find_spec("mmcv._ext") else UNUSED:  # a whole installation needs no stand-ins
        monkeypatch.setitem(sys.modules, name, mock.MagicMock(__spec__=None))
    import mmpose
    from mmengine import Config, MessageHub
    from mmpose.apis import inference_topdown, init_model

    config = Config.fromfile(
        next(Path(mmpose.__file__).parent.glob(".mim/configs/**/coco/rtmpose-t_8xb256-420e_coco-256x192.py"))
    )
    config.merge_from_dict({"model.backbone._scope_": "mmpose", "model.backbone.init_cfg": None})
    config.dump("rtmpose.py")
    model = init_model("rtmpose.py", device="cpu")
    log = MessageHub("log")
    log.update_scalar("loss", 1.0)
    meta = {"dataset_meta": model.dataset_meta, "config": config.model}
    content = {"state_dict": model.state_dict(), "meta": meta, "message_hub": log.state_dict()}
    torch.save(content, "rtmpose.pth", _use_new_zipfile_serialization=False)  # as MMPose publishes
    write_video("dot.mp4", ((time_s, image * np.uint8([1, 0, 0])) for time_s, image in moving_dot(np.arange(3) / 30)))
    files = ("backend.config=rtmpose.py", "backend.checkpoint=rtmpose.pth", "backend.layout=coco17")
    pdnet("extract", "input=dot.mp4", "output=a.npz", "backend=mmpose", "backend.min_confidence=0", *files)
    expected = inference_topdown(model, next(read_frames(Path("dot.mp4")))[1][..., ::-1].copy())[0].pred_instances
    np.testing.assert_allclose(read("a.npz").keypoints[0], expected.keypoints[0], atol=1e-3)

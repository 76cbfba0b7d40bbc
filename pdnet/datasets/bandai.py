"""The Bandai Namco motion capture, seen through virtual cameras. It names no actors, so each style is a subject."""

import re
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

from pdnet.datasets.cohort import Recording, require_found
from pdnet.datasets.simulator.filming import VirtualCameras
from pdnet.datasets.simulator.motion import MotionCohort, film_virtually
from pdnet.io.bvh import read_bvh
from pdnet.io.files import find_files
from pdnet.settings import settings
from pdnet.skeleton import PoseSequence
from pdnet.skeleton.anatomy import both
from pdnet.transforms.tracks import FilmedPose

_NAME = r"dataset-\d+_(?P<motion>[^_]+)_(?P<style>[^_]+)_\d+\.bvh"
# The first dataset's words for the second's styles.
_SAME_STYLE = {"masculinity": "masculine", "old": "elderly", "tired": "exhausted", "childish": "youthful"}
_LIMBS = both("hip", "knee", "ankle", "shoulder", "elbow", "wrist")


@settings
class Bandai(MotionCohort):
    name: ClassVar[str] = "bandai"
    credit: ClassVar[str] = "Bandai Namco Research Motion Dataset (CC BY-NC 4.0), through simulated cameras"

    root: Path
    cameras: VirtualCameras = VirtualCameras()

    def clips(self) -> list[Recording]:
        expected = "BVH files such as dataset-2_walk-turn-left_normal_001.bvh"
        clips = []
        for path in require_found(self.root, find_files(self.root, _NAME), expected):
            motion, style = re.findall(_NAME, path.name.lower())[0]
            clips.append(Recording(path.stem, _SAME_STYLE.get(style, style), path, conditions={"motion": motion}))
        return clips

    def film(self, clip: Recording) -> FilmedPose:
        assert clip.path is not None
        return film_virtually(read_bandai(clip.path), self.cameras, clip.id)


def read_bandai(path: Path) -> PoseSequence:
    """The limbs in metres with z up; the files have centimetres with y up."""
    body = read_bvh(path).select(_LIMBS)
    return replace(body, keypoints=body.keypoints[..., [2, 0, 1]] / 100, units="m")

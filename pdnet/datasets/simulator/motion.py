"""Cohorts with true 3D motion: whole recordings to train a lifter, or their turns to test one."""

import zlib
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from pdnet.datasets.cohort import ANGLE_BINS, Cohort, Recording
from pdnet.datasets.simulator.filming import FOCAL_PX, SIZE_PX, VirtualCameras
from pdnet.errors import PdnetError
from pdnet.measures.turning import Heading
from pdnet.settings import FROM_CONF, defaults_from, settings
from pdnet.skeleton import PoseSequence
from pdnet.transforms.tracks import FilmedPose


@settings
@defaults_from("data/simulated_motion", "data")
class MotionCohort(Cohort):
    """With `turns`, each hip rotation of 45 degrees or more is a recording, labelled with its angle."""

    turns: bool = FROM_CONF

    @property
    def usual_task(self) -> str:
        return "angle" if self.turns else "lifting"

    @property
    def needs_labels(self) -> bool:
        return self.turns

    @property
    def classes(self) -> tuple[str, ...]:
        return ANGLE_BINS

    @abstractmethod
    def clips(self) -> list[Recording]:
        """The untrimmed recordings."""

    @abstractmethod
    def film(self, clip: Recording) -> FilmedPose:
        """A clip with its `local` and `world` keypoints."""

    def recordings(self, labelled: bool = True) -> list[Recording]:
        return [turn for clip in self.clips() for turn in self._turns(clip)] if self.turns else self.clips()

    def _turns(self, clip: Recording) -> list[Recording]:
        try:
            world = self.film(clip).world
            assert world is not None
            turns = Heading.of(world, ["hips"]).turns()
        except PdnetError as error:
            return [replace(clip, excluded=str(error))]
        return [
            replace(
                clip,
                id=f"{clip.id}_turn{number}",
                label=f"{abs(turn.angle_deg):.2f}",
                conditions={**clip.conditions, "clip": clip.id, "span_s": f"{turn.start_s:.3f} to {turn.end_s:.3f}"},
            )
            for number, turn in enumerate(turns, 1)
        ]

    def read(self, recording: Recording) -> FilmedPose:
        filmed = self.film(replace(recording, id=recording.conditions.get("clip", recording.id)))
        assert filmed.world is not None and filmed.local is not None
        if not self.turns:
            return replace(filmed, turn_deg=Heading.of(filmed.world, ["hips"]).whole().angle_deg)
        first, last = (round(float(time) * filmed.fps) for time in recording.conditions["span_s"].split(" to "))
        pose, local, world = (part.frames(first, last + 1) for part in (filmed.pose, filmed.local, filmed.world))
        return replace(filmed, pose=pose, local=local, world=world)


def film_virtually(world: PoseSequence, cameras: VirtualCameras, name: str) -> FilmedPose:
    """Film motion with one virtual camera, for validation and testing. `name` seeds the camera and its errors."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    world = world.select(["pelvis", *(joint for joint in world.joints if joint != "pelvis")])
    local = cameras.view(cameras.reshape(world.keypoints[None], world.layout, rng), rng)
    pose = replace(world, keypoints=cameras.detect(local, world.layout, world.fps, rng)[0], units="px")
    return FilmedPose(pose, SIZE_PX, FOCAL_PX, replace(world, keypoints=local[0]), world)

"""The `explain` config group."""

from typing import Annotated

from pydantic import Field

from pdnet.settings import Count, settings


@settings
class Explain:
    """conf/explain/default.yaml explains each field."""

    gradcam: bool = True
    occlusion: bool = True
    smooth_frames: Count = 5
    people: bool = True
    markers: bool = True
    features: bool = True
    attribution: bool | None = None
    against: str | None = None
    paths: Annotated[int, Field(ge=1, le=1000)] = 4
    steps: Annotated[int, Field(ge=2, le=256)] = 3
    movement: bool = False
    occlusion_examples: Count | None = 2

    @property
    def attributes(self) -> bool:
        """A stored configuration that lacks the key attributes only if it chose no single method, or none."""
        return self.gradcam and self.occlusion if self.attribution is None else self.attribution

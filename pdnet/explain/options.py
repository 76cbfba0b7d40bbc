"""The `explain` config group."""

from typing import Annotated

from pydantic import Field

from pdnet.settings import FROM_CONF, Count, defaults_from, settings


@settings
@defaults_from("explain/default")
class Explain:
    """conf/explain/default.yaml explains each field."""

    gradcam: bool = FROM_CONF
    occlusion: bool = FROM_CONF
    smooth_frames: Count = FROM_CONF
    people: bool = FROM_CONF
    markers: bool = FROM_CONF
    features: bool = FROM_CONF
    attribution: bool = FROM_CONF
    against: str | None = FROM_CONF
    paths: Annotated[int, Field(ge=1, le=1000)] = FROM_CONF
    steps: Annotated[int, Field(ge=2, le=256)] = FROM_CONF
    movement: bool = FROM_CONF
    occlusion_examples: Count | None = FROM_CONF

"""What a user may say about a file of keypoints: its layout, rate, units and person."""

import re
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_serializer

from pdnet.settings import Count, Verbatim, flattened, settings
from pdnet.skeleton.sequence import FPS_RANGE

Rate = Annotated[float, Field(ge=FPS_RANGE[0], le=FPS_RANGE[1])]


def _several(value: Any) -> Any:
    """A table's cell or a web address gives text, such as 1920x1080 or [1,2]."""
    parts = re.split(r"[\s,;x×*]+", value.strip("[]() ")) if isinstance(value, str) else []
    return parts if len(parts) > 1 else value


def _renames(value: Any) -> Any:
    """Hydra nests a name at its dots, and a name that its keys cannot hold comes in the value, as THEIRS=OURS."""
    if not isinstance(value, Mapping):
        return {} if value is None else value
    pairs = (
        ours.rpartition("=")[::2] if isinstance(ours, str) and "=" in ours else (theirs, ours)
        for theirs, ours in flattened(value).items()
    )
    return dict(pairs)


@settings
class ReadOptions:
    """conf/reading.yaml explains each field. `needs_size`: the caller uses size_px too, so it is never unused."""

    layout: str | tuple[str, ...] | None = None
    fps: Rate | None = None
    units: str | None = None
    channels: Literal["xy", "xyc", "xyz", "xyzc", "yx", "yxc"] | None = None
    size_px: Annotated[tuple[Count, Count] | None, BeforeValidator(_several)] = None
    person: Annotated[Count | tuple[Count, ...] | None, BeforeValidator(_several)] = None
    clip: Verbatim | None = None
    true_fps: Rate | None = None
    joints: Annotated[dict[str, str], BeforeValidator(_renames)] = field(default_factory=dict)
    needs_size: Annotated[bool, Field(exclude=True)] = False

    @model_serializer(mode="wrap")
    def _stored(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Stored runs have fingerprints that were made without these two keys."""
        return {key: value for key, value in dump(self).items() if value or key not in ("true_fps", "joints")}

    def given(self, *ignored: str) -> list[str]:
        """The settings that have a value, as `key=`."""
        left_out = (*ignored, "needs_size", *["size_px"] * self.needs_size)
        return [f"{key}=" for key, value in vars(self).items() if value and key not in left_out]

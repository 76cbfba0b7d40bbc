"""Turn a published checkpoint into a model directory."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pdnet.commands.arguments import Argument, Arguments
from pdnet.io.model_folder import DESCRIPTION, WEIGHTS
from pdnet.io.outputs import Outputs
from pdnet.models.lifter_model import LifterModel
from pdnet.models.published import import_published
from pdnet.settings import Count, from_config, settings


@settings
class ImportLifterOptions:
    input: Path
    output: Path
    strides: tuple[Count, ...] | None
    heads: Count
    fps: Annotated[float, Field(ge=1, le=240)]
    overwrite: bool


def write_lifter(options: ImportLifterOptions) -> LifterModel:
    outputs = Outputs("import_lifter", [options.input], options.overwrite)
    outputs.check(options.output / WEIGHTS, options.output / DESCRIPTION)
    model = import_published(options.input, options.heads, options.fps, options.strides)
    with outputs.into(options.output) as draft:
        model.save(draft)
    return model


def import_lifter(*overrides: Argument, **settings: Any) -> Path:
    """Write the checkpoint `input` as the model directory `output`, as `pdnet import_lifter` does, and return that."""
    options = from_config(ImportLifterOptions, Arguments.of(overrides, settings).config("import_lifter"))
    write_lifter(options)
    return options.output

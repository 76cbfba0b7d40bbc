"""Turn a published checkpoint into a model directory."""

from pathlib import Path

from pdnet.io.model_folder import DESCRIPTION, WEIGHTS
from pdnet.io.outputs import Outputs
from pdnet.models.published import import_strided
from pdnet.settings import Count, settings


@settings
class ImportLifterOptions:
    input: Path
    output: Path
    strides: tuple[Count, ...] | None
    overwrite: bool


def import_lifter(options: ImportLifterOptions) -> None:
    outputs = Outputs("import_lifter", [options.input], options.overwrite)
    outputs.check(options.output / WEIGHTS, options.output / DESCRIPTION)
    model = import_strided(options.input, options.strides)
    with outputs.into(options.output) as draft:
        model.save(draft)

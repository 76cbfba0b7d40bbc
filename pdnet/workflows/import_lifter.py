"""Turn a published checkpoint into a model directory."""

from pdnet.inference.model import DESCRIPTION, WEIGHTS
from pdnet.io.outputs import Outputs
from pdnet.tasks.lifting.published import import_strided
from pdnet.workflows.options import ImportLifterOptions


def import_lifter(options: ImportLifterOptions) -> None:
    outputs = Outputs("import_lifter", [options.input], options.overwrite)
    outputs.check(options.output / WEIGHTS, options.output / DESCRIPTION)
    model = import_strided(options.input, options.strides)
    with outputs.into(options.output) as draft:
        model.save(draft)

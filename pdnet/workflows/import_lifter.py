"""Turn a published checkpoint into a model directory."""

from pdnet.errors import PdnetError
from pdnet.inference.model import DESCRIPTION
from pdnet.tasks.lifting.published import import_strided
from pdnet.workflows.options import ImportLifterOptions


def import_lifter(options: ImportLifterOptions) -> None:
    if (options.output / DESCRIPTION).exists():
        raise PdnetError(f"{options.output} already holds a model; choose another output")
    import_strided(options.input, options.strides).save(options.output)

"""pdnet import_lifter"""

from typing import Any

from pdnet.settings import from_config
from pdnet.workflows.import_lifter import import_lifter
from pdnet.workflows.options import ImportLifterOptions


def run(config: dict[str, Any]) -> None:
    options = from_config(ImportLifterOptions, config)
    import_lifter(options)
    print(f"Imported. Use it as model.lifter={options.output}")

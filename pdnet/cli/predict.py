"""pdnet predict"""

from typing import Any

from pdnet.workflows.predict import predict


def run(config: dict[str, Any]) -> None:
    print(f"{len(predict(config).table)} prediction(s): {config['output']}")

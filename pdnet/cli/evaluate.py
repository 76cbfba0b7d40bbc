"""pdnet evaluate"""

from typing import Any

from hydra.core.hydra_config import HydraConfig

from pdnet.settings import from_config
from pdnet.training.run import RunFolder
from pdnet.workflows.evaluate import evaluate
from pdnet.workflows.options import EvaluateOptions
from pdnet.workflows.results import Results


def run(config: dict[str, Any]) -> None:
    source = RunFolder(from_config(EvaluateOptions, config).run)
    results, _, _ = evaluate(source, config, HydraConfig.get().overrides.task)
    print(Results(results.path, source.path))

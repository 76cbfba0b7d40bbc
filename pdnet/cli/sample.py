"""pdnet sample"""

from typing import Any

from pdnet.datasets.simulator.examples import example_rise, example_turn, example_walk
from pdnet.errors import PdnetError
from pdnet.io.keypoints import write_keypoints
from pdnet.io.outputs import Outputs
from pdnet.settings import from_config
from pdnet.workflows.options import OutputOptions, SampleOptions


def run(config: dict[str, Any]) -> None:
    folder = from_config(SampleOptions, config).output
    if folder.is_file() or folder.suffix == ".npz":
        raise PdnetError(f"output={folder} must be a folder")
    examples = {"walk": example_walk, "turn": example_turn, "rise": example_rise}
    paths = {name: folder / f"simulated_{name}.npz" for name in examples}
    outputs = Outputs("sample", overwrite=from_config(OutputOptions, config).overwrite)
    outputs.check(*paths.values())
    for name, example in examples.items():
        pose = example(1)
        with outputs.file(paths[name]) as draft:
            write_keypoints(draft, pose)
        print(f"{paths[name]}: a simulated {name} of {pose.duration_s:.0f} s, which shows no real person")

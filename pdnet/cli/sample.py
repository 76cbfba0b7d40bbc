"""pdnet sample"""

from typing import Any

from pdnet.datasets.simulator.examples import example_turn, example_walk
from pdnet.errors import PdnetError
from pdnet.io.keypoints import write_keypoints
from pdnet.settings import from_config
from pdnet.workflows.options import SampleOptions


def run(config: dict[str, Any]) -> None:
    folder = from_config(SampleOptions, config).output
    if folder.is_file() or folder.suffix == ".npz":
        raise PdnetError(f"output={folder} must be a folder")
    for name, pose in (("walk", example_walk(1)), ("turn", example_turn(1))):
        write_keypoints(path := folder / f"simulated_{name}.npz", pose)
        print(f"{path}: a simulated {name} of {pose.duration_s:.0f} s, which shows no real person")

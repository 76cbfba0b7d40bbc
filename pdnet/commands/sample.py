"""Write simulated recordings, on which to try the other commands."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pdnet.datasets.simulator.examples import (
    example_hand_opening,
    example_leg_agility,
    example_rise,
    example_turn,
    example_walk,
)
from pdnet.errors import PdnetError
from pdnet.io.npz import write_keypoints
from pdnet.io.outputs import Outputs
from pdnet.settings import from_config, settings

_EXAMPLES = {
    "walk": example_walk,
    "turn": example_turn,
    "rise": example_rise,
    "hand_opening": example_hand_opening,
    "leg_agility": example_leg_agility,
}


@settings
class SampleOptions:
    output: Path
    overwrite: bool


def sample(config: dict[str, Any], say: Callable[[str], None]) -> None:
    options = from_config(SampleOptions, config)
    folder = options.output
    if folder.is_file() or folder.suffix == ".npz":
        raise PdnetError(f"output={folder} must be a folder")
    paths = {name: folder / f"simulated_{name}.npz" for name in _EXAMPLES}
    outputs = Outputs("sample", overwrite=options.overwrite)
    outputs.check(*paths.values())
    for name, example in _EXAMPLES.items():
        pose = example(1)
        with outputs.file(paths[name]) as draft:
            write_keypoints(draft, pose)
        movement = name.replace("_", " ")
        say(f"{paths[name]}: a simulated {movement} of {pose.duration_s:.0f} s, which shows no real person")

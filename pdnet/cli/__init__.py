"""The `pdnet` command. This module imports no slow library, so that `pdnet --help` answers at once."""

import sys

from pdnet import __version__
from pdnet.errors import is_light, needs_full
from pdnet.runtime import fast_imports, shorten_spin_wait, tune_malloc

COMMANDS = {
    "train": "cross-validate a model, explain it and write a report; -m sweeps",
    "pretrain": "learn an encoder from recordings without labels",
    "evaluate": "score a run again, or on another cohort",
    "explain": "write the heatmaps of a run, or of a new recording",
    "export": "write a run's ensemble as ONNX",
    "predict": "predict recordings with a trained model",
    "assess": "score and measure a clinic's visits, with a page for each person",
    "embed": "give each recording's vector of features, from an encoder or a trained network",
    "adapt": "adapt a trained model to a new site, with few labels or none",
    "inspect": "show how a cohort is understood before any training, or one file with input=",
    "convert": "convert any keypoint format",
    "extract": "find keypoints in videos",
    "measure": "measure walks, turns, repeated movements, tremor or a Timed Up and Go",
    "triangulate": "make 3D keypoints from several cameras",
    "response": "compare recordings off and on medication",
    "serve": "assess recordings in a local web page",
    "download": "fetch a public cohort",
    "sample": "write a few simulated recordings, to try the other commands on",
    "import_lifter": "import a published Strided Transformer or MotionAGFormer checkpoint",
    "compare": "rank the runs of a sweep",
}
_NEED_FULL_INSTALL = (
    "train",
    "pretrain",
    "evaluate",
    "explain",
    "export",
    "embed",
    "adapt",
    "inspect",
    "response",
    "import_lifter",
)


def main() -> None:
    name = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if name in ("-h", "--help", "help"):
        print("usage: pdnet COMMAND [key=value ...]\n")
        print("\n".join(f"  {command:<15}{summary}" for command, summary in COMMANDS.items()))
        if is_light():
            print(f"\nThis is the light install, which cannot run {', '.join(_NEED_FULL_INSTALL)}.")
        print("\n`pdnet COMMAND --help` lists its settings. Research software, not a medical device.")
    elif name == "--version":
        print(f"pdnet {__version__}")
    elif name in COMMANDS:
        run_command(name, sys.argv[2:])
    else:
        sys.exit(f"error: unknown command {name!r}; the commands are {', '.join(COMMANDS)}")


def run_command(name: str, arguments: list[str]) -> None:
    """Run a command with its overrides and Hydra's flags."""
    if name == "inspect" and any(argument.lstrip("+").startswith("input=") for argument in arguments):
        name = "inspect_file"  # It has other settings, and needs no torch.
    if name in _NEED_FULL_INSTALL and is_light():
        sys.exit(f"error: {needs_full(f'`pdnet {name}`')}")
    shorten_spin_wait()
    tune_malloc()
    with fast_imports():
        from pdnet.cli.launch import launch

    launch(name, arguments)

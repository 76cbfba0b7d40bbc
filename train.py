"""This script is the same as `pdnet train`."""

import sys

from pdnet.cli import run_command

if __name__ == "__main__":
    run_command("train", sys.argv[1:])

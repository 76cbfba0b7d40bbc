"""This script is the same as `pdnet evaluate`."""

import sys

from pdnet.cli import run_command

if __name__ == "__main__":
    run_command("evaluate", sys.argv[1:])

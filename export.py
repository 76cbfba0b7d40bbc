"""This script is the same as `pdnet export`."""

import sys

from pdnet.cli import run_command

if __name__ == "__main__":
    run_command("export", sys.argv[1:])

"""A child process that runs `hil` with its arguments, and the output file that its parent names."""

import runpy
import sys

from hil_server.processes.channel import Channel


def main(parent: Channel) -> None:
    sys.argv += ["--output", parent.receive()]
    runpy.run_module("hil_server", run_name="__main__")

"""`hil-car` as a child of the demo: silent, and with its log in a folder that goes with it."""

import os
import sys
import tempfile
from pathlib import Path

from hil_server.processes.channel import Channel
from obd_client.__main__ import main as hil_car


def main(parent: Channel) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)
    sys.argv += ["--log", str(Path(tempfile.gettempdir(), "drive.jsonl"))]
    hil_car()

"""Ends an orphaned child with all that it started, and removes its temporary folder.

It is a process of its own because a killed parent can do neither, and nor can a child that is stuck in a
library's C code. Its input closes when the parent ends, in whatever way and on any system.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress

import psutil

from hil_server.processes.channel import Channel

GRACE_S = 1.0  # A child that is not stuck sees its own input close, and flushes its files.
KILLED_WITHIN_S = 2.0


def family_of(head: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [head, *head.children(recursive=True)]
    return []


def kill_all(group: int, family: list[psutil.Process]) -> None:
    """The process group also holds those whose own parent has crashed."""
    for process in family:
        with suppress(psutil.Error):  # It compares start times, so a reused id is never hit.
            process.kill()
    if sys.platform == "win32":
        psutil.wait_procs(family, KILLED_WITHIN_S)  # There an open file cannot be removed.
    else:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def main(parent: Channel) -> None:
    pid, folder = int(sys.argv[1]), sys.argv[2]
    child = None
    with suppress(psutil.Error):
        child = psutil.Process(pid)
    with suppress(EOFError):
        parent.receive()
    family = family_of(child) if child else []
    psutil.wait_procs(family[:1], GRACE_S)
    kill_all(pid, family + (family_of(child) if child else []))
    shutil.rmtree(folder, ignore_errors=True)

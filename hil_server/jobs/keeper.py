"""Ends a worker with all that it started, and removes its temporary folder, when told or when orphaned.

It is a process of its own because a killed parent can do neither, and nor can a worker that is stuck in a
library's C code. Its input closes when the parent ends, in whatever way and on any system.
"""

import os
import shutil
import sys
from contextlib import suppress

import psutil

ENDED_WITHIN_S = 2.0


def keep(pid: int, folder: str) -> None:
    worker = None
    with suppress(psutil.Error):
        worker = psutil.Process(pid)  # It remembers the start time, so a reused id is never hit.
    os.read(0, 1)
    family = []
    with suppress(psutil.Error):
        family = [worker, *worker.children(recursive=True)] if worker else []
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    if os.name == "nt":  # There an open file cannot be removed.
        psutil.wait_procs(family, ENDED_WITHIN_S)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), sys.argv[2])

"""The parent's end of a worker process.

Every job runs in one, also on a cluster: libsumo allows one simulation a process, and a crash must cost only
its own job. It is a fresh interpreter, because `multiprocessing` would run an unguarded script again.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from typing import Any

import psutil

from hil_server.jobs.job import Finished, Progress

NICENESS = 10  # A live run on the same core gets nine tenths of it.
# Ctrl-C is the parent's to handle. Each system ignores the other's way of saying so.
OUT_OF_REACH: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def _start(
    module: str, *arguments: str, scratch: str | None = None, **streams: Any
) -> "subprocess.Popen[bytes]":
    # A notebook may have found this package, or its advisor, on a path of its own.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    if scratch:
        environment["TMPDIR"] = scratch
    command = [sys.executable, "-P", "-m", f"hil_server.jobs.{module}", *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **OUT_OF_REACH, **streams)


class WorkerProcess:
    def __init__(self, background: bool = False) -> None:
        """In the `background` it has low priority, and what it prints is not shown."""
        self._scratch = scratch = tempfile.mkdtemp(prefix="sumo-hil-")
        self._complaints = tempfile.TemporaryFile() if background else None  # noqa: SIM115
        self._process = _start("worker", scratch=scratch, stdout=subprocess.PIPE, stderr=self._complaints)
        self._keeper = _start("keeper", str(self._process.pid), scratch, stdout=subprocess.DEVNULL)
        self._stopping = threading.Lock()
        for pid in (self._process.pid, self._keeper.pid) if background else ():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                process.nice(getattr(psutil, "IDLE_PRIORITY_CLASS", max(process.nice(), NICENESS)))

    def run(self, function: bytes, arguments: dict[str, bytes], progress: Progress) -> Finished:
        """The function and each argument are pickles."""
        assert self._process.stdin is not None and self._process.stdout is not None
        with suppress(OSError):  # If it has ended, its silence says so.
            pickle.dump((function, arguments), self._process.stdin)
            self._process.stdin.flush()
        try:
            while not isinstance(message := pickle.load(self._process.stdout), Finished):
                progress(message)
        except (EOFError, pickle.UnpicklingError):
            return Finished(failure=f"its process died ({self._last_words()})")
        return message

    def stop(self) -> None:
        """From any thread. A `run` that is under way returns."""
        with self._stopping:
            if self._keeper.returncode is None:
                self._keeper.communicate(b".")
            self._process.kill()  # In case the keeper itself was killed.

    def close(self) -> None:
        self.stop()
        with suppress(OSError), self._process:
            if self._complaints:
                self._complaints.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _last_words(self) -> str:
        words = f"exit code {self._process.wait()}"
        if self._complaints:
            self._complaints.seek(0)
            if lines := self._complaints.read().decode(errors="replace").strip().splitlines():
                words += f": {lines[-1][:200]}"
        return words

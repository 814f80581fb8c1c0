"""The parent's end of a child process.

A child is a fresh interpreter, because `multiprocessing` would run an unguarded script again.
"""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil

from hil_server.processes.channel import Channel
from hil_server.processes.keeper import family_of, kill_all

PIPE_BYTES = 1 << 20  # Holds a large fleet's snapshot, so that a step need not wait for its reader.
# A live run on the same core gets nine tenths of it. The lowest priority of all could starve while it reads
# the live recording, and so lock its writer out.
NICENESS = 10


def _start(
    *arguments: str, folder: Path, background: bool = False, **streams: Any
) -> "subprocess.Popen[bytes]":
    # A notebook may have found this package, or its advisor, on a path of its own.
    environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "TMPDIR": str(folder)}
    windows_flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    if background:
        environment["PYTHONIOENCODING"] = "utf-8"  # Windows would write a file in its local code page.
        windows_flags |= getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "hil_server.processes", *arguments],
        stdin=subprocess.PIPE,
        env=os.environ | environment,
        # Out of Ctrl-C's reach. Each system ignores the other's way of saying so.
        start_new_session=True,
        creationflags=windows_flags,
        **streams,
    )
    if background and sys.platform != "win32":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, max(os.nice(0), NICENESS))
    return process


def _dismiss(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:
        process.kill()


class ChildProcess(Channel):
    def __init__(self, module: str, *arguments: str, background: bool = False) -> None:
        """Runs `main(parent: Channel)` of the module, which finds the arguments in `sys.argv[1:]`.

        In the `background` it has low priority, and what it prints is kept for `last_words`.
        """
        self._killing = threading.Lock()
        self._killed = False
        with ExitStack() as stack:
            keeper = stack.enter_context(ExitStack())  # Dismissed last, in case we are killed meanwhile.
            folder = tempfile.TemporaryDirectory(prefix="sumo-hil-", ignore_cleanup_errors=True)
            self.folder = Path(stack.enter_context(folder))  # The child's own temporary files go here too.
            self._printed = self.folder / "printed.txt"
            stderr = stack.enter_context(self._printed.open("wb")) if background else None
            self._process = process = _start(
                module,
                *arguments,
                folder=self.folder,
                background=background,
                stdout=subprocess.PIPE,
                stderr=stderr,
            )
            stack.callback(_dismiss, process)
            self._head = psutil.Process(process.pid)
            stack.callback(self.kill)
            nowhere: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            watching = "hil_server.processes.keeper", str(process.pid), str(self.folder)
            keeper.callback(_dismiss, _start(*watching, folder=self.folder, **nowhere))
            self._stack = stack.pop_all()
        assert process.stdin is not None and process.stdout is not None
        super().__init__(process.stdout, process.stdin)
        if sys.platform == "linux":
            import fcntl

            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):  # Each user has a quota of large pipes.
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    def exit_code(self, wait_s: float | None = 0) -> int | None:
        """None while it runs."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(wait_s)
        return None

    def last_words(self) -> str:
        """The last line that a child in the background printed. Ask before `close`."""
        with suppress(OSError):
            return self._printed.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
        return ""

    def kill(self) -> None:
        """With all that it started. It may be called from any thread, and ends a `receive` or `send`."""
        with self._killing:
            if not self._killed:
                self._killed = True
                kill_all(self._process.pid, family_of(self._head))

    def close(self, grace_s: float = 0) -> int:
        """Removes the folder and returns the exit code. Within `grace_s` the child may end by itself."""
        with self._stack:
            if grace_s:
                self.hang_up()
                self.exit_code(grace_s)
        return self._process.wait()

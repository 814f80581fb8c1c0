"""The recordings of one server's runs. Each sample goes to that of the run in which it was measured.

A recording is closed only when all of it is on disk, and opened again for a backlog that comes later.
"""

import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hil_server.core.inputs import Arrival
from hil_server.live.journal import Journal, recover
from hil_server.live.pacing import slept_s
from hil_server.live.ticks import shifted
from hil_server.recording.folder import RecordingFolder
from hil_server.recording.reader import is_recording
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import Setup
from obd_client.errors import InputError


class RunFile:
    """One run's recorder, with its journal and its clock. Arrivals come with times on the server's clock."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder, self.path = recorder, recorder.path
        self.opened_s = time.monotonic() + slept_s()
        self._journal: Journal | None = Journal(self.path)
        self._start_s: float | None = None  # The run's time 0. Like `opened_s`, it counts sleep.
        self._before_start: list[Arrival] = []
        self._lock = threading.Lock()

    @property
    def is_open(self) -> bool:
        return self._journal is not None

    def journal(self, arrivals: Sequence[Arrival]) -> None:
        """Before they are acknowledged."""
        if self._journal is None:
            self.recorder.reopen()
            self._journal = Journal(self.path)
        self._journal.add(self._on_runs_clock(arrivals))

    def add_unused(self, arrivals: Sequence[Arrival]) -> None:
        with self._lock:
            if self._start_s is None:
                self._before_start += arrivals
            else:
                self.recorder.add_unused(self._on_runs_clock(arrivals))

    def set_clock(self, start_s: float | None) -> None:
        """With the run's time 0 on the server's clock, or None for a run that has ended."""
        with self._lock:
            self._start_s = (self._start_s or self.opened_s) if start_s is None else start_s + slept_s()
            waiting, self._before_start = self._before_start, []
        if waiting:
            self.add_unused(waiting)

    def close(self) -> None:
        if self._journal is not None:
            self.recorder.close()
            moved = self.recorder.path != self.path
            self._journal.close(all_recorded=not (moved or self.recorder.holds_a_drive_back))
            self._journal = None

    def _on_runs_clock(self, arrivals: Sequence[Arrival]) -> list[Arrival]:
        by_s = slept_s() - (self._start_s or self.opened_s)
        return [shifted(arrival, by_s) for arrival in arrivals]


class Archive:
    def __init__(self, folder: RecordingFolder) -> None:
        self._folder = folder
        self._files: list[RunFile] = []  # The current run's is the last.
        for path in recover(folder.path):
            folder.drop_if_unused(path)

    @property
    def failing(self) -> list[Recorder]:
        return [file.recorder for file in self._files if file.is_open and file.recorder.failure]

    @property
    def at_stake(self) -> list[Recorder]:
        """Those with samples or steps that the disk has refused."""
        return [recorder for recorder in self.failing if recorder.holds_a_drive_back]

    def new_recorder(self, setup: Setup, advisor: str | None) -> Recorder:
        return Recorder(self._folder.new_path(setup.scenario.name), setup, advisor)

    def begin(self, recorder: Recorder) -> RunFile:
        self._files.append(RunFile(recorder))
        return self._files[-1]

    def file_backlog(self, arrivals: Sequence[Arrival]) -> list[Arrival]:
        """Records those that were measured before the current run was opened, and returns the others."""
        asleep_s = slept_s()
        current, *past = reversed(self._files)
        older = [arrival for arrival in arrivals if arrival.measured_s + asleep_s < current.opened_s]
        for file in past:
            if older and (file.is_open or is_recording(file.path)):  # The user may have moved it.
                self.set_aside([old for old in older if old.measured_s + asleep_s >= file.opened_s], file)
                older = [old for old in older if old.measured_s + asleep_s < file.opened_s]
        self.set_aside(older, current)
        return [arrival for arrival in arrivals if arrival.measured_s + asleep_s >= current.opened_s]

    def set_aside(self, arrivals: Sequence[Arrival], file: RunFile | None = None) -> None:
        """Records them without telling any session."""
        if arrivals:
            file = file or self._files[-1]
            file.journal(arrivals)
            file.add_unused(arrivals)

    def close_past(self) -> None:
        """Those that have nothing left to write, so this never waits for the disk."""
        for file in self._files[:-1]:
            if file.is_open and file.recorder.is_idle:
                file.close()
                self._folder.drop_if_unused(file.path)

    def flush(self) -> None:
        for file in self._files:
            if file.is_open:
                file.recorder.commit()

    def rescue(self) -> list[str]:
        """Tries the temporary folder, which may be on another disk. Returns what to tell the user."""
        told = []
        for recorder in self.at_stake:
            refused = f"{recorder.path}: is incomplete ({recorder.failure})."
            with suppress(OSError):
                folder = Path(tempfile.mkdtemp(prefix="rescued-recording-"))
                try:
                    recorder.move_to(folder / recorder.path.name)
                    told.append(f"{refused} The whole run is in {recorder.path}. Move that to a safe place.")
                except InputError:
                    shutil.rmtree(folder)
        return told

    def close(self, even_if_named: bool) -> None:
        for file in self._files:
            if file.is_open:
                file.close()
                self._folder.drop_if_unused(file.path, even_if_named)


def describe_stake(recorders: Sequence[Recorder]) -> str:
    samples, steps = (sum(each.waiting_rows(table) for each in recorders) for table in ("samples", "steps"))
    names = ", ".join(str(recorder.path) for recorder in recorders)
    cause = recorders[0].failure
    return f"{names}: cannot be written ({cause}), and lacks {samples:,} samples and {steps:,} steps"

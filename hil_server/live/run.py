"""One run, seen from the server: its worker process and its recording.

The recorder lives on this side, so it keeps all that reached the server even if the worker dies. It stays
open after the end, for the samples that come before the next run.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from hil_server.core.frame import Event
from hil_server.core.inputs import Arrival, Input, Pause, Stop
from hil_server.live.archive import RunFile
from hil_server.live.ticks import Failed, Launch, Ready, Tick, Watched, ends_waiting
from hil_server.processes.child import ChildProcess

START_WITHIN_S = 300.0  # A city's network takes a while.
HANG_AFTER_S = 5.0
HANG_AFTER_S_PER_VEHICLE = 1e-3  # Putting a large fleet on the road is one long step.
LONGEST_CHECK_GAP_S = 1.5  # After a longer one the server stood still itself, and so may the worker have.
EXIT_WITHIN_S = 3.0

Report = Ready | Tick | Failed | None  # None: the run is over and its recording says so.


def _arrivals(items: Iterable[Input]) -> list[Arrival]:
    return [item for item in items if isinstance(item, Arrival)]


class Run:
    def __init__(
        self, launch: Launch, opening: list[Input], file: RunFile, report: Callable[[Report], None]
    ) -> None:
        """`opening` enters the first step. `report` is called on another thread."""
        self._file, self.recorder = file, file.recorder
        self._launch, self._report = launch, report
        self._hang_after_s = HANG_AFTER_S + HANG_AFTER_S_PER_VEHICLE * launch.scenario.fleet.vehicles
        self._worker = ChildProcess("hil_server.live.worker")
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._outbox.put((launch, opening))
        self._unused: deque[Input] = deque(opening)
        self._newest: Tick | None = None
        self._failure: str | None = None
        self._ready, self._triggered = False, not launch.scenario.wait_for_car
        self._answer_by_s: float | None = time.monotonic() + START_WITHIN_S
        self._checked_s = time.monotonic()
        self._lock = threading.Lock()
        self._over = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, daemon=True).start()

    def send(self, items: Sequence[Input]) -> None:
        """Never blocks, whatever state the worker is in."""
        self._file.journal(_arrivals(items))
        with self._lock:
            if self._over:
                self._file.add_unused(_arrivals(items))
                return
            self._unused.extend(items)
            self._outbox.put(list(items))
            if not self._triggered and ends_waiting(self._unused, self._launch):
                self._triggered = True
                if self._ready:
                    self._answer_by_s = time.monotonic() + self._hang_after_s

    def note(self, kind: str, text: str, car: str | None = None) -> Event:
        """Records what happened around the session."""
        frame = self._newest.frame if self._newest else None
        event = Event(frame.t_s if frame else 0.0, kind, text, car)
        self.recorder.add_event(frame.step if frame else 0, event)
        return event

    def set_watched(self, watched: bool) -> None:
        self._outbox.put([Watched(watched)])

    def check(self) -> None:
        """Ends a worker that is overdue."""
        now_s = time.monotonic()
        with self._lock:
            gap_s, self._checked_s = now_s - self._checked_s, now_s
            if self._answer_by_s is not None and gap_s > LONGEST_CHECK_GAP_S:
                self._answer_by_s = max(self._answer_by_s, now_s + self._hang_after_s)
            overdue = self._answer_by_s is not None and now_s > self._answer_by_s
        if overdue:
            self._kill("The SUMO worker stopped answering and was ended.")

    def stop(self) -> None:
        """Returns when the worker is gone and the recording has its ending."""
        with self._lock:
            begun = self._triggered and self._ready
        if begun:
            self.send([Stop()])
            self._reader.join(EXIT_WITHIN_S)
        self._kill("The SUMO worker did not stop when asked and was ended." if begun else "")
        self._reader.join()

    def _kill(self, reason: str) -> None:
        if self._worker.exit_code() is None:
            self._failure = reason if self._failure is None else self._failure
            self._worker.kill()

    def _write(self) -> None:
        while (message := self._outbox.get()) is not None:
            self._worker.send(message)

    def _read(self) -> None:
        for message in self._worker:
            self._receive(message)
        self._answer_by_s = None
        self._worker.exit_code(EXIT_WITHIN_S)
        self._finish(self._worker.close())

    def _receive(self, message: Ready | Tick | Failed) -> None:
        if isinstance(message, Failed):
            self._failure = message.reason
            return
        self._report(message)
        with self._lock:
            self._ready = True
            self._answer_by_s = time.monotonic() + self._hang_after_s if self._triggered else None
            if isinstance(message, Tick):
                self._newest = message
                self._file.set_clock(message.due_s - message.frame.t_s)
                sent = sum(not isinstance(item, Pause) for item in message.used)  # That is the worker's own.
                for _ in range(min(sent, len(self._unused))):
                    self._unused.popleft()
                self.recorder.add(message.frame, message.used, message.tick_ms, message.overrun)

    def _finish(self, exit_code: int) -> None:
        with self._lock:
            self._over = True
            self._file.set_clock(None)
            self._file.add_unused(_arrivals(self._unused))
        self._outbox.put(None)
        newest, failure = self._newest, self._failure
        if newest is not None and newest.frame.last:
            failure = ""
        elif failure is None:
            cause = f"signal {-exit_code}" if exit_code < 0 else f"exit code {exit_code}"
            failure = f"The SUMO worker died ({cause})."
        if failure:
            self.note("failure", failure)
            self._report(Failed(failure))
        self.recorder.end("failed" if failure else "finished")
        self._report(None)

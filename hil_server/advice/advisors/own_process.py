"""Runs a user's advisor in a process of its own, so that no hang or crash of it can stop a drive.

A round waits for the answer up to the time limit. After one late answer it waits no more: the advisor is
still asked whenever it is free, and its advice is used again once it has been in time.

The advisor's process asks back for an attribute of the traffic that was not sent. Later rounds send it.
"""

import faulthandler
import queue
import re
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any, NamedTuple

from hil_server.advice.advisors.traffic import AdvisorFailure, Traffic
from hil_server.advice.advisors.users_code import Guarded, Place, load_class
from hil_server.arrays import Floats
from hil_server.processes.channel import Channel
from hil_server.processes.child import ChildProcess
from obd_client.errors import InputError

LOAD_WITHIN_S = 120.0
HUNG_AFTER_S = 30.0  # Beyond the time limit. It is then ended, as it may be using a whole core.
# A replay must not depend on how busy its machine is. It forgives answers that take up to so many time
# limits, and waits for later ones, until it has spent so many seconds on them in all.
HICCUP_LIMITS, REPLAY_PATIENCE_S = 3, 5.0
STACK_AT = 0.8  # Of the time limit: when the advisor's process notes which line it is on.
FLUSH_WITHIN_S = 2.0  # For the files that it has open at the end.
ENDED = object()


class _Answer(NamedTuple):
    speeds_kmh: Floats | str  # Or why there are none.
    took_s: float


class _Need(NamedTuple):
    attribute: str


class AdvisorProcess:
    def __init__(self, spec: str, options: Mapping[str, object], limit_s: float, real_time: bool) -> None:
        self._limit_s, self._patience_s = limit_s, 0.0 if real_time else REPLAY_PATIENCE_S
        self._child = ChildProcess(__name__)
        self._stack_file = self._child.folder / "stack.txt"
        self._answers = queue.SimpleQueue[Any]()
        threading.Thread(target=self._listen, daemon=True).start()
        self._asked_s: float | None = None
        self._too_slow: str | None = None
        self._gone: str | None = None
        self._traffic: Traffic | None = None
        self._needed: set[str] = set()
        try:
            self._place = self._load(spec, options)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._child.close(FLUSH_WITHIN_S if self._asked_s is None else 0)

    def advise(self, traffic: Traffic) -> Floats:
        if self._gone:
            raise AdvisorFailure(self._gone)
        if self._asked_s is not None and (late := self._answer(0)) and late.took_s <= self._limit_s:
            self._too_slow = None
        if self._asked_s is None:
            traffic.fetch(self._needed)
            self._asked_s, self._traffic = time.monotonic(), traffic
            self._child.send(traffic)
        elif time.monotonic() - self._asked_s > self._limit_s + HUNG_AFTER_S:
            self._gone = self._too_slow
            self._child.kill()
        if self._too_slow:
            raise AdvisorFailure(self._too_slow)
        answer = self._answer(self._limit_s + max(self._patience_s, 0))
        if answer is None or answer.took_s > self._limit_s:
            self._patience_s -= answer.took_s if answer else self._patience_s
            if answer is None or self._patience_s <= 0 or answer.took_s > HICCUP_LIMITS * self._limit_s:
                slow = f"{self._line()}: advise took longer than advice.time_limit_s, {self._limit_s:g} s"
                self._too_slow = slow if self._patience_s <= 0 else None
                raise AdvisorFailure(slow)
        if isinstance(answer.speeds_kmh, str):
            raise AdvisorFailure(answer.speeds_kmh)
        return answer.speeds_kmh

    def _listen(self) -> None:
        for answer in self._child:
            self._answers.put(answer)
        self._answers.put(ENDED)

    def _load(self, spec: str, options: Mapping[str, object]) -> Place:
        self._asked_s = time.monotonic()
        self._child.send((spec, dict(options), self._limit_s, self._stack_file))
        loaded = ENDED
        with suppress(queue.Empty):
            loaded = self._answers.get(timeout=LOAD_WITHIN_S)
        if isinstance(loaded, Place):
            self._asked_s = None
            return loaded
        crashed = f"{spec}: crashed or hung while it was loading. Run the file alone to find the line."
        raise InputError(loaded if isinstance(loaded, str) else crashed)

    def _answer(self, wait_s: float) -> _Answer | None:
        until_s = time.monotonic() + wait_s
        try:
            while isinstance(answer := self._answers.get(timeout=max(until_s - time.monotonic(), 0)), _Need):
                assert self._traffic is not None
                self._needed.add(answer.attribute)
                self._child.send(self._traffic.reader(answer.attribute))
        except queue.Empty:
            return None
        if not isinstance(answer, _Answer):
            self._gone = f"{self._line()}: the advisor's process has ended"
            raise AdvisorFailure(self._gone)
        self._asked_s = None
        return answer

    def _line(self) -> Place:
        """The innermost line of the user's file in the stack that its process wrote down."""
        stack = self._stack_file.read_text(errors="replace")
        file = self._place.file.encode("ascii", "backslashreplace").decode()
        found = re.search(rf'File "{re.escape(file)}", line (\d+)', stack)
        return self._place._replace(line=int(found[1])) if found else self._place


def _serve(parent: Channel, stack: IO[bytes], loaded: Guarded, limit_s: float) -> None:
    def ask_back(asking: Traffic, attribute: str) -> Any:
        if asking is not sent:  # The advisor has kept an earlier round's.
            return {}
        parent.send(_Need(attribute))
        return parent.receive()

    for sent in parent:
        traffic = replace(sent, reader=partial(ask_back, sent))
        stack.seek(0)
        stack.truncate()
        # This timer needs no GIL, so it also fires inside a library's endless loop.
        faulthandler.dump_traceback_later(limit_s * STACK_AT, file=stack)
        started_s = time.monotonic()
        try:
            speeds_kmh: Floats | str = loaded.advise(traffic)
        except AdvisorFailure as failure:
            speeds_kmh = str(failure)
        faulthandler.cancel_dump_traceback_later()
        parent.send(_Answer(speeds_kmh, time.monotonic() - started_s))


def main(parent: Channel) -> None:
    try:
        spec, options, limit_s, stack_file = parent.receive()
    except EOFError:
        return
    with stack_file.open("wb", buffering=0) as stack:
        faulthandler.enable(stack)
        try:
            advisor = Guarded(load_class(spec), options)
        except InputError as error:
            parent.send(str(error))
            return
        parent.send(advisor.place)
        _serve(parent, stack, advisor, limit_s)

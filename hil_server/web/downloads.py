"""Reports and exports for the dashboard. `hil` makes them in processes that give way to a live run.

A proxy cuts off a reply that stays silent for long. So a caller that sends `Prefer: respond-async` gets 202
after a few seconds, and asks again while the work goes on.
"""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import FileResponse, JSONResponse
from starlette.types import Receive, Scope, Send

from hil_server.processes.child import ChildProcess
from obd_client.errors import InputError

LOOK_EVERY_S = 0.1
ANSWER_WITHIN_S, ASK_AGAIN_WITHIN_S = 2.0, 15.0


class _Job:
    """It lasts, with its process and file, for as long as somebody waits for it."""

    def __init__(self, arguments: Sequence[str], suffix: str, turn: asyncio.Lock) -> None:
        self.outcome: Path | str | None = None  # The file, or why there is none.
        self.kept_until_s = time.monotonic() + ASK_AGAIN_WITHIN_S
        self._callers = 0
        self.task = asyncio.create_task(self._work(arguments, suffix, turn))

    @property
    def is_wanted(self) -> bool:
        return self._callers > 0 or time.monotonic() < self.kept_until_s

    @contextmanager
    def held(self) -> Iterator[None]:
        self._callers += 1
        self.kept_until_s = 0.0
        try:
            yield
        finally:
            self._callers -= 1

    async def _work(self, arguments: Sequence[str], suffix: str, turn: asyncio.Lock) -> None:
        maker = None
        try:
            async with turn:
                if not self.is_wanted:
                    return
                maker = ChildProcess("hil_server.web.download_maker", *arguments, background=True)
                maker.send(str(output := maker.folder / f"output{suffix}"))
                while self.is_wanted and maker.exit_code() is None:
                    await asyncio.sleep(LOOK_EVERY_S)
            if maker.exit_code() == 0:
                self.outcome = output
            else:
                self.outcome = maker.last_words().removeprefix("Error: ") or "`hil` was ended from outside."
            while self.is_wanted:
                await asyncio.sleep(LOOK_EVERY_S)
        except OSError as error:
            self.outcome = f"The download cannot be made ({error.strerror}). Free some space."
        finally:
            if maker is not None:
                await asyncio.to_thread(maker.close)


class _HeldFile(FileResponse):
    job: _Job

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.job.held():
            await super().__call__(scope, receive, send)


class Downloads:
    def __init__(self, stopping: asyncio.Event) -> None:
        self._stopping = stopping
        self._turn = asyncio.Lock()  # One at a time.
        self._promised: dict[tuple[str, ...], _Job] = {}  # Those whose caller is to ask again.
        self._tasks: set[asyncio.Task[None]] = set()

    async def respond(
        self, request: Request, name: str, command: Sequence[str], paths: Sequence[Path]
    ) -> Response:
        arguments = (*command, *(str(path.resolve()) for path in paths))
        self._promised = {key: job for key, job in self._promised.items() if job.is_wanted}
        job = self._promised.get(arguments) or _Job(arguments, Path(name).suffix, self._turn)
        self._tasks.add(job.task)  # The loop itself holds a task only weakly.
        job.task.add_done_callback(self._tasks.discard)
        answer_by_s = time.monotonic() + ANSWER_WITHIN_S
        with job.held():
            while job.outcome is None:
                if await request.is_disconnected() or self._stopping.is_set():
                    raise InputError("The download was given up before it was ready. Ask for it again.")
                if "respond-async" in request.headers.get("prefer", "") and time.monotonic() > answer_by_s:
                    self._promised[arguments] = job
                    job.kept_until_s = time.monotonic() + ASK_AGAIN_WITHIN_S
                    return JSONResponse({"detail": "It is being made. Ask again."}, 202, {"Retry-After": "0"})
                await asyncio.sleep(LOOK_EVERY_S)
            self._promised.pop(arguments, None)  # A live recording has grown by the next request.
            if isinstance(job.outcome, str):
                raise InputError(job.outcome)
            job.kept_until_s = time.monotonic() + ASK_AGAIN_WITHIN_S  # Until the response takes hold.
        response = _HeldFile(job.outcome, filename=name)
        response.job = job
        return response

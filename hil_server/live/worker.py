"""The worker process: one session in real time. It ends with its session, or when the server has gone."""

import gc
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

# The core loads these when it first needs them, which here would be in the middle of a step.
import scipy.linalg
import scipy.ndimage
import scipy.spatial  # noqa: F401

from hil_server.core.inputs import Input, Pause, Stop
from hil_server.core.session import Session
from hil_server.live.pacing import Pacer, slept_s
from hil_server.live.ticks import Failed, Launch, Ready, Watched, ends_waiting, run_tick
from hil_server.processes.channel import Channel
from hil_server.scenario.loading import Setup
from obd_client.errors import InputError
from sumo_net.road import open_map


class Inbox:
    def __init__(self, server: Channel) -> None:
        self._queue: queue.SimpleQueue[list[Input | Watched]] = queue.SimpleQueue()
        self.watched = False
        threading.Thread(target=self._read, args=(server,), daemon=True).start()

    def take(self, wait: bool = False) -> list[Input]:
        messages = self._queue.get() if wait else []
        while not self._queue.empty():
            messages += self._queue.get()
        for message in messages:
            if isinstance(message, Watched):
                self.watched = message.watched
        return [message for message in messages if not isinstance(message, Watched)]

    def _read(self, server: Channel) -> None:
        for messages in server:
            self._queue.put(messages)
        self._queue.put([Stop()])


def serve(launch: Launch, opening: list[Input], server: Channel) -> None:
    scenario = launch.scenario
    setup = Setup(scenario, open_map(launch.road, "network"))
    with Session(setup, launch.backend, advisor=launch.advisor, real_time=True) as session:
        gc.freeze()  # Or a full collection walks all of SciPy in the middle of some step.
        inbox = Inbox(server)  # Only now that all is imported: see `channel_to_parent`.
        server.send(Ready())
        arrived = opening + inbox.take()
        while scenario.wait_for_car and not ends_waiting(arrived, launch):
            arrived += inbox.take(wait=True)
        pacer = Pacer(time.monotonic(), slept_s(), scenario.step_s)
        while True:
            if lost_s := pacer.begin(time.monotonic(), slept_s()):
                arrived.append(Pause(lost_s=lost_s))
            tick = run_tick(session, scenario, arrived, pacer.due_s, inbox.watched)
            server.send(replace(tick, overrun=pacer.finish(time.monotonic())))
            if tick.frame.last:
                return
            time.sleep(max(pacer.due_s - time.monotonic(), 0))
            arrived = inbox.take()


def main(server: Channel) -> None:
    with suppress(EOFError):
        try:
            launch, opening = server.receive()
            serve(launch, opening, server)
        except InputError as error:
            server.send(Failed(str(error)))
    sys.stderr.flush()
    os._exit(0)  # The reader thread still holds its pipe, which a normal exit would wait for.

"""An ELM327 adapter in a car, on a TCP port like a WiFi one or on a pseudo-terminal like a USB one."""

import os
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from obd_client.emulation.elm_chip import AdapterTraits, Answers, ElmChip, Fault
from obd_client.emulation.loopback import POLL_S, LoopbackServer

__all__ = ["AdapterTraits", "Elm327Emulator", "Fault"]

COMMANDS_KEPT = 10_000  # So that an open-ended demo does not grow.
READ_BYTES = 256
OUTPUT_SPEED = 5  # Its place in the list from `tcgetattr`.
NOISE = b"\xf8\x80\xfe\x9e\xe0\x86>\xf8"


class Elm327Emulator(LoopbackServer):
    """Answers with `speed_kmh()`. Set `fault` and `reply_s` at any time; `commands` is what it was sent."""

    def __init__(
        self, speed_kmh: Callable[[], float], traits: AdapterTraits | None = None, answers: Answers = dict
    ) -> None:
        super().__init__()
        self._traits = traits or AdapterTraits()
        self.new_chip: Callable[[], ElmChip] = partial(ElmChip, speed_kmh, self._traits, answers)
        self.fault: Fault | None = None
        self.reply_s = self._traits.reply_s
        self.commands: deque[str] = deque(maxlen=COMMANDS_KEPT)

    def open_pty(self) -> str:
        """Serves on a new pseudo-terminal as well, and returns its path. POSIX only."""
        import tty  # Not at the top, because Windows has none and can still use the TCP port.

        controller, device = os.openpty()
        tty.setraw(device)
        self._spawn(self._serve_pty, controller, device)
        return os.ttyname(device)

    def _serve_pty(self, controller: int, device: int) -> None:
        import termios

        def write(reply: bytes) -> None:
            baud = self._traits.baud
            in_step = baud is None or termios.tcgetattr(device)[OUTPUT_SPEED] == getattr(termios, f"B{baud}")
            os.write(controller, reply if in_step else NOISE)

        try:
            self._converse(controller, partial(os.read, controller), write)
        finally:
            os.close(controller)
            os.close(device)

    def _serve(self, connection: socket.socket) -> None:
        self._converse(connection.fileno(), connection.recv, connection.sendall)

    def _converse(self, handle: int, read: Callable[[int], bytes], write: Callable[[bytes], object]) -> None:
        chip = self.new_chip()
        typed = held_back = b""
        while not self._closing.is_set() and self.fault is not Fault.UNPLUGGED:
            if not select.select([handle], [], [], POLL_S)[0]:
                continue
            if not (received := read(READ_BYTES)):
                return
            *lines, typed = (typed + received).split(b"\r")
            for line in lines:
                self.commands.append(line.decode("latin-1"))
                fault = self.fault
                if fault is Fault.SILENT:
                    continue
                reply = chip.answer(line.decode("latin-1"), fault)
                if chip.busy_s:
                    said, dots, reply = reply.rpartition(b"...")
                    write(said + dots)
                    if self._hears_within(handle, chip.busy_s):
                        read(1)
                        reply = chip.interrupt()
                reply = held_back + reply
                self._closing.wait(self.reply_s)
                due = len(held_back) if fault is Fault.ONE_LATE else len(reply)
                write(reply[:due])
                held_back = reply[due:]

    def _hears_within(self, handle: int, seconds: float) -> bool:
        end_s = time.monotonic() + seconds
        while not self._closing.is_set() and (left_s := end_s - time.monotonic()) > 0:
            if select.select([handle], [], [], min(left_s, POLL_S))[0]:
                return True
        return False

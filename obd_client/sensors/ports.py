"""A serial device or pyserial URL, read with deadlines and with failures in plain words."""

import errno
import re
import select
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self
from urllib.parse import urlsplit

import serial
from serial.urlhandler.protocol_socket import Serial as SocketSerial

from obd_client.errors import InputError
from obd_client.sensors.sensor import DeviceError, Stopped

POLL_S = 0.05  # How soon a read notices its deadline or the end of the run.
WRITE_S = 1.0  # A Bluetooth port with nobody behind it takes no bytes, and would block for ever.
MAX_PENDING_BYTES = 65_536  # No reply or sentence is this long, so more without an ending is noise.
NETWORK_SCHEMES = ("socket", "rfc2217")


def is_network(name: str) -> bool:
    return name.lower().partition("://")[0] in NETWORK_SCHEMES


def check_port_name(name: str, flag: str) -> None:
    """Refuses what can never open. A device that is merely absent may yet be plugged in."""
    try:
        if not name.strip():
            raise ValueError("it is empty")
        if re.fullmatch(r"[\w.-]+:\d+|\d+(\.\d+){3}", name):
            raise ValueError("a network address needs socket:// in front and a port behind")
        if is_network(name) and not (urlsplit(name).hostname and urlsplit(name).port):
            raise ValueError("the host or the port is missing")
        serial.serial_for_url(name, do_not_open=True)
    except (ValueError, OSError) as error:
        raise InputError(
            f"{flag} names no usable port: {error}. "
            "Give a device such as /dev/ttyUSB0 or COM3, or an address such as socket://HOST:35000."
        ) from error


def _open_failure(name: str, error: Exception) -> DeviceError:
    cause = error.__context__ or error  # pyserial wraps the system's error.
    code = getattr(cause, "errno", None)
    reason = getattr(cause, "strerror", None) or cause
    # On Windows it only quotes that error, and a port that is in use is "denied".
    if quoted := re.search(r"\w+Error\((\d+), '([^']*)'", str(error)):
        code, reason = errno.EBUSY if int(quoted[1]) == errno.EACCES else int(quoted[1]), quoted[2]
    if is_network(name):
        return DeviceError(
            "unreachable",
            f"Nothing answers at {name} ({reason}). Check the address, that the device has power, "
            "that this computer is on its network, and that no other app is connected to it.",
        )
    if code == errno.ENOENT:
        return DeviceError(
            "not found", f"{name} does not exist. Plug the device in, or pair it and bind its serial port."
        )
    if code in (errno.EACCES, errno.EPERM):
        return DeviceError(
            "no permission",
            f"You may not open {name}. On Linux run `sudo usermod -aG dialout $USER` and log in again.",
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return DeviceError(
            "in use",
            f"Another program is using {name}. Close it: often gpsd, ModemManager or hil-car itself.",
        )
    return DeviceError(
        "cannot open", f"{name} does not open as a serial port ({reason}). Check the name and the power."
    )


class Port:
    def __init__(self, name: str, baud: int, stop: threading.Event) -> None:
        self.name = name
        self.pending = bytearray()  # Received, and not yet returned by `read_until`.
        self.has_received = False
        self._stop = stop
        try:
            self._serial = serial.serial_for_url(
                name, baudrate=baud, timeout=POLL_S, write_timeout=WRITE_S, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise _open_failure(name, error) from error
        if isinstance(self._serial, SocketSerial):
            self._serial.timeout = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Closing would wait for what is unsent. After a pulled plug, termios raises an error of its own.
        with suppress(Exception):
            self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()

    def set_baud(self, baud: int) -> None:
        if baud != self._serial.baudrate:
            with self._noticing_unplugging():
                self._serial.baudrate = baud
            self.pending.clear()

    def write(self, data: bytes) -> None:
        with self._noticing_unplugging():
            self._serial.write(data)

    def read_until(self, ending: bytes, timeout_s: float) -> bytes | None:
        """What came before `ending`, or None in time. A timeout of 0 takes only what has arrived."""
        deadline_s = time.monotonic() + timeout_s
        while ending not in self.pending:
            if self._stop.is_set():
                raise Stopped
            if len(self.pending) > MAX_PENDING_BYTES:
                self.pending.clear()
                return None
            is_last_look = time.monotonic() >= deadline_s
            with self._noticing_unplugging():
                self.pending += self._receive(wait=not is_last_look)
            self.has_received |= bool(self.pending)
            if is_last_look and ending not in self.pending:
                return None
        before, _, self.pending = self.pending.partition(ending)
        return bytes(before)

    def _receive(self, wait: bool) -> bytes:
        if isinstance(self._serial, SocketSerial):
            # Its `in_waiting` is at most 1, and reading byte by byte cannot keep up with gpsd.
            is_ready = select.select([self._serial], [], [], POLL_S if wait else 0)[0]
            return self._serial.read(MAX_PENDING_BYTES) if is_ready else b""
        waiting = self._serial.in_waiting
        return self._serial.read(waiting or 1) if waiting or wait else b""

    @contextmanager
    def _noticing_unplugging(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException as error:
            raise DeviceError(
                "blocked",
                f"{self.name} takes no data, like a Bluetooth port whose adapter is off or out of range. "
                "Of an adapter's two ports on Windows, use the outgoing one.",
            ) from error
        except OSError as error:
            raise DeviceError(
                "disconnected", f"The connection to {self.name} broke. Check its plug, cable and power."
            ) from error

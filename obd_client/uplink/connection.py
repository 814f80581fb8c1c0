"""Keeps a WebSocket to the server open, in a thread of its own, through whatever the link does."""

import asyncio
import secrets
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from typing import Self

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from obd_client.cost import CostModel
from obd_client.messages import CLOSE_BAD_VERSION, CLOSE_REPLACED, CLOSE_REVOKED, MAX_MESSAGE_BYTES, Display
from obd_client.sample import Sample
from obd_client.sensors.sensor import Trouble
from obd_client.uplink.address import UplinkAddress
from obd_client.uplink.protocol import SEND_GAP_S, UplinkProtocol

CLOSE_S = 0.5
FINAL_CLOSES = {
    CLOSE_REPLACED: "Another client has connected as this car. Run only one, or give each a car of its own.",
    CLOSE_REVOKED: "The operator has removed this car from the session. Ask for a new address.",
    CLOSE_BAD_VERSION: "The server speaks another version of the protocol. Install the server's version.",
}


@dataclass(frozen=True)
class UplinkTimes:
    dead_s: float = 4.0  # Four heartbeats. A half-open socket would look open for 40 s or more.
    open_s: float = 5.0
    retry_s: float = 0.5  # No back-off: a car that leaves a tunnel is wanted back at once.
    flush_s: float = 3.0


@dataclass(frozen=True)
class LinkStatus:
    connected: bool = False
    trouble: Trouble | None = None
    round_trip_s: float | None = None
    display: Display | None = None
    submitted: int = 0
    unacknowledged: int = 0
    dropped: int = 0
    red_flag: bool = False


class Uplink:
    """Any thread may call it. `fatal` is set when it has given up, and says why."""

    def __init__(
        self,
        address: UplinkAddress,
        clock: Callable[[], float],
        warn: Callable[[str], None],
        cost_model: CostModel | None = None,
        times: UplinkTimes | None = None,
        played: bool = False,
    ) -> None:
        self.fatal: str | None = None
        self.has_connected = False
        self.is_private = cost_model is not None
        self._address = address
        self._clock = clock
        self._warn = warn
        self._times = times or UplinkTimes()
        self._protocol = UplinkProtocol(secrets.token_hex(8), cost_model, played)
        self._lock = threading.Lock()  # Guards the protocol.
        self._connected = False
        self._trouble: Trouble | None = None
        self._wake = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="Uplink", daemon=True)

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline_s = time.monotonic() + self._times.flush_s
        while self.status().unacknowledged and self._thread.is_alive() and time.monotonic() < deadline_s:
            time.sleep(SEND_GAP_S)
        self._call_in_loop(self._task.cancel)
        self._thread.join(2 * CLOSE_S)

    def submit(self, sample: Sample) -> None:
        with self._lock:
            accepted = self._protocol.submit(sample)
        if accepted:
            self._call_in_loop(self._wake.set)
        else:
            self._warn("A sample with an impossible value was left out.")

    def status(self) -> LinkStatus:
        with self._lock:
            protocol = self._protocol
            return LinkStatus(
                connected=self._connected,
                trouble=self._trouble,
                round_trip_s=protocol.round_trip_s,
                display=protocol.display(self._clock()),
                submitted=protocol.backlog.added,
                unacknowledged=len(protocol.backlog),
                dropped=protocol.backlog.dropped,
                red_flag=protocol.red_flag,
            )

    def _call_in_loop(self, action: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # The loop has closed, after a fatal answer.
            self._loop.call_soon_threadsafe(action)

    def _run(self) -> None:
        try:
            with suppress(asyncio.CancelledError):
                self._loop.run_until_complete(self._task)
        finally:
            self._loop.close()

    async def _stay_connected(self) -> None:
        while self.fatal is None:
            try:
                await self._connect_and_talk()
            except Exception as error:  # Sockets, TLS, proxies and handshakes have no narrower base.
                self._trouble = self._explain(error)
                self.fatal = self._reason_to_give_up(error)
            with self._lock:
                self._connected = False
                self._protocol.connection_lost()
            await asyncio.sleep(self._times.retry_s)

    async def _connect_and_talk(self) -> None:
        socket = await connect(
            self._address.url,
            ssl=self._address.tls,
            proxy=None if self._address.is_loopback else True,
            open_timeout=self._times.open_s,
            close_timeout=CLOSE_S,
            ping_interval=None,  # The protocol has its own heartbeat.
            max_size=MAX_MESSAGE_BYTES,
        )
        self.has_connected = True
        speaking = asyncio.create_task(self._speak(socket))
        try:
            await self._listen(socket)
        except asyncio.CancelledError:
            await socket.close()
            raise
        finally:
            speaking.cancel()
            socket.transport.abort()  # A closing handshake would only wait on a dead link.
            await asyncio.gather(speaking, socket.wait_closed(), return_exceptions=True)

    async def _listen(self, socket: ClientConnection) -> None:
        while True:
            async with asyncio.timeout(self._times.dead_s):
                data = await socket.recv()
            with self._lock:
                self._connected, self._trouble = True, None
                warning = self._protocol.receive(data, self._clock())
            self._wake.set()
            if warning:
                self._warn(self._address.quotable(warning))

    async def _speak(self, socket: ClientConnection) -> None:
        while True:
            self._wake.clear()
            with self._lock:
                message = self._protocol.next_message(self._clock())
            if message is not None:
                await socket.send(message.model_dump_json(exclude_none=True))
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(SEND_GAP_S):
                    await self._wake.wait()

    def _reason_to_give_up(self, error: Exception) -> str | None:
        if isinstance(error, ConnectionClosed) and error.rcvd is not None:
            return FINAL_CLOSES.get(error.rcvd.code)
        if self.has_connected:  # The address was right once, so this is a restart or a captive portal.
            return None
        if isinstance(error, InvalidStatus) and error.response.status_code == HTTPStatus.FORBIDDEN:
            return (
                f"The server at {self._address.server} does not know this car's secret. "
                "Copy the car's uplink address from `hil serve` again."
            )
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"The certificate of {self._address.server} is not trusted ({error.verify_message}). "
                "Check this computer's date. For a certificate of your own, give --ca-file."
            )
        return None

    def _explain(self, error: Exception) -> Trouble:
        if isinstance(error, InvalidStatus):
            status = error.response.status_code
            cause = "it refuses the secret" if status == HTTPStatus.FORBIDDEN else f"it answers HTTP {status}"
        elif isinstance(error, TimeoutError):
            cause = "it does not answer"
        elif isinstance(error, ConnectionClosed):
            cause = "the connection closed"
        elif isinstance(error, ConnectionRefusedError):
            cause = "nothing listens there; is `hil serve` running?"
        else:
            cause = self._address.quotable(error) or type(error).__name__
        return Trouble(
            "down", f"No link to the server at {self._address.server} ({cause}). Samples wait; trying again."
        )

"""A simulated car. Only hardware and driver are fake: the real client reads them and uses a real socket."""

import secrets
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from hil_server.demo.simulated_car import SimulatedCar
from hil_server.processes.child import ChildProcess
from hil_server.scenario.loading import Setup
from obd_client.emulation.elm327 import Elm327Emulator
from obd_client.emulation.engine import engine_answers
from obd_client.emulation.gps import GpsEmulator
from obd_client.emulation.link import LinkProfile, LinkProxy
from obd_client.messages import HEARTBEAT_S, SERVER_MESSAGE, Display, Hello, Ping
from obd_client.uplink.address import UplinkAddress

DRIVE_STEP_S = 0.05
LINK_DEAD_S = 4.0


class _Wheel:
    """The driver, who reads the advice from the same socket as a phone."""

    def __init__(self, car: SimulatedCar, display_url: str, tls: ssl.SSLContext | None) -> None:
        self._car, self._url, self._tls = car, display_url, tls
        self._seen: tuple[Display, float] | None = None
        self.stop = threading.Event()
        for task in (self._drive, self._keep_watching):
            threading.Thread(target=task, daemon=True).start()

    def _drive(self) -> None:
        before_s = time.monotonic()
        while not self.stop.wait(DRIVE_STEP_S):
            now_s, seen = time.monotonic(), self._seen
            # Only a red flag outlasts its display.
            shown = seen[0] if seen and (now_s < seen[1] or seen[0].red_flag) else None
            self._car.drive(now_s - before_s, shown)
            before_s = now_s

    def _keep_watching(self) -> None:
        hello = Hello(stream=secrets.token_hex(8)).model_dump_json()
        while not self.stop.wait(HEARTBEAT_S):
            with (
                suppress(OSError, WebSocketException),
                connect(self._url, ssl=self._tls, proxy=None) as socket,
            ):
                socket.send(hello)
                pinged_s = 0.0
                while not self.stop.is_set():
                    message = SERVER_MESSAGE.validate_json(socket.recv(LINK_DEAD_S))
                    now_s = time.monotonic()
                    if isinstance(message, Display):
                        self._seen = message, now_s + message.ttl_s
                    if now_s - pinged_s >= HEARTBEAT_S:
                        socket.send(Ping(sent_s=(pinged_s := now_s)).model_dump_json())


def _fuel_answers(car: SimulatedCar) -> dict[int, bytes | None]:
    """An electric car gives none, like most real ones."""
    rate_lph = car.fuel_rate_lph()
    return {} if rate_lph is None else engine_answers(rate_lph)


class Client(ChildProcess):
    def wait(self) -> None:
        while self.exit_code(HEARTBEAT_S) is None:  # Windows delivers no Ctrl-C to an endless wait.
            pass


@contextmanager
def demo_car(
    setup: Setup,
    uplink_url: str,
    link: LinkProfile | None = None,
    ca_file: Path | None = None,
) -> Iterator[Client]:
    """Yields the client's process. With `link`, the server has to be on loopback."""
    car = SimulatedCar(setup)
    tls = UplinkAddress(uplink_url, ca_file).tls
    with ExitStack() as stack:
        adapter = stack.enter_context(Elm327Emulator(car.obd_speed_kmh, answers=lambda: _fuel_answers(car)))
        gps = stack.enter_context(GpsEmulator(car.fix))
        address = urlsplit(uplink_url)
        if link is not None and address.port is not None:
            proxy = stack.enter_context(LinkProxy(address.port, link, setup.scenario.seed))
            uplink_url = address._replace(netloc=f"127.0.0.1:{proxy.port}").geturl()
        stack.callback(_Wheel(car, f"{uplink_url.removesuffix('uplink')}display", tls).stop.set)
        trust = ["--ca-file", str(ca_file)] if ca_file else []
        arguments = ["drive", uplink_url, "--obd", adapter.url, "--gps", gps.url, *trust]
        yield stack.enter_context(closing(Client("hil_server.demo.client", *arguments)))

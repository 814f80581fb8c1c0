"""The demo's car. Only the hardware is fake: the real client reads it and sends over a real socket."""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from hil_server.driver import SimulatedDriver
from hil_server.live.hub import Hub
from hil_server.web.context import Site
from obd_client.emulation.elm327 import Elm327Emulator
from obd_client.emulation.gps import GpsEmulator
from obd_client.emulation.link import LinkProfile, LinkProxy

DRIVE_STEP_S = 0.05
CLIENT_EXIT_WITHIN_S = 5.0


def _drive(driver: SimulatedDriver, hub: Hub, car_id: str, stop: threading.Event) -> None:
    before_s = time.monotonic()
    while not stop.wait(DRIVE_STEP_S):
        tick, now_s = hub.current_tick(), time.monotonic()
        car = next((car for car in tick.frame.cars if car.id == car_id), None) if tick else None
        driver.drive(now_s - before_s, car.advice_kmh if car else None, car.gap_m if car else None)
        before_s = now_s


@contextmanager
def _client(arguments: list[str]) -> Iterator[None]:
    command = [sys.executable, "-P", "-m", "obd_client", "drive", *arguments]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(CLIENT_EXIT_WITHIN_S)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def demo_car(
    site: Site, local_url: str, link: LinkProfile | None, certificate: Path | None
) -> Iterator[None]:
    hub = site.hub
    car_id = hub.setup.scenario.cars[0].id
    driver = SimulatedDriver(hub.setup, hub.setup.scenario.seed)
    with ExitStack() as stack:
        adapter = stack.enter_context(Elm327Emulator(driver.obd_speed_kmh))
        gps = stack.enter_context(GpsEmulator(driver.fix))
        local = urlsplit(local_url)
        if link is not None and local.port is not None:
            proxy = stack.enter_context(LinkProxy(local.port, link, hub.setup.scenario.seed))
            local_url = f"{local.scheme}://127.0.0.1:{proxy.port}"
        stop = threading.Event()
        threading.Thread(target=_drive, args=(driver, hub, car_id, stop), daemon=True).start()
        stack.callback(stop.set)
        log = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sumo-hil-"))) / "drive.jsonl"
        arguments = [Site(hub, local_url).car_urls(car_id).uplink_url, "--obd", adapter.url, "--gps", gps.url]
        trust = ["--ca-file", str(certificate)] if certificate else []
        with _client([*arguments, "--log", str(log), *trust]):
            yield

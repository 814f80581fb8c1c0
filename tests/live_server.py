"""A real `hil serve` process, and a car that drives on its circuit over a real socket."""

import json
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from urllib.parse import parse_qs, urlsplit

import httpx
import psutil
import tomli_w
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from sumo_net.from_line.bundled import default_circuit

HIL = [sys.executable, "-m", "hil_server"]
ADVICE_AT_ONCE = {"duration_s": "open", "advice": {"start_s": 0}}
ALONE = ADVICE_AT_ONCE | {"fleet": {"vehicles": 1}}
circuit = cache(default_circuit)


def eventually(condition, within_s=30):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still {value!r} after {within_s} s"
        time.sleep(0.05)
    return value


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def fix_at(along_m, beside_m=0.0):
    """Sample fields for a place on the bundled circuit, or north of it."""
    x_m, y_m, heading_deg = circuit().route.pose(along_m)
    lat, lon = circuit().projection.to_lat_lon(x_m, y_m + beside_m)
    return {"lat": lat, "lon": lon, "heading_deg": heading_deg, "accuracy_m": 4.0}


class LiveServer:
    """Runs in `folder`, which gets its recordings, its secrets and `stderr.txt`."""

    def __init__(self, folder, scenario=ADVICE_AT_ONCE, *flags, command="serve", port=0, **options):
        self.folder = folder
        arguments = [*HIL, command, "--json", "--port", str(port), *map(str, flags)]
        if scenario is not None:
            (folder / "scenario.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
            arguments.append("scenario.toml")
        with (folder / "stderr.txt").open("a") as stderr:
            self.process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=stderr,
                stdin=subprocess.DEVNULL,
                **options,
            )
        line = self.process.stdout.readline()
        assert line, self.stderr()
        self.ready = json.loads(line)
        self.url = self.ready["local_url"]
        self.port = urlsplit(self.url).port
        self.cars = self.ready["cars"]
        self.token, self.view_token = (
            parse_qs(urlsplit(self.ready[key]).query)["token"][0] for key in ("dashboard_url", "view_url")
        )
        headers = {"Authorization": f"Bearer {self.token}"}
        self.api = httpx.Client(base_url=f"{self.url}/api", headers=headers, timeout=60, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self.api.close()
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def stderr(self):
        return (self.folder / "stderr.txt").read_text()

    def state(self):
        return self.api.get("state").raise_for_status().json()

    def car(self, number=0):
        return self.state()["cars"][number]

    def act(self, type, **fields):
        self.api.post("actions", json={"type": type, **fields}).raise_for_status()

    def worker(self):
        children = psutil.Process(self.process.pid).children()
        return next(child for child in children if "hil_server.live.worker" in child.cmdline())

    def recordings(self):
        return sorted((self.folder / "recordings").glob("*.sqlite"), key=lambda path: path.stat().st_mtime)


def suspended_download(server, client, path):
    """Asks as the dashboard does, and halts the process that makes it. Returns the answer and process."""

    def maker():
        with suppress(psutil.Error):
            children = psutil.Process(server.process.pid).children()
            return next((child for child in children if "export" in child.cmdline()), None)
        return None

    with ThreadPoolExecutor() as threads:
        asking = threads.submit(client.get, path, headers={"Prefer": "respond-async"})
        (process := eventually(maker)).suspend()
        return asking.result(), process


class DrivingCar:
    """Sends five samples a second. Its attributes can be changed while it drives."""

    def __init__(self, uplink_url, speed_kmh=54.0, along_m=0.0, clock_offset_s=0.0, with_position=True):
        self.speed_kmh, self.along_m, self.with_position = speed_kmh, along_m, with_position
        self.beside_m, self.silent = 0.0, False
        self.more_fields = {}
        self.display = None
        self._url, self._clock_offset_s = uplink_url, clock_offset_s
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._drive, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _drive(self):
        with suppress(ConnectionClosed), connect(self._url, proxy=None, close_timeout=1) as socket:
            socket.send(json.dumps({"type": "hello", "stream": uuid.uuid4().hex}))
            before_s, seq = time.monotonic(), 0
            while not self._stop.wait(0.2):
                now_s = time.monotonic()
                self.along_m += self.speed_kmh / 3.6 * (now_s - before_s)
                before_s, t_s = now_s, now_s + self._clock_offset_s
                if not self.silent:
                    place = fix_at(self.along_m, self.beside_m) if self.with_position else {}
                    sample = {"t_s": t_s, "obd_speed_kmh": self.speed_kmh, **place, **self.more_fields}
                    socket.send(
                        json.dumps({"type": "samples", "sent_s": t_s, "first_seq": seq, "samples": [sample]})
                    )
                    seq += 1
                with suppress(TimeoutError):
                    while True:
                        message = json.loads(socket.recv(timeout=0))
                        self.display = message if message["type"] == "display" else self.display

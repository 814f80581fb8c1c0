"""A real `hil serve` on loopback under many cars and dashboards, in real time."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w
from websockets.asyncio.client import ClientConnection, connect

from hil_server.scenario.loading import Setup
from obd_client.errors import InputError
from obd_client.messages import Hello, Ping, Samples
from obd_client.sample import KMH_PER_MPS, Sample
from sumo_net.road import Road

CRUISE_KMH = 72.0
DASHBOARDS = 10
SAMPLES_PER_S = 10
# Cars are not in step with the server. Without this each would meet one phase of the step for ever.
CLOCK_SKEW = 1.013
WARM_UP_S = 5.0
MEMORY_READINGS = 6


class _Load:
    def __init__(self, road: Road, ready: dict[str, Any]) -> None:
        self._road, self._ready = road, ready
        self.delays_s: list[float] = []
        self.health: dict[str, int] = {"steps": 0, "overruns": 0}

    def clients(self) -> list[asyncio.Task[None]]:
        cars = [self._drive(number, car["uplink_url"]) for number, car in enumerate(self._ready["cars"])]
        return [
            asyncio.create_task(client)
            for client in (*cars, *(self._watch(n == 0) for n in range(DASHBOARDS)))
        ]

    async def _drive(self, number: int, url: str) -> None:
        share = number / len(self._ready["cars"])
        unanswered: deque[float] = deque()
        async with connect(url, proxy=None) as socket, asyncio.TaskGroup() as tasks:
            await socket.send(Hello(stream="bench").model_dump_json())
            tasks.create_task(self._listen(socket, unanswered))
            start_s = time.monotonic()
            for seq in range(sys.maxsize):
                await asyncio.sleep(start_s + (seq + share) * CLOCK_SKEW / SAMPLES_PER_S - time.monotonic())
                now_s = time.monotonic()
                along_m = share * self._road.route.length_m + (now_s - start_s) * CRUISE_KMH / KMH_PER_MPS
                x_m, y_m, heading_deg = self._road.route.pose(along_m)
                sample = Sample(
                    now_s, CRUISE_KMH, None, *self._road.projection.to_lat_lon(x_m, y_m), heading_deg, 4.0
                )
                unanswered.append(now_s)
                await socket.send(Samples(sent_s=now_s, first_seq=seq, samples=[sample]).model_dump_json())
                if seq % SAMPLES_PER_S == 0:
                    await socket.send(Ping(sent_s=now_s).model_dump_json())

    async def _listen(self, socket: ClientConnection, unanswered: deque[float]) -> None:
        async for text in socket:
            reflected_s = json.loads(text).get("sample_s")
            while reflected_s is not None and unanswered and unanswered[0] <= reflected_s:
                self.delays_s.append(time.monotonic() - unanswered.popleft())

    async def _watch(self, reads: bool) -> None:
        url = self._ready["view_url"].replace("http", "ws", 1).replace("/dashboard", "/api/live")
        async with connect(url, proxy=None, max_size=None) as socket:
            async for text in socket:
                if reads:
                    self.health = json.loads(text)["state"]["health"]
                await socket.send("next")


async def _measure(
    load: _Load, server: psutil.Process, seconds: float, report: Callable[[float], None]
) -> dict[str, Any]:
    clients = load.clients()

    async def run_for(span_s: float) -> None:
        if (await asyncio.wait(clients, timeout=span_s, return_when="FIRST_COMPLETED"))[0]:
            raise InputError("The server dropped a connection under this load. Try fewer --vehicles.")

    while not load.health["steps"]:
        await run_for(0.5)
    await run_for(WARM_UP_S)
    load.delays_s.clear()
    before, memory_mb = load.health, []
    for reading in range(MEMORY_READINGS):
        await run_for(seconds / MEMORY_READINGS)
        memory_mb.append(round(sum(p.memory_info().rss for p in (server, *server.children())) / 1e6, 1))
        report((reading + 1) / MEMORY_READINGS)
    for client in clients:
        client.cancel()
    await asyncio.gather(*clients, return_exceptions=True)
    steps, overruns = (load.health[key] - before[key] for key in ("steps", "overruns"))
    if not steps or not load.delays_s:
        raise InputError(
            "The server finished no step under this load. Try fewer --vehicles or more --seconds."
        )
    return {
        "samples": len(load.delays_s),
        "latency_p50_ms": float(np.percentile(load.delays_s, 50)) * 1000,
        "latency_p99_ms": float(np.percentile(load.delays_s, 99)) * 1000,
        "steps": steps,
        "overrun_pct": 100 * overruns / steps,
        "memory_mb": memory_mb,
    }


def measure_load(setup: Setup, seconds: float, report: Callable[[float], None]) -> dict[str, Any]:
    """Latency is taken at the cars, so it includes loopback both ways. Memory is server plus worker."""
    ring = setup.road
    assert ring is not None
    with tempfile.TemporaryDirectory(prefix="sumo-hil-", ignore_cleanup_errors=True) as folder:
        road = {"network": "ring.net.xml", "edges": ring.data.edges, "closed": True}
        (Path(folder) / "ring.net.xml").write_text(ring.data.network_xml, encoding="utf-8")
        keys = setup.scenario.model_dump(exclude_none=True) | {"road": road}
        (Path(folder) / "scenario.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
        command = [
            sys.executable,
            "-P",
            "-m",
            "hil_server",
            "serve",
            "scenario.toml",
            "--port",
            "0",
            "--json",
        ]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as server:
            try:
                if server.stdout is None or not (line := server.stdout.readline()):
                    raise InputError("The server did not start. Its message is above.")
                return asyncio.run(
                    _measure(_Load(ring, json.loads(line)), psutil.Process(server.pid), seconds, report)
                )
            finally:
                with suppress(ProcessLookupError):
                    server.terminate()

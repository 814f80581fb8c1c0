"""The whole loop: real server, real sockets, the real client on emulated hardware."""

import shutil
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from hil_server.recording.reader import Recording
from hil_server.replay.script import play, recording_script
from obd_client.emulation.elm327 import Elm327Emulator, Fault
from obd_client.emulation.gps import GpsEmulator
from obd_client.emulation.link import PROFILES, LinkProxy
from obd_client.logs import read_log
from obd_client.sample import Sample
from tests.commands import hil
from tests.live_server import (
    ADVICE_AT_ONCE,
    HIL,
    DrivingCar,
    LiveServer,
    circuit,
    eventually,
    fix_at,
    has_ended,
)

YEARS_S = 9 * 365 * 86400


@contextmanager
def hil_car(folder, *arguments):
    command = [sys.executable, "-m", "obd_client", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def emulated_car(folder, uplink_url, *flags):
    """At 54 km/h, of which its GPS reports 52, so that a test can tell the two apart."""
    started_s = time.monotonic()
    with (
        Elm327Emulator(lambda: 54) as adapter,
        GpsEmulator(lambda: Sample(0, None, 52, **fix_at(15 * (time.monotonic() - started_s)))) as gps,
        hil_car(
            folder, "drive", uplink_url, "--obd", adapter.url, "--gps", gps.url, "--log", "own.jsonl", *flags
        ),
    ):
        yield adapter


def speed_is(server, kmh):
    return lambda: (
        server.car()["status"] == "live" and server.car()["speed_kmh"] == pytest.approx(kmh, abs=0.3)
    )


@pytest.mark.parametrize("stop_signal", [pytest.param(signal.SIGINT, marks=pytest.mark.long), signal.SIGTERM])
def test_the_demo_advises_and_ends_without_a_trace_but_its_recording(tmp_path, stop_signal):
    scenario, flags = (None, ()) if stop_signal == signal.SIGINT else (ADVICE_AT_ONCE, ("--link", "3g"))
    with LiveServer(tmp_path, scenario, *flags, command="demo") as server:
        eventually(lambda: server.car()["advice_kmh"] == 72 and server.car()["round_trip_s"], within_s=60)
        state = httpx.get(server.ready["state_url"], trust_env=False).json()
        assert (state["vehicles"], state["cars"][0]["source"], state["t_s"] < 25) == (30, "client", True)
        assert not flags or state["cars"][0]["round_trip_s"] > 0.1
        children = psutil.Process(server.process.pid).children(recursive=True)
        server.process.send_signal(stop_signal)
        assert server.process.wait(20) == 0
    assert len(children) >= 2
    assert ([child for child in children if child.is_running()], server.stderr()) == ([], "")
    with Recording(server.recordings()[0]) as recording:
        assert (recording.ending, recording.duration_s >= state["t_s"]) == ("finished", True)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
@pytest.mark.long
def test_a_demo_with_its_own_certificate_speaks_https_and_wss_and_a_kill_leaves_no_process(tmp_path):
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=hil -addext"
    subprocess.run(["openssl", *request.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True)
    flags = ("--certificate", "own.pem", "--key", "key.pem")
    with LiveServer(tmp_path, ADVICE_AT_ONCE, *flags, command="demo") as server:
        assert server.cars[0]["uplink_url"].startswith("wss://")
        with httpx.Client(
            verify=ssl.create_default_context(cafile=tmp_path / "own.pem"), trust_env=False
        ) as web:
            eventually(lambda: web.get(server.ready["state_url"]).json()["cars"][0]["advice_kmh"])
        children = psutil.Process(server.process.pid).children(recursive=True)
        server.process.kill()
    assert len(children) >= 2
    eventually(lambda: all(map(has_ended, children)))


@pytest.mark.long
def test_the_demo_car_joins_a_running_server_and_follows_its_advice(tmp_path):
    with LiveServer(tmp_path, ADVICE_AT_ONCE | {"fleet": {"vehicles": 1}}) as server:
        with subprocess.Popen([*HIL, "demo-car", "--server", server.url], cwd=tmp_path) as car:
            try:
                eventually(lambda: (server.car()["speed_kmh"] or 0) > 66, within_s=60)  # Unadvised: 52.
            finally:
                car.terminate()
        assert car.returncode == 0


def test_a_live_run_with_two_cars_and_controls_replays_to_the_same_frames(tmp_path):
    with LiveServer(tmp_path) as server:
        assert (server.state()["phase"], server.state()["t_s"], server.car()["status"]) == (
            "waiting",
            0,
            "waiting",
        )
        added = server.api.post("cars", json={"id": "<script>", "model": "R007"}).json()
        with (
            DrivingCar(server.cars[0]["uplink_url"], 54, clock_offset_s=-YEARS_S) as first,
            DrivingCar(added["uplink_url"], 30, along_m=1500, clock_offset_s=240) as second,
        ):
            eventually(
                lambda: [car["speed_kmh"] for car in server.state()["cars"]] == pytest.approx([54, 30])
            )
            eventually(lambda: second.display["name"] == "<script>" and second.display["state"] == "advising")
            server.act("bounds", min_kmh=20, max_kmh=60)
            server.act("compliance", share=0.5)
            server.act("marker", note="rain")
            eventually(lambda: first.display["advice_kmh"] == 60)
            server.api.delete("cars", params={"id": "<script>"}).raise_for_status()
            server.act("advice", on=False)
            eventually(lambda: first.display["state"] == "advice_off")
            server.act("stop")
            eventually(lambda: first.display["state"] == "over")
        assert httpx.get(added["display_url"], trust_env=False).status_code == 403
    with Recording(server.recordings()[0]) as recording:
        frames = [frame for frame, _ in play(recording_script(recording, None))]
        cars = [(frame.step, replace(car, ahead=None)) for frame in frames for car in frame.cars]
        assert cars == list(recording.cars())
        assert [frame.figures for frame in frames[::10]] == recording.figures()
        assert [event for frame in frames for event in frame.events] == recording.events()
        assert {"bounds", "compliance", "marker", "remove_car", "stop"} < {e.kind for e in recording.events()}


@pytest.mark.long
def test_a_drive_goes_on_through_adapter_and_link_faults_and_loses_no_sample(tmp_path):
    with LiveServer(tmp_path) as server, LinkProxy(server.port, PROFILES["4g"]) as link:
        url = server.cars[0]["uplink_url"].replace(f":{server.port}/", f":{link.port}/")
        with emulated_car(tmp_path, url) as adapter:
            eventually(speed_is(server, 54))
            adapter.fault = Fault.SILENT
            eventually(speed_is(server, 52))
            adapter.fault = None
            eventually(speed_is(server, 54))
            link.cut()
            eventually(lambda: server.car()["sample_age_s"] > 6)
            assert (server.car()["status"], server.car()["advice_kmh"]) == ("coasting", None)
            link.restore()
            eventually(lambda: speed_is(server, 54)() and server.car()["advice_kmh"] == 72)
            assert server.state()["connections"] == {"car1": ["client"]}
    with Recording(server.recordings()[0]) as recording:
        arrivals = [arrival for _, arrival in recording.arrivals()]
        along_m = [
            circuit().route.matches(car.x_m, car.y_m, 5)[0].along_m for _, car in recording.cars() if car.x_m
        ]
    assert (
        len(arrivals)
        == len({arrival.sample for arrival in arrivals})
        == len(read_log(tmp_path / "own.jsonl").samples)
    )
    assert max(arrival.arrived_s - arrival.measured_s for arrival in arrivals) > 5
    assert all(later >= earlier - 0.01 for earlier, later in pairwise(along_m))
    hil("replay", tmp_path / "own.jsonl")


@pytest.mark.long
def test_after_kill_9_the_recording_opens_and_the_car_returns_to_the_restarted_server(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "a = 2260.6\nb = 31.583\nc = 0.29263\nd = 0.0030199\nkind = 'average_speed'"
    )
    scenario = ADVICE_AT_ONCE | {"fleet": {"vehicles": 1}}
    with (
        LiveServer(tmp_path, scenario) as first,
        emulated_car(tmp_path, first.cars[0]["uplink_url"], "--cost-model", "mine.toml"),
    ):
        eventually(lambda: first.car()["advice_kmh"] == 59)  # The scenario's own model would give 70.
        worker, state = first.worker(), first.state()
        first.process.kill()
        eventually(lambda: has_ended(worker))
        with Recording(first.recordings()[0]) as recording:
            assert (recording.ending, recording.duration_s > state["t_s"] - 1) == (None, True)
        assert (state["figures"]["left_out"], b"2260.6" in first.recordings()[0].read_bytes()) == (1, False)
        with LiveServer(tmp_path, scenario, port=first.port) as second:
            assert second.ready == first.ready
            eventually(lambda: second.car()["advice_kmh"] == 59)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("kill", "died (signal 9)"), pytest.param("suspend", "stopped answering", marks=pytest.mark.long)],
)
def test_a_failed_worker_ends_the_advice_and_the_next_run_needs_no_pairing(tmp_path, fault, words):
    with LiveServer(tmp_path) as server, DrivingCar(server.cars[0]["uplink_url"]) as car:
        eventually(lambda: car.display and car.display["advice_kmh"])
        worker, t_s = server.worker(), server.state()["t_s"]
        getattr(worker, fault)()
        eventually(lambda: car.display["state"] == "lost" and car.display["advice_kmh"] is None)
        assert server.car()["advice_kmh"] is None
        assert words in eventually(lambda: server.state()["failure"])
        server.api.post("runs").raise_for_status()
        eventually(lambda: car.display["advice_kmh"])
        assert (server.state()["run"]["number"], worker.is_running()) == (2, False)
    with Recording(server.recordings()[0]) as recording:
        assert (recording.ending, recording.events()[-1].kind) == ("failed", "failure")
        assert recording.duration_s >= t_s
        assert fault == "kill" or sum(step is None for step, _ in recording.arrivals()) > 10


@pytest.mark.skipif(
    not hasattr(psutil, "RLIMIT_FSIZE"), reason="this system cannot limit a running process's files"
)
@pytest.mark.long
def test_a_full_disk_raises_an_alarm_and_nothing_is_lost_once_there_is_room(tmp_path):
    with LiveServer(tmp_path) as server, DrivingCar(server.cars[0]["uplink_url"]) as car:
        process, unlimited = psutil.Process(server.process.pid), psutil.RLIM_INFINITY
        process.rlimit(psutil.RLIMIT_FSIZE, (2000, unlimited))
        eventually(lambda: "ALARM" in server.stderr() and server.state()["health"]["recording_failure"])
        t_s = server.state()["t_s"]
        eventually(lambda: server.state()["t_s"] > t_s + 2 and car.display["advice_kmh"])
        process.rlimit(psutil.RLIMIT_FSIZE, (unlimited, unlimited))
        eventually(lambda: server.state()["health"]["recording_failure"] is None)
    with Recording(server.recordings()[0]) as recording:
        assert [step for step, _ in recording.cars()] == list(range(recording.steps))
        assert recording.duration_s > t_s + 2


@pytest.mark.long
def test_play_sends_a_log_and_a_run_ends_at_its_duration(tmp_path):
    rows = "".join(f"{t},{fix_at(20 * t)['lat']},{fix_at(20 * t)['lon']},72\n" for t in range(7))
    (tmp_path / "lap.csv").write_text(f"time (s),latitude,longitude,speed (km/h)\n{rows}")
    with LiveServer(tmp_path, None, "--duration", "4", "--record", "run.sqlite") as server:
        with hil_car(tmp_path, "play", "lap.csv", server.cars[0]["uplink_url"]) as client:
            eventually(speed_is(server, 72))
            assert client.wait(30) == 0
        assert (server.state()["phase"], server.state()["t_s"]) == ("over", 4)
        assert server.api.post("actions", json={"type": "marker"}).status_code == 409
        server.api.post("runs").raise_for_status()
        assert server.state()["health"]["recording"] == "run-2.sqlite"
        busy = hil("serve", "--port", server.port, cwd=tmp_path, expect=2, own_process=True)
        assert f"Port {server.port} is in use" in busy.stderr
    taken = hil("serve", "--port", 0, "--record", "run.sqlite", cwd=tmp_path, expect=2, own_process=True)
    assert "never overwrites" in taken.stderr
    assert [path.name for path in tmp_path.glob("*.sqlite")] == ["run.sqlite"]


def raw_get(url, query):
    """No HTTP library sends bytes that it considers illegal."""
    parts = urlsplit(url)
    with socket.create_connection((parts.hostname, parts.port), timeout=20) as connection:
        connection.sendall(
            b"GET %s?%s HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n" % (parts.path.encode(), query)
        )
        return connection.makefile("rb").read()


def test_torques_real_uploads_are_all_accepted_and_the_avatar_follows(shared_logs, tmp_path):
    hil("circuit", shared_logs / "torque_sacramento.csv", "-o", tmp_path / "road")
    queries = (shared_logs / "torque_sacramento_uploads.txt").read_bytes().splitlines()
    with LiveServer(tmp_path, None, "road/scenario.toml") as server:
        for part in (queries[:40], queries[40:]):
            for query in part:
                answer = raw_get(server.cars[0]["torque_url"], query)
                assert answer.startswith(b"HTTP/1.1 200") and answer.endswith(b"\r\n\r\nOK!")
            last = dict(pair.split(b"=") for pair in part[-1].split(b"&"))
            place = pytest.approx([float(last[b"kff1006"]), float(last[b"kff1005"])], abs=5e-4)
            eventually(lambda place=place: [server.car()["lat"], server.car()["lon"]] == place)
            assert (server.car()["source"], server.car()["status"]) == ("torque", "live")


def test_osmand_by_query_form_and_json(tmp_path):
    with LiveServer(tmp_path) as server, httpx.Client(trust_env=False) as app:
        url, place = server.cars[0]["osmand_url"], fix_at(300)
        point = {"id": "x", "lat": place["lat"], "lon": place["lon"]}
        coords = {"latitude": place["lat"], "longitude": place["lon"], "speed": 2, "heading": -1}
        for send, kmh in (
            (lambda: app.get(url, params=point | {"speed": 3, "timestamp": time.time()}), 5.556),
            (lambda: app.post(url, data=point | {"speed": 2, "timestamp": int(time.time() * 1000)}), 3.704),
            (lambda: app.post(url, json={"location": {"timestamp": time.time(), "coords": coords}}), 7.2),
        ):
            eventually(lambda send=send, kmh=kmh: send().status_code == 200 and speed_is(server, kmh)())
        stale = fix_at(2000) | {"timestamp": time.time() - 3600, "speed": 50}
        for bad in (
            {"params": stale},
            {"params": {"lat": "NaN"}},
            {"content": b"{"},
            {"json": {"location": 1}},
        ):
            assert app.post(url, **bad).status_code == 200
        t_s = server.state()["t_s"]
        eventually(lambda: server.state()["t_s"] > t_s + 0.3)
        assert server.car()["lat"] == pytest.approx(place["lat"], abs=3e-4)

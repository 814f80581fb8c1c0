"""What outlasts a pause, the end of a run, a crash and a second server."""

import json
import re
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager

import httpx
import psutil
import pytest
from websockets.sync.client import connect

from hil_server.core.inputs import Arrival, SetBounds
from hil_server.live.archive import Archive
from hil_server.live.journal import Journal, recover
from hil_server.live.kept_bounds import KeptBounds
from hil_server.live.pairing import Pairing
from hil_server.live.run import HANG_AFTER_S
from hil_server.recording.folder import RecordingFolder
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.settings import CarSettings, Scenario
from obd_client.errors import InputError
from obd_client.sample import Sample
from tests.commands import hil
from tests.live_server import ALONE, HIL, DrivingCar, LiveServer, eventually
from tests.sessions import setup_of

PLANNED = [CarSettings(id="car1"), CarSettings(id="car2")]


@contextmanager
def numbering_car(url, first):
    """Yields a function that sends samples, whose speeds count up, until all are acknowledged."""
    sent = []

    def send(count):
        for _ in range(count):
            sample = {"t_s": time.monotonic(), "obd_speed_kmh": first + len(sent)}
            message = {
                "type": "samples",
                "sent_s": sample["t_s"],
                "first_seq": len(sent),
                "samples": [sample],
            }
            socket.send(json.dumps(message))
            while json.loads(socket.recv(20))["type"] != "ack":
                pass
            sent.append(sample["obd_speed_kmh"])
        return sent

    with connect(url, proxy=None, max_queue=None, close_timeout=0.1) as socket:
        socket.send(json.dumps({"type": "hello", "stream": str(first)}))
        yield send


def recorded_speeds(paths):
    speeds = []
    for path in paths:
        with Recording(path) as recording:
            speeds += [arrival.sample.obd_speed_kmh for _, arrival in recording.arrivals()]
    return sorted(speeds)


@pytest.mark.long
def test_bounds_and_acknowledged_samples_outlast_a_failure_the_next_run_and_a_crash(tmp_path):
    def next_run(**choices):
        first.api.post("runs", json=choices or None).raise_for_status()
        return first.state()["run"]["max_kmh"]

    def end_with(ending):
        send(3)
        eventually(lambda: first.state()["phase"] == "running")
        ending()
        send(3)
        eventually(lambda: first.state()["phase"] != "running")
        send(3)

    with LiveServer(tmp_path) as first, numbering_car(first.cars[0]["uplink_url"], 0) as send:
        first.act("bounds", min_kmh=20, max_kmh=50)
        end_with(lambda: first.worker().kill())
        httpx.get(first.cars[0]["osmand_app_url"], trust_env=False)  # With its placeholders unfilled.
        assert first.state()["uploads"]["car1"]["warnings"]
        assert next_run(drivers={"car1": "Ada"}) == 50
        assert first.state()["uploads"]["car1"] == {"unusable": 0, "warnings": []}
        assert first.car()["driver"] == "Ada"
        end_with(lambda: first.act("stop"))
        assert first.api.post("runs", json={"drivers": {"nobody": "Ada"}}).status_code == 422
        assert (next_run(), first.car()["driver"]) == (100, None)
        first.act("bounds", min_kmh=20, max_kmh=45)
        sent = send(5)  # SUMO is still starting, so only the journal has these.
        first.process.kill()
    with LiveServer(tmp_path) as second, DrivingCar(second.cars[0]["uplink_url"]) as car:
        assert recorded_speeds(sorted(second.recordings())[:3]) == sent
        assert "bounds of 20-45 km/h still hold" in second.stderr()
        assert [run["drivers"] for run in second.api.get("recordings").json()][-2:] == [{"car1": "Ada"}, {}]
        eventually(lambda: second.car()["consensus_kmh"] == 45 and car.display and car.display["advice_kmh"])
        assert car.display["advice_kmh"] <= 45

        Pairing(tmp_path / ".hil-secrets.json", PLANNED[:1]).revoke("car1")  # As a second server does.
        eventually(lambda: httpx.get(second.cars[0]["display_url"], trust_env=False).status_code == 403)
    assert [path.suffix for path in (tmp_path / "recordings").iterdir()] == [".sqlite"] * 4


def test_a_red_flag_holds_in_every_phase_and_across_a_restart_until_it_is_lifted(tmp_path):
    def shown(phase):
        """On a new connection, as after a lost link."""
        eventually(lambda: server.state()["phase"] == phase)
        with connect(server.cars[0]["uplink_url"].replace("uplink", "display"), proxy=None) as screen:
            screen.send(json.dumps({"type": "hello", "stream": "screen"}))
            display = json.loads(screen.recv(20))
            screen.send(json.dumps({"type": "ping", "sent_s": 0, "red_flag": display["red_flag"]}))
            expected = {"source": "phone", "red_flag": display["red_flag"]}
            eventually(lambda: expected in server.state()["screens"]["car1"])
        assert server.state()["red_flag"] == display["red_flag"]
        return display["red_flag"], display["advice_kmh"]

    with LiveServer(tmp_path, ALONE) as server:
        server.act("red_flag", on=True)
        assert shown("waiting") == (True, None)
        server.act("start")
        assert shown("running") == (True, None)
        server.act("stop")
        assert shown("over") == (True, None)
        server.act("red_flag", on=False)
        assert shown("over") == (False, None)
        server.act("red_flag", on=True)
        server.api.post("runs").raise_for_status()
        assert shown("waiting") == (True, None)
        server.process.kill()
    with LiveServer(tmp_path, ALONE) as server, DrivingCar(server.cars[0]["uplink_url"]) as car:
        eventually(lambda: server.car()["status"] == "live")
        assert (shown("running"), "red flag is still up" in server.stderr()) == ((True, None), True)
        server.act("red_flag", on=False)
        eventually(lambda: car.display["advice_kmh"])
    with Recording(server.recordings()[-1]) as recording:
        flags = [frame.red_flag for _, frame in recording.cars()]
    assert (flags[0], flags[-1], list(tmp_path.glob(".*red-flag"))) == (True, False, [])


@pytest.mark.long
def test_a_backlog_joins_the_run_in_which_it_was_measured_and_starts_no_other(tmp_path):
    def run_once():
        server.act("start")
        eventually(lambda: server.state()["t_s"] > 0.5)
        when = time.monotonic(), server.state()["t_s"]
        server.act("stop")
        eventually(lambda: server.state()["phase"] == "over")
        server.api.post("runs").raise_for_status()
        return when

    with LiveServer(tmp_path, ALONE) as server:
        times = [run_once(), run_once()]
        samples = [{"t_s": at_s, "obd_speed_kmh": number} for number, (at_s, _) in enumerate(times)]
        with connect(server.cars[0]["uplink_url"], proxy=None) as uplink:
            uplink.send(json.dumps({"type": "hello", "stream": "a"}))
            uplink.send(
                json.dumps(
                    {"type": "samples", "sent_s": time.monotonic(), "first_seq": 0, "samples": samples}
                )
            )
            eventually(lambda: json.loads(uplink.recv(20))["type"] == "ack")
        eventually(lambda: server.state()["phase"] == "waiting")
    paths = sorted((tmp_path / "recordings").iterdir(), key=lambda path: path.stem)
    for number, (path, (_, t_s)) in enumerate(zip(paths, times, strict=True)):  # The third run left no file.
        with Recording(path) as recording:
            [(_, arrival)] = recording.arrivals()
        assert (arrival.sample.obd_speed_kmh, arrival.measured_s) == (number, pytest.approx(t_s, abs=1.5))


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="it limits a running process's files")
@pytest.mark.parametrize(
    "room_comes",
    ["after Ctrl-C", *(pytest.param(when, marks=pytest.mark.long) for when in ("in the next run", "never"))],
)
def test_what_a_full_disk_holds_back_outlasts_next_run_and_is_never_lost_in_silence(tmp_path, room_comes):
    def limit_files(to_bytes):
        psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (to_bytes, psutil.RLIM_INFINITY))

    with LiveServer(tmp_path, ALONE) as server:
        with numbering_car(server.cars[0]["uplink_url"], 0) as send:
            send(5)
            eventually(lambda: server.state()["phase"] == "running")
            limit_files(4000)  # The journal is soon full too.
            send(60)
            server.act("stop")
            eventually(lambda: server.state()["phase"] == "over")
            server.api.post("runs").raise_for_status()
            sent = send(5)
        eventually(lambda: "ALARM" in server.stderr() and server.state()["health"]["unsaved_samples"] >= 60)
        if room_comes == "in the next run":
            limit_files(psutil.RLIM_INFINITY)
            eventually(lambda: "writing again" in server.stderr())
            assert len(recorded_speeds(server.recordings())) >= 65
        server.process.send_signal(signal.SIGINT)
        if room_comes != "in the next run":
            eventually(lambda: "Free some space now" in server.stderr())
            assert "writing again" not in server.stderr()
            server.process.terminate() if room_comes == "never" else limit_files(psutil.RLIM_INFINITY)
        assert server.process.wait(30) == (2 if room_comes == "never" else 0)
    if room_comes == "never":
        assert int(re.search(r"Error: .* lacks (\d+) samples", server.stderr())[1]) >= 65
    else:
        assert recorded_speeds(server.recordings()) == sent


def test_a_recording_that_its_disk_refuses_is_saved_whole_on_another(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    archive = Archive(RecordingFolder(tmp_path / "full"))
    recorder = archive.new_recorder(setup_of(), None)
    archive.begin(recorder).set_clock(time.monotonic())
    with recorder._committing:
        recorder._database.execute("PRAGMA max_page_count = 1")  # SQLite's own "disk is full".
    archive.set_aside([Arrival("car1", "client", Sample(n, n % 99), n, n) for n in range(2000)])
    archive.flush()
    [told] = archive.rescue()
    archive.close(even_if_named=False)
    [rescued] = tmp_path.glob("rescued-*/*")
    assert (f"The whole run is in {rescued}" in told, len(recorded_speeds([rescued]))) == (True, 2000)


@pytest.mark.long
def test_a_pause_of_server_and_worker_ends_neither_the_run_nor_the_truth_of_the_advice(tmp_path):
    with LiveServer(tmp_path) as server, DrivingCar(server.cars[0]["uplink_url"]) as car:
        eventually(lambda: server.car()["advice_kmh"])
        car.silent = True
        both = psutil.Process(server.process.pid), server.worker()
        for process in both:
            process.suspend()
        time.sleep(HANG_AFTER_S + 1)
        both[0].resume()  # The worst order: the server looks for its worker before that has woken.
        steps = server.state()["health"]["steps"]
        time.sleep(0.7)
        both[1].resume()
        eventually(lambda: server.state()["health"]["steps"] > steps + 2)
        assert (server.state()["phase"], server.car()["advice_kmh"]) == ("running", None)
        car.silent = False
        eventually(lambda: server.car()["advice_kmh"])
    with Recording(server.recordings()[0]) as recording:
        assert (recording.ending, "pause" in {event.kind for event in recording.events()}) == (
            "finished",
            True,
        )


@pytest.mark.parametrize("once_there_is", [".hil-secrets.json", "named.sqlite"])
@pytest.mark.long
def test_ctrl_c_during_start_up_leaves_no_traceback_and_no_recording(tmp_path, once_there_is):
    command = [*HIL, "demo", "--port", "0", "--record", "named.sqlite"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        eventually((tmp_path / once_there_is).exists, within_s=90)
        server.send_signal(signal.SIGINT)
        assert server.communicate(timeout=60) == (b"", b"")
    assert list(tmp_path.glob("*sqlite*")) == []


@pytest.mark.long
def test_an_advisor_that_does_not_load_ends_the_server_and_leaves_no_recording(tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n    advise = 1 / 0\n")
    flags = "--port", 0, "--algorithm", "mine.py:Mine", "--record", "named.sqlite"
    done = hil("serve", *flags, cwd=tmp_path, expect=2, own_process=True)
    assert done.stderr.count("ZeroDivisionError") == 1
    assert list(tmp_path.glob("*sqlite*")) == []


def test_a_journal_is_left_alone_while_its_server_lives_and_a_torn_line_spoils_no_other(tmp_path):
    path, arrivals = (
        tmp_path / "a.sqlite",
        [Arrival("car1", "torque", Sample(n, n), 50 + n, 51 + n) for n in range(3)],
    )
    journal = Journal(path)
    with Recorder(path, setup_of()) as recorder:
        recorder.add_unused([Arrival("car1", "torque", Sample(0, 0), 9, 10)])
    journal.add(arrivals[:2])
    with (tmp_path / ".a.sqlite.unsaved").open("ab") as file:
        file.write(b'\n[{"car": "ca')
    journal.add(arrivals[2:])
    assert recover(tmp_path) == []
    journal.close(all_recorded=False)
    assert (recover(tmp_path), list(tmp_path.iterdir())) == ([path], [path])
    with Recording(path) as recording:
        assert [arrival.measured_s for _, arrival in recording.arrivals()] == [9, 10, 11]


def test_kept_bounds_are_their_scenarios_own_and_an_edit_of_it_lifts_no_cap(tmp_path):
    def after_restart(**keys):
        bounds = KeptBounds(tmp_path / "bounds", Scenario.model_validate(keys)).current
        return bounds.min_kmh, bounds.max_kmh

    kept = KeptBounds(tmp_path / "bounds", Scenario())
    kept.set(SetBounds(min_kmh=30, max_kmh=50))
    assert (after_restart(), after_restart(name="Another")) == ((30, 50), (20, 100))
    assert [after_restart(advice={"max_kmh": kmh}) for kmh in (40, 90)] == [(20, 40), (20, 50)]
    kept.set(kept.planned)
    assert after_restart() == (20, 100)
    (tmp_path / "bounds").write_text("{")
    with pytest.raises(InputError, match="set the bounds again"):
        after_restart()


def test_two_servers_keep_each_others_revocations_and_cars(tmp_path):
    one, other = (Pairing(tmp_path / "secrets", PLANNED) for _ in range(2))
    revoked = [one.secret_of_car(car.id) for car in PLANNED]
    one.revoke("car1")
    one.add(CarSettings(id="guest"))
    assert (other.revoked_elsewhere(), one.revoked_elsewhere()) == (["car1"], [])
    other.add(CarSettings(id="late"))
    other.revoke("car2")
    third = Pairing(tmp_path / "secrets", PLANNED)
    other.revoke("car1")  # It catches up, and must spare the secret that the third has just made.
    assert [third.car_of(secret) for secret in revoked] == [None, None]
    assert (list(third.cars), third.revoked_elsewhere()) == (["car1", "car2", "guest", "late"], [])


def test_a_secrets_file_keeps_the_keys_of_version_1(tmp_path):
    Pairing(tmp_path / "secrets", []).add(CarSettings(id="guest", driver="Ada"))
    stored = json.loads((tmp_path / "secrets").read_text())
    assert (stored["version"], list(stored)) == (1, ["version", "operator", "viewer", "cars", "added"])
    assert stored["added"] == [{"id": "guest", "model": None, "osmand_speed_unit": "knots"}]


def test_a_secrets_file_that_is_deleted_revokes_nobody(tmp_path):
    pairing = Pairing(tmp_path / "secrets", PLANNED)
    (tmp_path / "secrets").unlink()
    assert pairing.revoked_elsewhere() == []
    pairing.revoke("car2")
    assert Pairing(tmp_path / "secrets", PLANNED).secret_of_car("car1") == pairing.secret_of_car("car1")

"""What outlasts a pause, the end of a run, a crash and a second server."""

import json
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import pytest
from websockets.sync.client import connect

from hil_server.core.inputs import Arrival, SetBounds
from hil_server.live.journal import Journal, recover
from hil_server.live.kept_bounds import KeptBounds
from hil_server.live.pairing import Pairing
from hil_server.live.run import HANG_AFTER_S
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.scenario.settings import CarSettings, Scenario
from obd_client.errors import InputError
from obd_client.sample import Sample
from tests.commands import hil
from tests.live_server import HIL, DrivingCar, LiveServer, eventually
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
        eventually(lambda: second.car()["consensus_kmh"] == 45 and car.display["advice_kmh"])
        assert car.display["advice_kmh"] <= 45

        Pairing(tmp_path / ".hil-secrets.json", PLANNED[:1]).revoke("car1")  # As a second server does.
        eventually(lambda: httpx.get(second.cars[0]["display_url"], trust_env=False).status_code == 403)
    assert [path.suffix for path in (tmp_path / "recordings").iterdir()] == [".sqlite"] * 4


def test_a_killed_demo_leaves_no_process_behind(tmp_path):
    with LiveServer(tmp_path, command="demo") as server:
        eventually(lambda: server.state()["connections"]["car1"] == ["client", "phone"])
        children = psutil.Process(server.process.pid).children(recursive=True)
        server.process.kill()

    def has_ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(children) >= 2
    eventually(lambda: all(map(has_ended, children)))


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
def test_ctrl_c_during_start_up_leaves_no_traceback_and_no_recording(tmp_path, once_there_is):
    command = [*HIL, "demo", "--port", "0", "--record", "named.sqlite"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        eventually((tmp_path / once_there_is).exists, within_s=90)
        server.send_signal(signal.SIGINT)
        assert server.communicate(timeout=60) == (b"", b"")
    assert list(tmp_path.glob("*sqlite*")) == []


def test_an_advisor_that_does_not_load_ends_the_server_and_leaves_no_recording(tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n    advise = 1 / 0\n")
    flags = "--port", 0, "--algorithm", "mine.py:Mine", "--record", "named.sqlite"
    assert hil("serve", *flags, cwd=tmp_path, expect=2).stderr.count("ZeroDivisionError") == 1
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

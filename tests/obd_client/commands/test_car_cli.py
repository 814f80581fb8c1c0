import ast
import json
import re
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest
from typer.testing import CliRunner

import obd_client
from obd_client.commands.cli import app
from obd_client.commands.drive_record import drive_record, new_log_path
from obd_client.cost import AverageSpeedModel
from obd_client.emulation.elm327 import Elm327Emulator, Fault
from obd_client.emulation.engine import engine_answers
from obd_client.emulation.gps import GpsEmulator
from obd_client.errors import InputError
from obd_client.logs import LogOptions, read_log
from obd_client.logs.own import OwnLogWriter
from obd_client.messages import TermsRequest
from obd_client.sample import Sample
from tests.obd_client.car_rig import DEADLINE_S, SECRET, SmallServer, wait_until

FIX = Sample(0, gps_speed_kmh=70, lat=53.3, lon=-6.25, heading_deg=90)


@pytest.fixture
def server():
    with SmallServer() as running:
        yield running


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def hil_car(*arguments):
    command = [sys.executable, "-m", "obd_client", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, how=None):
    if how:
        process.send_signal(how)
    output, errors = process.communicate(timeout=DEADLINE_S)
    assert "Traceback" not in errors
    assert SECRET not in output + errors
    return process.returncode, output, errors


def speeds(server, field):
    return [getattr(sample, field) for sample in server.in_order() if getattr(sample, field) is not None]


@pytest.mark.long
def test_a_drive_outlasts_a_silent_adapter_and_leaves_a_log_that_reads_back(server):
    speed_kmh = 71
    with (
        Elm327Emulator(lambda: speed_kmh, answers=lambda: engine_answers(6.5)) as adapter,
        GpsEmulator(lambda: FIX, rate_hz=5) as gps,
        hil_car("drive", server.url(), "--obd", adapter.url, "--gps", gps.url) as client,
    ):
        wait_until(lambda: speeds(server, "fuel_rate_lph"))
        adapter.fault, before = Fault.SILENT, len(speeds(server, "gps_speed_kmh"))
        wait_until(lambda: len(speeds(server, "gps_speed_kmh")) > before + 12)
        speed_kmh, adapter.fault = 90, None
        wait_until(lambda: 90 in speeds(server, "obd_speed_kmh"))
        code, _, errors = finish(client, signal.SIGINT)
    assert code == 0
    assert "gone silent" in errors and "Consumption comes from measured fuel rate" in errors
    assert f"has {len(server.samples)} of {len(server.samples)} samples" in errors
    (log,) = Path("drives").iterdir()
    assert SECRET not in log.read_text()
    assert len(log.read_text().splitlines()) == 1 + len(server.samples)
    assert {sample.obd_speed_kmh for sample in read_log(log, LogOptions()).samples} - {None} == {71, 90}


def test_a_private_cost_model_sends_its_terms_and_no_coefficient_or_fuel(server):
    coefficients = {"a": 2417.31, "b": 66.613, "c": -0.41927, "d": 0.0071593, "k": 1.0731}
    lines = ['kind = "average_speed"', *(f"{key} = {value}" for key, value in coefficients.items())]
    Path("car.toml").write_text("\n".join(lines))
    model = AverageSpeedModel(**coefficients).cost_model()
    with (
        Elm327Emulator(lambda: 71, answers=lambda: engine_answers(6.5)) as adapter,
        hil_car("drive", server.url(), "--obd", adapter.url, "--cost-model", "car.toml") as client,
    ):
        wait_until(lambda: adapter.commands.count("015E") > 2)
        for number, algorithm in enumerate(("newton", "paper")):
            server.send(TermsRequest(round=number, algorithm=algorithm, speed_kmh=64))
            terms = wait_until(lambda number=number: server.received("terms")[number:])[0]
            assert (terms["round"], terms["values"]) == (number, model.terms(algorithm, 64))
        assert finish(client, signal.SIGTERM)[0] == 0
    assert server.received("hello")[0]["private_cost"]
    assert not re.search("fuel|consumption", " ".join(server.raw))
    assert '"fuel_rate_lph":6.5' in next(Path("drives").iterdir()).read_text()
    on_the_wire = re.findall(r"[:\[,](-?\d[\d.e+-]*)", " ".join(server.raw).replace('"t_s":', "t"))
    assert str(terms["values"][0]) in on_the_wire
    for secret in filter(None, [*coefficients.values(), *model.coefficients]):
        assert all(float(number) != pytest.approx(secret, rel=1e-6) for number in on_the_wire)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit the file's size")
def test_a_full_disk_warns_once_and_the_drive_goes_on(server):
    with (
        GpsEmulator(lambda: FIX, rate_hz=20) as gps,
        hil_car("drive", server.url(), "--gps", gps.url, "--log", "lap.jsonl") as client,
    ):
        wait_until(lambda: server.samples)
        resource.prlimit(client.pid, resource.RLIMIT_FSIZE, (100, 100))
        before = len(server.samples)
        wait_until(lambda: len(server.samples) > before + 10)
        code, _, errors = finish(client, signal.SIGTERM)
    assert (code, errors.count("lap.jsonl: cannot be written")) == (0, 1)


def test_a_folder_that_takes_no_log_warns_but_a_bad_name_is_an_error():
    Path("drives").write_text("in the way")
    warnings = []
    with drive_record(None, print, warnings.append) as record:
        record(FIX)
    assert "No log can be kept" in warnings[0]
    with pytest.raises(InputError, match="never overwritten"), drive_record(Path("drives"), print, print):
        pass


def test_two_drives_in_the_same_second_get_a_log_each(tmp_path):
    first = new_log_path(tmp_path, datetime(1970, 1, 1))
    first.touch()
    assert new_log_path(tmp_path, datetime(1970, 1, 1)).name == "drive-19700101-000000-2.jsonl"


def short_log():
    with OwnLogWriter(Path("lap.jsonl")) as log:
        for step in range(5):
            log.write(Sample(100 + step / 4, obd_speed_kmh=50 + step))
    return "lap.jsonl"


def test_play_sends_each_sample_no_sooner_than_it_is_due_and_ends(server):
    with hil_car("play", short_log(), server.url()) as client:
        assert finish(client)[0] == 0
    assert speeds(server, "obd_speed_kmh") == [50, 51, 52, 53, 54]
    assert server.received("hello")[0]["played"]
    assert [b.t_s - a.t_s for a, b in pairwise(server.in_order())] == pytest.approx([0.25] * 4)
    assert all(message["sent_s"] >= message["samples"][-1]["t_s"] for message in server.received("samples"))


def test_an_unknown_secret_ends_the_client_in_plain_words(server):
    with hil_car("play", short_log(), server.url(secret=f"{SECRET}-old")) as client:
        code, _, errors = finish(client)
    assert code == 2
    assert "does not know this car's secret" in errors


def test_check_gives_the_speed_as_json_and_fails_when_the_car_does_not_answer():
    with Elm327Emulator(lambda: 43, answers=lambda: engine_answers(2)) as adapter:
        good = CliRunner().invoke(app, ["check", "--obd", adapter.url, "--json"])
        adapter.fault = Fault.IGNITION_OFF
        bad = CliRunner().invoke(app, ["check", "--obd", adapter.url])
    assert (good.exit_code, json.loads(good.stdout)["speed_kmh"]) == (0, 43)
    assert json.loads(good.stdout)["consumption_source"] == "fuel_rate"
    assert bad.exit_code == 1
    assert "ignition" in bad.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("drive URL", "nothing to read"),
        ("drive URL --gps phone", "needs no client"),
        ("drive URL --obd 127.0.0.1:PORT", "needs socket://"),
        ("drive URL --obd socket://127.0.0.1", "port is missing"),
        ("drive URL --gps tcp://127.0.0.1:PORT", "--gps names no usable port"),
        ("drive URL --gps gpsd://127.0.0.1:port", "gpsd://HOST:PORT"),
        ("drive URL --obd absent --gps absent", "same port"),
        ("drive URL --gps absent --cost-model absent.toml", "absent.toml: cannot be read"),
        ("drive URL --gps absent --log absent/lap.jsonl", "cannot be created"),
        ("play URL lap.csv", "UPLINK_URL does not have the form"),
        ("play absent.csv URL", "absent.csv"),
        ("check URL", "unexpected extra argument"),
        ("URL", "No such command"),
    ],
)
def test_bad_input_is_explained_without_the_secret(server, arguments, words):
    arguments = arguments.replace("PORT", str(server.port)).replace("URL", server.url())
    result = CliRunner().invoke(app, arguments.split())
    assert isinstance(result.exception, InputError) or result.exit_code == 2
    said = f"{result.exception} {result.output}"
    assert words in said
    assert SECRET not in said
    assert not Path("drives").exists()


def test_the_client_imports_nothing_of_the_server_and_python_obd_in_one_place():
    importers = {}
    for path in Path(obd_client.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in (
                    [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                ):
                    importers.setdefault(name.partition(".")[0], set()).add(path.name)
    server_side = {"numpy", "scipy", "fastapi", "libsumo", "traci", "sumolib", "hil_server", "sumo_net"}
    assert not server_side & set(importers)
    assert importers["obd"] == {"obd_replies.py"}

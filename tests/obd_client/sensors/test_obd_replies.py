import json
from itertools import cycle
from pathlib import Path
from types import SimpleNamespace

import obd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obd_client.emulation.elm_chip import AdapterTraits, ElmChip
from obd_client.sensors.battery import BatteryMeter
from obd_client.sensors.fuel_gauge import FuelGauge
from obd_client.sensors.obd_replies import ReplyParser
from obd_client.sensors.obd_requests import CLASSIC, ON_UDS, Pid, request_for
from tests.obd_client.recorded_cars import is_right, misread, recorded_cars, recorded_replies

CASES = json.loads(Path(__file__).with_name("reply_cases.json").read_text())


def speed_kmh(raw, parser=None):
    return (parser or ReplyParser()).parse(raw).values.get(Pid.SPEED)


def gauged(gauge, reply_to, turns=60):
    """The readings of a car at 60 km/h."""
    parser, readings = ReplyParser(), []
    for _ in range(turns):
        if (pid := gauge.wanted()) is not None:
            reply = parser.parse(reply_to(pid))
            readings += filter(None, [gauge.take(pid, reply.values.get(pid), reply.battery_v, 60)])
    return readings


def test_every_reply_recorded_from_a_real_car_gives_the_value_that_obdb_reads(shared):
    rows = recorded_replies(shared)
    assert len(rows) > 3600
    assert misread(rows, lambda replies: [ReplyParser().parse(raw.encode()).values for raw in replies]) == []


def test_every_recorded_car_gets_its_consumption_from_the_right_source(shared):
    wrong = []
    for name, replies, source in recorded_cars(recorded_replies(shared)):
        turns = {pid: cycle(given) for pid, given in replies.items()}
        if not is_right(gauged(FuelGauge(), lambda pid: next(turns[pid]).encode()), source):  # noqa: B023
            wrong.append((name, source))
    assert wrong == []


def test_a_hybrid_that_passed_for_electric_gives_its_fuel_once_its_engine_runs():
    answers = {0x9D: bytes(4), 0x9A: bytes.fromhex("0E005A0001F4")}
    chip, gauge = ElmChip(lambda: 60, AdapterTraits(), lambda: answers), FuelGauge()
    for fuel, source in (("00000000", "battery"), ("004B004B", "fuel_rate")):
        answers[0x9D] = bytes.fromhex(fuel)
        readings = gauged(gauge, lambda pid: chip.answer(request_for(pid, CLASSIC)))
        assert {reading["consumption_source"] for reading in readings[5:]} == {source}


@pytest.mark.parametrize("maker_s_sign", [1, -1])
@pytest.mark.parametrize("case", CASES["batteries"], ids=lambda case: case["name"])
def test_a_battery_s_power_is_positive_while_it_discharges_and_withheld_until_that_is_known(
    case, maker_s_sign
):
    meter = BatteryMeter()
    powers_kw = [meter.power_kw(volts, maker_s_sign * amps, kmh) for volts, amps, kmh in case["readings"]]
    assert powers_kw == pytest.approx(case["powers_kw"])


@given(st.sampled_from([Pid.SPEED, Pid.AIR_FLOW, Pid.FUEL_VOLUME_RATE]), st.integers(0, 0xFEFF))
def test_the_table_agrees_with_python_obd(pid, word):
    data = bytes([0x41, pid]) + word.to_bytes(2)[: 1 if pid is Pid.SPEED else 2]
    theirs = obd.commands[1][pid].decode([SimpleNamespace(data=data)]).magnitude
    assert ReplyParser().parse(data.hex().encode()).values[pid] == pytest.approx(theirs)


@pytest.mark.parametrize("case", CASES["replies"], ids=lambda case: case["name"])
def test_each_reply_gives_its_value_or_none(case):
    values = ReplyParser().parse(case["reply"].encode("latin-1")).values
    assert values.get(int(case["request"][-2:], 16)) == pytest.approx(case["value"])


@pytest.mark.parametrize("service", [CLASSIC, ON_UDS])
@pytest.mark.parametrize("case", CASES["cars"], ids=lambda case: case["name"])
def test_each_car_s_consumption_comes_from_its_best_source(case, service):
    answers = {int(pid, 16): data and bytes.fromhex(data) for pid, data in case["answers"].items()}
    chip = ElmChip(lambda: 60, AdapterTraits(only_uds=service == ON_UDS), lambda: answers)
    chip.answer("ATTP6")
    gauge = FuelGauge()
    readings = gauged(gauge, lambda pid: chip.answer(request_for(pid, service)))
    assert bool(readings) == bool(case["sample"])
    assert readings or gauge.has_tried_all
    assert all(reading == pytest.approx(case["sample"], abs=1e-3) for reading in readings)


@pytest.mark.parametrize(
    "frame", [case["reply"] for case in CASES["replies"] if case["value"] == 60 and "\r" not in case["reply"]]
)
def test_a_frame_cut_anywhere_never_gives_another_speed(frame):
    assert {speed_kmh(frame[:length].encode()) for length in range(len(frame))} <= {None, 60}


def test_a_checksum_does_not_stand_in_for_a_lost_speed_byte():
    parser = ReplyParser()
    assert [speed_kmh(raw, parser) for raw in (b"486B10410D3C4D", b"486B10410D4D")] == [60, None]


def test_an_adapter_that_shows_no_checksums_gives_every_speed():
    parser = ReplyParser()
    assert [speed_kmh(b"486B10410D%02X" % kmh, parser) for kmh in range(255)] == list(range(255))


PIECES = b"7E8 18DAF110 486B10 80F110 83F1 03 07 10 21 41 62F4 43 0D 9A 0 00 008 0: 1:".split()


@given(st.lists(st.sampled_from([*PIECES, b"\r"])))
def test_only_a_reply_with_the_speed_header_gives_a_speed(pieces):
    raw = b"".join(pieces)
    assert speed_kmh(raw) is None or b"410D" in raw or b"62F40D" in raw


@given(st.binary())
def test_what_is_quoted_from_noise_is_printable(raw):
    assert ReplyParser().parse(raw).text.isprintable()

import io

import pytest
from rich.console import Console

from obd_client.commands.status_line import StatusLine, status_text
from obd_client.messages import Display
from obd_client.sample import Sample
from obd_client.sensors.sensor import Trouble
from obd_client.uplink.connection import LinkStatus

ADVICE = Display(server_s=0, ttl_s=2, name="car", state="advising", advice_kmh=55, limited_by="bend")
READINGS = {"OBD": Sample(10, obd_speed_kmh=61), "GPS": Trouble("no fix", "Give it a view of the sky.")}


def test_the_line_holds_the_advice_each_sensor_and_the_link():
    link = LinkStatus(connected=True, round_trip_s=0.062, display=ADVICE)
    assert status_text(READINGS, link, 10) == "ADVICE 55 km/h (bend) | OBD 61 km/h | GPS no fix | link 62 ms"


def test_the_line_tells_the_number_that_follows_a_bend():
    link = LinkStatus(connected=True, display=ADVICE.model_copy(update={"next_kmh": 70.5}))
    assert status_text({}, link, 10).startswith("ADVICE 55 km/h (then 70)")


def test_no_old_number_stays_on_the_line():
    link = LinkStatus(trouble=Trouble("down", ""), unacknowledged=300)
    assert status_text(READINGS, link, 20) == "no advice | OBD 10 s old | GPS no fix | link down, 300 queued"


def test_the_line_says_why_there_is_no_advice_and_why_fixes_are_rejected():
    why = {"withheld": "speed_unit", "fix_problem": "accuracy 53 m\x1b is worse than 50 m"}
    link = LinkStatus(connected=True, display=Display(server_s=0, ttl_s=2, name="car", state="lost", **why))
    assert status_text({}, link, 10) == (
        "car lost (speed unit) | link up | Fixes rejected: accuracy 53 m\\x1b is worse than 50 m"
    )


def test_faults_and_warnings_are_spelled_out_once():
    output = io.StringIO()
    with StatusLine(Console(file=output, force_terminal=False)) as line:
        for readings in (READINGS, READINGS, {"GPS": Sample(10)}, {"GPS": Sample(10)}):
            line.show(readings, LinkStatus(), 10)
            line.warn("[/full] disk")
    assert output.getvalue().splitlines() == [
        "GPS: Give it a view of the sky.",
        "no advice | OBD 61 km/h | GPS no fix | link connecting",
        "Warning: [/full] disk",
        "GPS: working.",
    ]


def line_of(red_flag=False, **keys):
    display = ADVICE.model_copy(update={"limited_by": None, **keys})
    return status_text({}, LinkStatus(connected=True, display=display, red_flag=red_flag), 10).removesuffix(
        " | link up"
    )


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ({"cue": "lift", "held_by": "bend", "sign": "bend_left"}, "ADVICE 55 km/h, LIFT OFF (left bend)"),
        ({"advice_kmh": 96.56, "cue": "new", "held_by": "limit"}, "ADVICE 96 km/h (limit)"),
        ({"gap_m": 80}, "ADVICE 55 km/h"),
        ({"gap_m": 9, "gap_warning": True}, "ADVICE 55 km/h | virtual car close 9 m"),
        (
            {"gap_m": 80, "leader_real": True, "held_by": "real_car"},
            "ADVICE 55 km/h (REAL CAR) | REAL CAR 80 m",
        ),
        ({"gap_m": 9, "leader_real": True, "gap_warning": True}, "REAL CAR CLOSE 9 m | ADVICE 55 km/h"),
        (
            {"state": "advice_off", "hazard": "stopped", "hazard_m": 120},
            "REAL CAR STOPPED 120 m | advice off",
        ),
        ({"state": "advice_off", "signal": "red", "signal_m": 60}, "advice off | virtual red light 60 m"),
        ({"red_flag": True}, "RED FLAG: slow down and stop safely"),
    ],
)
def test_the_line_shows_the_servers_cue_and_warnings(keys, line):
    assert line_of(**keys) == line


@pytest.mark.parametrize("terminal", [False, True])
def test_a_red_flag_is_shown_at_once_without_a_link_and_rings_a_terminal_once(terminal):
    output = io.StringIO()
    with StatusLine(Console(file=output, force_terminal=terminal, _environ={})) as line:
        for red_flag in (False, True, True, False):
            line.show({}, LinkStatus(red_flag=red_flag), 10)
    before, _, after = output.getvalue().partition("RED FLAG: slow down and stop safely")
    assert "no advice" in before
    assert "Red flag lifted." in after
    assert output.getvalue().count("\a") == terminal

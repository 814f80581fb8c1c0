"""Whatever number a phone could be showing is safe for where the car truly is."""

import pytest

from hil_server.core import real_car
from hil_server.live.clock import AppClock
from hil_server.tracking import tracker
from hil_server.tracking.cross_check import CrossCheck
from hil_server.tracking.roadside import Roadside
from hil_server.tracking.sensors import Sensors
from hil_server.tracking.trail import Trail
from tests.hil_server.safety.loop import (
    DETOURS,
    GPS_FAULTS,
    LINK_FAULTS,
    OBD_FAULTS,
    WAYS_IN,
    Plan,
    availability,
    drive,
)

SECONDS = 80


def test_on_a_healthy_link_every_way_in_has_a_safe_and_useful_number():
    outcomes = [
        drive(Plan(seed, way_in, roams=seed in (0, 4), seconds=SECONDS))
        for seed, way_in in enumerate(WAYS_IN)
    ]
    assert [outcome.breaches for outcome in outcomes] == [[]] * len(WAYS_IN)
    assert availability(outcomes, from_s=25) >= 0.95  # In so short a drive the start would dominate.
    assert min(outcome.share_of_safe for outcome in outcomes) > 0.35  # Walking pace would be safe too.


@pytest.mark.parametrize("seed", range(12))
def test_no_fault_makes_a_number_unsafe(seed):
    sensor_fault = (OBD_FAULTS + GPS_FAULTS + (None,) * 4)[seed]
    link_fault, detour = LINK_FAULTS[(seed + 1) % len(LINK_FAULTS)], (*DETOURS, None)[seed % 4]
    outcome = drive(Plan(seed, WAYS_IN[seed % 10], seed % 5 == 3, link_fault, sensor_fault, detour, SECONDS))
    assert (outcome.breaches, outcome.numbers > 50) == ([], True)


def never(*_, **__):
    return False


GUARDS = {
    "margins": (Plan(0, "page"), (real_car, "ADVICE_LIFETIME_S", 0.0), (tracker, "PLACE_SDS", 0.0)),
    "queued uploads": (Plan(2, "torque", link_fault="first_queue"), (AppClock, "in_doubt", False)),
    "pause": (Plan(38, "hil-car", link_fault="server_pause"), (Sensors, "interrupt", never)),
    "frozen receiver": (
        Plan(0, "hil-car", sensor_fault="frozen"),
        (CrossCheck, "_is_frozen", never),
        (CrossCheck, "undecided", never),
    ),
    "pit lane": (Plan(0, "hil-car", detour="pit"), (Roadside, "reach_m", lambda *_: 1000)),
    "wrong way": (
        Plan(0, "page", detour="wrong_way"),
        (Trail, "seems_backwards", never),
        (Trail, "is_backwards", never),
    ),
}


@pytest.mark.parametrize("guard", GUARDS)
def test_the_loop_finds_unsafe_numbers_when_a_guard_is_removed(guard, monkeypatch):
    plan, *removals = GUARDS[guard]
    assert drive(plan._replace(seconds=SECONDS)).breaches == []
    for removal in removals:
        monkeypatch.setattr(*removal)
    assert len(drive(plan._replace(seconds=SECONDS)).breaches) > 10

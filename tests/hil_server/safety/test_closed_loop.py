"""Whatever number a phone could be showing is safe for where the car truly is."""

import pytest

from hil_server.core.guidance.junctions import JunctionsAhead
from hil_server.core.guidance.road_bound import Place
from hil_server.core.guidance.shown import ShownCue
from hil_server.core.real_car import RealCar
from hil_server.core.real_traffic import Presence, RealCarsAhead
from hil_server.live.clock import AppClock
from hil_server.tracking.cross_check import CrossCheck
from hil_server.tracking.roadside import Roadside
from hil_server.tracking.sensors import Sensors
from hil_server.tracking.trail import Trail
from sumo_net.from_drive.sparse import BEND_MARGIN
from tests.hil_server.safety.loop import (
    DETOURS,
    GPS_FAULTS,
    LINK_FAULTS,
    OBD_FAULTS,
    ROADS,
    WAYS_IN,
    Plan,
    availability,
    changes_a_minute,
    drive,
)

SECONDS = 80


def test_on_a_healthy_link_each_road_and_advisor_has_a_safe_calm_and_useful_number():
    plans = [
        Plan(0, "hil-car", "town", advisor="eco"),
        Plan(1, "page", "logged", advisor="eco"),
        Plan(2, "torque", "circuit", advisor="wild", ahead="stopped"),
    ]
    outcomes = [drive(plan._replace(seconds=SECONDS)) for plan in plans]
    assert [outcome.breaches for outcome in outcomes] == [[]] * len(plans)
    assert (availability(outcomes, from_s=25) >= 0.95, changes_a_minute(outcomes) <= 10) == (True, True)
    # Walking pace would be safe too.
    assert (outcomes[0].share_of_safe > 0.5, outcomes[1].share_of_safe > 0.5 * (1 - BEND_MARGIN)) == (
        True,
        True,
    )


@pytest.mark.long
def test_on_a_healthy_link_every_way_in_has_a_safe_number():
    outcomes = [
        drive(Plan(seed, way_in, ROADS[seed % 7], seconds=SECONDS)) for seed, way_in in enumerate(WAYS_IN)
    ]
    assert [outcome.breaches for outcome in outcomes] == [[]] * len(WAYS_IN)
    assert availability(outcomes, from_s=25) >= 0.95  # In so short a drive the start would dominate.


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_no_fault_makes_a_number_unsafe(seed):
    sensor_fault = (OBD_FAULTS + GPS_FAULTS + (None,) * 4)[seed]
    link_fault, detour = LINK_FAULTS[(seed + 1) % len(LINK_FAULTS)], (*DETOURS, None)[seed % 4]
    seconds = SECONDS + 60 * (link_fault == "first_queue")  # There is no number until the queue has drained.
    plan = Plan.drawn(seed, seconds)._replace(link_fault=link_fault, sensor_fault=sensor_fault, detour=detour)
    outcome = drive(plan)
    assert (outcome.breaches, outcome.numbers > 50) == ([], True)


def never(*_, **__):
    return False


def nothing(*_, **__):
    return []


# For each guard: a drive that needs it, what the oracle then finds, and how the guard is removed.
GUARDS = {
    "margins": (
        Plan(0, "page"),
        "too fast",
        (RealCar, "_place", lambda _, car, t_s: Place(car.along_m, 0, 0, 0)),
    ),
    "queued uploads": (
        Plan(2, "torque", link_fault="first_queue"),
        "too fast",
        (AppClock, "in_doubt", False),
    ),
    "pause": (Plan(8, "hil-car", link_fault="server_pause"), "too fast", (Sensors, "interrupt", never)),
    "frozen receiver": (
        Plan(0, "hil-car", sensor_fault="frozen"),
        "too fast",
        (CrossCheck, "_is_frozen", never),
        (CrossCheck, "undecided", never),
    ),
    "pit lane": (Plan(0, "hil-car", detour="pit"), "in the pits", (Roadside, "reach_m", lambda *_: 1000)),
    "wrong way": (
        Plan(0, "page", detour="wrong_way"),
        "wrong way",
        (Trail, "seems_backwards", never),
        (Trail, "is_backwards", never),
    ),
    "road end": (Plan(0, "page", "open"), "too fast", (JunctionsAhead, "stops", nothing)),
    "junction": (
        Plan(11, "page", "town"),
        "Faster at a junction",
        (JunctionsAhead, "next_wait", lambda *_, **__: None),
    ),
    "gap": (Plan(4, "page", ahead="stopped"), "too close", (RealCarsAhead, "find", nothing)),
    "silence": (
        Plan(0, "page", ahead="silent"),
        "no warning",
        (Presence, "miss", Presence.__init__),
    ),
    "cue": (Plan(0, "page"), "no Slower", (ShownCue, "update", lambda *_: "hold")),
}


@pytest.mark.long
@pytest.mark.parametrize("guard", GUARDS)
def test_the_loop_finds_unsafe_numbers_when_a_guard_is_removed(guard, monkeypatch):
    plan, why, *removals = GUARDS[guard]
    assert drive(plan._replace(seconds=SECONDS)).breaches == []
    for removal in removals:
        monkeypatch.setattr(*removal)
    assert [breach.why for breach in drive(plan._replace(seconds=SECONDS)).breaches].count(why) > 10

"""A seeded drive on a simulated clock: true car, sensors, link, intake, session with SUMO, display, driver.

For a long run: `python -m tests.hil_server.safety.loop DRIVES [FIRST_SEED [SECONDS]]`.
"""

import math
import random
import sys
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from hil_server.core.inputs import Pause
from hil_server.core.session import Session
from hil_server.live.car_link import CarLink
from hil_server.live.ticks import run_tick
from tests.hil_server.safety.devices import UTC_S, App, Link, Sensors, Socket
from tests.hil_server.safety.driver import STEP_S, CarAhead, Driver
from tests.hil_server.safety.oracle import judge
from tests.hil_server.safety.world import WORLDS
from tests.sessions import setup_of

WITH_OBD = ("hil-car", "hil-car 10 Hz", "page with adapter", "hil-car and page", "torque")
WAYS_IN = (*WITH_OBD, "page", "osmand", "osmand json", "osmand wrong unit", "positions only")
LINK_FAULTS = ("3g", "dead_spots", "first_queue", "clock_wrong", "clock_set", "server_pause")
GPS_FAULTS = ("outage", "cell_towers", "wild_fixes")
# One witness alone cannot be found out.
OBD_FAULTS = ("frozen", "lag", "obd_silent", "obd_stuck", "obd_zero")
DETOURS = ("stop", "pit", "wrong_way")
ROADS = ("town", "circuit", "logged", "circuit", "town", "open", "circuit")
ADVISORS = ("newton", "eco", "wild")
TROUBLES = ("stopped", "silent", "wrong_way")  # Of a second real car.


class Plan(NamedTuple):
    seed: int
    way_in: str
    road: str = "circuit"
    link_fault: str | None = None
    sensor_fault: str | None = None
    detour: str | None = None
    seconds: int = 120
    advisor: str = "newton"
    ahead: str | None = None

    @property
    def healthy(self):
        return not (self.link_fault or self.sensor_fault or self.detour in ("pit", "wrong_way"))

    @classmethod
    def drawn(cls, seed, seconds=120):
        """Ways in and roads take turns. A third of the drives are healthy, and a third have a car ahead."""
        chance, way_in, road = random.Random(f"plan {seed}"), WAYS_IN[seed % 10], ROADS[seed % 7]
        ahead = chance.choice([*TROUBLES, *[None] * 5]) if road != "open" else None
        if road == "town" and ahead == "wrong_way":  # On a two-way street, that is the other lane.
            ahead = "stopped"
        plan = cls(seed, way_in, road, seconds=seconds, advisor=chance.choice(ADVISORS), ahead=ahead)
        if seed // 10 % 3 == 0:
            return plan._replace(detour=chance.choice([None, "stop"]))
        kinds = (
            LINK_FAULTS,
            GPS_FAULTS + OBD_FAULTS * (way_in in WITH_OBD),
            DETOURS[: 2 if road == "open" else 3],
        )
        link_fault, sensor_fault, detour = (chance.choice([*kind, None, None]) for kind in kinds)
        return plan._replace(link_fault=link_fault, sensor_fault=sensor_fault, detour=detour)


class Wild:
    """An advisor that jumps between any speeds, in spells of a few rounds, and now and then has none."""

    def __init__(self, seed):
        self._chance, self._kmh = random.Random(f"wild {seed}"), 250.0

    def advise(self, traffic):
        if self._chance.random() < 0.4:
            self._kmh = self._chance.choice([0, 250, 250, self._chance.uniform(0, 130)])
        return np.full(len(traffic.number), math.nan if self._chance.random() < 0.01 else self._kmh)


def _dead_spots(plan, chance):
    if plan.link_fault == "first_queue":
        return [(-math.inf, 0.0)]
    longest_s = {"3g": 10, "dead_spots": 30}.get(plan.link_fault)
    starts_s = [start_s + chance.uniform(0, 20) for start_s in range(15, plan.seconds, 60) if longest_s]
    return [(start_s, start_s + chance.uniform(1, longest_s)) for start_s in starts_s]


def _devices(plan, chance, sensors, link):
    """Also the time between fixes."""
    offset_s = chance.choice([-1, 1]) * 10 ** chance.uniform(0, 4) * (plan.link_fault == "clock_wrong")
    set_s = chance.uniform(20, plan.seconds - 30) if plan.link_fault == "clock_set" else math.inf
    set_by_s = chance.choice([-1, 1]) * 10 ** chance.uniform(0, 3)
    from_s = -chance.uniform(5, 40) if plan.link_fault == "first_queue" else 0.0

    def clock(t_s):
        return UTC_S + t_s + offset_s + set_by_s * (t_s >= set_s)

    def socket(source, *readings):
        return Socket(source, readings, clock, link(), from_s)

    obd, fix = (chance.choice([0.2, 0.5, 1]), sensors.obd), (1, sensors.fix)
    sockets = {
        "hil-car": [("client", obd, fix)],
        "hil-car 10 Hz": [("client", obd, (0.1, sensors.fix))],
        "page with adapter": [("phone", obd, fix)],
        "hil-car and page": [("client", obd), ("phone", fix)],
        "page": [("phone", fix)],
    }
    if plan.way_in in sockets:
        return [socket(*parts) for parts in sockets[plan.way_in]], 1
    form, sensor = {
        "torque": ("torque", sensors.both),
        "osmand": ("query", sensors.fix),
        "osmand json": ("json", sensors.fix),
        "osmand wrong unit": ("wrong_unit", sensors.fix),
        "positions only": ("query", sensors.position),
    }[plan.way_in]
    interval_s = chance.choice([1, 1, 2, 5])
    return [App(form, (interval_s, sensor), clock, link(), from_s, chance.uniform(0.2, 0.9))], interval_s


def drive(plan):
    chance = random.Random(f"drive {plan.seed}")
    world = WORLDS[plan.road](plan.seed // 5)
    gps_sd_m = chance.uniform(1, 6)
    # A pit lane that is within the receiver's error of the track cannot be told from it.
    driver = Driver(world, chance, plan.seconds, plan.detour, pit_m=12 + 5 * gps_sd_m)
    sensors = Sensors(world, driver, chance, gps_sd_m, plan.sensor_fault, plan.seconds)
    dead_spots, one_way_s = _dead_spots(plan, chance), 0.1 if plan.link_fault == "3g" else 0.03
    devices, interval_s = _devices(plan, chance, sensors, lambda: Link(chance, one_way_s, dead_spots))
    pause_s = chance.uniform(20, plan.seconds - 40) if plan.link_fault == "server_pause" else math.inf
    awake_s, lost_s = pause_s + chance.uniform(2, 25), 0.0
    keys = {"advice": {"algorithm": "eco"}} if plan.advisor == "eco" else {}
    keys |= (
        {} if plan.road == "town" else {"fleet": {"vehicles": chance.choice([2, 2, 4]) - (not plan.ahead)}}
    )
    links, ahead = [(CarLink("car1"), devices, math.inf)], None
    if plan.ahead:
        ahead = CarAhead(world, chance, plan.seconds, plan.ahead, driver.history[0].along_m)
        its_sensors = Sensors(world, ahead, chance, chance.uniform(1, 6), None, plan.seconds)
        its_plan = Plan(plan.seed, chance.choice(["hil-car", "page"]))
        its_devices, _ = _devices(its_plan, chance, its_sensors, lambda: Link(chance, 0.1, []))
        links.append((CarLink("car2"), its_devices, ahead.silent_s))
    setup = setup_of(world.map, cars=[{"id": link.id} for link, *_ in links], **keys)
    downlink, displays, seen, under_way, on_screen = (
        Link(chance, one_way_s, dead_spots),
        [],
        [],
        deque(),
        None,
    )
    with Session(setup, advisor=Wild(plan.seed) if plan.advisor == "wild" else None) as session:
        for step in range(round(plan.seconds / STEP_S)):
            t_s = step * STEP_S
            # After a sleep the network comes back later than the program.
            runs, hears = (not pause_s <= t_s < awake_s + later_s for later_s in (0, 1.5))
            arrived = [
                item
                for link, devices, silent_s in links
                for device in devices
                for item in device.deliver(link.intake, t_s, hears and t_s < silent_s)
            ]
            if runs:
                tick = run_tick(
                    session, setup.scenario, [Pause(lost_s=lost_s)] * bool(lost_s) + arrived, t_s, False
                )
                displays.append(links[0][0].display("running", tick.frame.cars[0], t_s))
                under_way.append((downlink.arrival_s(t_s), displays[-1]))
            lost_s = 0.0 if runs else lost_s + STEP_S
            while under_way and under_way[0][0] <= t_s:
                on_screen = under_way.popleft()[1]
            seen.append(on_screen if on_screen and t_s < on_screen.server_s + on_screen.ttl_s else None)
            shown_kmh = seen[-1] and ((plan.seed % 2 and seen[-1].next_kmh) or seen[-1].advice_kmh)
            driver.step(t_s, shown_kmh, ahead and ahead.history[-1])
            if ahead:
                ahead.step(t_s, driver.history[-1])
    return judge(plan, world, driver, ahead, displays, seen, interval_s, sensors)


def availability(outcomes, from_s=0):
    return np.mean(
        [seen == "number" for outcome in outcomes for seen in outcome.on_screen[round(from_s / STEP_S) :]]
    )


def changes_a_minute(outcomes):
    return 60 * sum(outcome.changes for outcome in outcomes) / sum(o.plan.seconds for o in outcomes)


def _summary(outcomes):
    numbers, breaches = sum(o.numbers for o in outcomes), [b for o in outcomes for b in o.breaches]
    lines = [
        f"{len(outcomes)} drives, {sum(o.plan.seconds for o in outcomes) / 3600:.1f} h, {numbers:,} numbers",
        f"{len(breaches)} unsafe in {sum(bool(o.breaches) for o in outcomes)} drives "
        f"{dict(Counter(b.why for b in breaches))}",
        f"too high only for a free turn: {sum(len(o.excused_kmh) for o in outcomes) / numbers:.1%}, "
        f"by up to {max((kmh for o in outcomes for kmh in o.excused_kmh), default=0):.0f} km/h",
    ]
    for name, healthy in (("healthy", True), ("with faults", False)):
        if some := [o for o in outcomes if o.plan.healthy == healthy]:
            steady = [o for o in some if o.plan.advisor != "wild"] or some  # A wild one withholds its advice.
            reasons = dict(Counter(seen for o in steady for seen in o.on_screen).most_common(6))
            lines.append(
                f"{name}: a number for {availability(steady):.1%}, "
                f"{changes_a_minute(some):.1f} changes a minute "
                f"(at most {max(changes_a_minute([o]) for o in some):.1f}) {reasons}"
            )
    return "\n  ".join(lines)


def main(drives, first_seed=0, seconds=300):
    outcomes = []
    for seed in range(first_seed, first_seed + drives):
        outcomes.append(outcome := drive(Plan.drawn(seed, seconds)))
        for why in {breach.why for breach in outcome.breaches}:
            found = [breach for breach in outcome.breaches if breach.why == why]
            worst = max(found, key=lambda breach: breach.over_kmh)
            print(f"{tuple(outcome.plan)}: {len(found)} from {found[0].t_s} s, worst {worst}", flush=True)
    for road in (*WORLDS, "all"):
        if these := [outcome for outcome in outcomes if road in (outcome.plan.road, "all")]:
            print(f"{road}: {_summary(these)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

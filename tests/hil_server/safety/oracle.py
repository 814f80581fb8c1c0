"""Judges what was shown by where the cars truly were. It shares no code with the product."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tests.hil_server.safety.driver import CAR_M, STEP_S
from tests.hil_server.safety.world import CELL_M

TOLERANCE_KMH = 1.0
SIGN_M = (
    20.0  # How far a car has to go the wrong way, or along a street it has turned into, for that to show.
)
CUE_TOLERANCE_KMH = 10.0
REACTION_S, BRAKING_MPS2, HARD_BRAKING_MPS2 = 1.5, 3.0, 8.0
NEXT_WITHIN_M = 75.0  # The number that is told for after a bend has to be safe this soon.
HAZARD_WITHIN_M, HAZARD_AFTER_S = 200.0, 6.0


class Breach(NamedTuple):
    t_s: float
    shown_kmh: float
    why: str
    over_kmh: float


@dataclass
class Outcome:
    plan: tuple
    on_screen: list[str]  # At each step "number", or why there is none.
    changes: int  # Of the number on the screen, with its coming and going.
    numbers: int = 0  # Displays that had one.
    breaches: list[Breach] = field(default_factory=list)
    excused_kmh: list[float] = field(
        default_factory=list
    )  # Too high for a turn that was the driver's choice.
    share_of_safe: float = math.nan  # The median number, as a share of the safe speed or the consensus.


def _seconds_since(happening):
    steps = np.arange(len(happening))
    return (steps - np.maximum.accumulate(np.where(happening, steps, -(10**6)))) * STEP_S


class _Truth:
    """A row for each step."""

    def __init__(self, plan, world, driver, ahead, interval_s, sensors):
        along_m, left_m, self.speeds_mps = np.array(driver.history).T
        forwards, roams = self.speeds_mps >= 0, plan.road == "town"
        cells, steps = [world.cell(at_m) for at_m in along_m], np.arange(len(along_m))
        driven_m = np.cumsum(np.abs(self.speeds_mps)) * STEP_S

        def metres_since(happening):
            return driven_m - np.maximum.accumulate(np.where(happening, driven_m, -math.inf))

        # No server can know of a driver's choice before the car has gone some way and fixes have shown it.
        notice_s, sign_m = 3 * interval_s + 3, SIGN_M + 2 * sensors.sd_m
        turned, reversed_ = (
            _seconds_since(metres_since(chose) < sign_m) < interval_s + 3.5
            for chose in (world.turning[cells], ~forwards & roams)
        )
        # Only fixes can show that a car goes backwards or aside.
        blind = np.array([sensors.is_blind(step * STEP_S) for step in steps])
        unshown = forwards | (steps == 0) | blind
        self.wrong_way = (_seconds_since(metres_since(unshown) < sign_m) > notice_s) & (not roams)
        clear = (left_m == -driver.pit_m) & ~blind
        for step in np.flatnonzero(clear):  # Of every stretch of the way, and not only of its own.
            clear[step] = world.distance_m(*world.pose(along_m[step], left_m[step])[:2]) > driver.pit_m - 1
        self.in_pit = _seconds_since(~clear) > notice_s
        on_way = forwards & (left_m == 0) & ~reversed_
        self.road_kmh = world.safe_mps[cells] * 3.6
        self.unexcused_kmh = np.where(on_way, self.road_kmh, math.inf)
        self.safe_kmh = np.where(on_way & ~turned, world.foreseeable_mps[cells] * 3.6, math.inf)
        beyond_mps = sliding_window_view(np.tile(world.foreseeable_mps, 2), round(NEXT_WITHIN_M / CELL_M))
        self.beyond_kmh = np.where(on_way & ~turned, beyond_mps[cells].max(axis=1) * 3.6, math.inf)
        self.waiting = world.waiting[cells] & on_way & ~turned
        self.following_kmh, self.hazard = np.full(len(cells), math.inf), np.zeros(len(cells), bool)
        if ahead:
            its_m, _, its_mps = np.array(ahead.history).T
            turns = np.cumsum(np.tile(world.turning, 3))
            apart = np.minimum((its_m - along_m) / CELL_M, len(world.turning)).astype(int)
            same_way = on_way & ~turned & (turns[cells + apart] == turns[cells])
            room_m = its_m - along_m - CAR_M + np.maximum(its_mps, 0) ** 2 / (2 * HARD_BRAKING_MPS2)
            late_mps = BRAKING_MPS2 * REACTION_S
            following_mps = np.sqrt(late_mps**2 + 2 * BRAKING_MPS2 * np.maximum(room_m, 0)) - late_mps
            # The server first has to hear of it.
            self.following_kmh = np.where(same_way & (steps * STEP_S > 3), following_mps * 3.6, math.inf)
            stands = _seconds_since(its_mps > 0) > HAZARD_AFTER_S
            self.hazard = same_way & stands & (steps * STEP_S > ahead.stops_s) & (room_m < HAZARD_WITHIN_M)


def judge(plan, world, driver, ahead, displays, seen, interval_s, sensors):
    """Any display may be the last to arrive, so each has to be safe for its whole lifetime."""
    truth, shares = _Truth(plan, world, driver, ahead, interval_s, sensors), []
    numbers_kmh = [display and display.advice_kmh for display in seen]
    outcome = Outcome(
        plan,
        [(display.withheld or "number") if display else "link_lost" for display in seen],
        sum(before != after for before, after in pairwise(numbers_kmh)),
    )
    # The cue compares speeds, so it can be no better than the speed that was reported, and as late.
    reports_speed = plan.way_in != "positions only" and not plan.sensor_fault
    lag = round((interval_s + 4) / STEP_S)
    for before, display in pairwise([displays[0], *displays]):
        if (shown_kmh := display.advice_kmh) is None:
            continue
        outcome.numbers += 1
        first = round(display.server_s / STEP_S)
        life = slice(first, first + round(display.ttl_s / STEP_S) + 1)
        over_kmh = float(shown_kmh - truth.safe_kmh[life].min())
        close_kmh = float(shown_kmh - truth.following_kmh[first])
        above_kmh = truth.speeds_mps[max(first - lag, 0) : first + 1].min() * 3.6 - shown_kmh
        too_fast = reports_speed and first > lag and above_kmh > CUE_TOLERANCE_KMH
        brakes = shown_kmh + above_kmh > truth.safe_kmh[first] + CUE_TOLERANCE_KMH
        if over_kmh <= TOLERANCE_KMH < (excused_kmh := shown_kmh - truth.unexcused_kmh[life].min()):
            outcome.excused_kmh.append(excused_kmh)
        shares.append(shown_kmh / min(max(truth.road_kmh[first], 1), 70))
        told_kmh = display.next_kmh or 0
        rose = before.advice_kmh is not None and shown_kmh > before.advice_kmh
        for why, holds, by_kmh in (
            ("too fast", over_kmh > TOLERANCE_KMH, over_kmh),
            ("too close", close_kmh > TOLERANCE_KMH, close_kmh),
            ("told too fast", told_kmh > truth.beyond_kmh[first] + TOLERANCE_KMH, 0),
            ("told too close", told_kmh > truth.following_kmh[first] + TOLERANCE_KMH, 0),
            ("told at a junction", told_kmh and truth.waiting[life].any(), 0),
            ("wrong way", truth.wrong_way[life].any(), 0),
            ("in the pits", truth.in_pit[life].any(), 0),
            ("rises at a junction", rose and truth.waiting[first], 0),
            ("Faster at a junction", display.cue == "faster" and truth.waiting[life].any(), 0),
            ("no Slower", too_fast and display.cue != "slower" and (display.cue != "lift" or brakes), 0),
            ("no warning", truth.hazard[first] and display.hazard is None, 0),
        ):
            if holds:
                outcome.breaches.append(Breach(round(display.server_s, 1), shown_kmh, why, round(by_kmh, 1)))
    outcome.share_of_safe = float(np.median(shares)) if shares else math.nan
    return outcome

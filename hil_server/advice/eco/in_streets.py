"""Coasting towards what lies ahead among streets: red signals, queues, turns, lower limits and slower cars.

Advice can only slow a town's drivers, so it is given where a second is free or cheap.

A car that would wait at a signal loses nothing by arriving as the queue's tail moves off. Before a slow
place, coasting instead of cruising saves the same fuel on each metre, while its cost in time grows from
nothing. The best plan therefore coasts until a metre takes a set time longer than at the cruising speed,
and only then brakes. That time is the one thing that the budget moves. At the same price of a second,
a car also eases off towards the end of speeding up.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from hil_server.advice.advisors.traffic import Traffic
from hil_server.arrays import Floats, Indexes, Mask
from obd_client.cost import GRAVITY_MPS2
from obd_client.eco_terms import DRAG_PER_M, Weights
from obd_client.sample import KMH_PER_MPS

# With no budget a car coasts from 50 km/h down to 46. That adds about so much to a town's travel time, which
# grows with the square of the delay.
DELAY_S_PER_M, DELAY_PCT = 0.006, 0.25
LATE_BRAKING_MPS2 = 4.0  # SUMO's drivers brake by themselves, and no earlier than this takes.
SIGNAL_WITHIN_M = 250.0  # Further off, the cars behind may not be going there.
QUEUED_M, MOVING_OFF_S = 7.5, 1.1  # For each car in a queue.
MARGIN_M, MARGIN_S = 5.0, 0.7
YELLOW_S = 2.5  # A driver this late cannot stop, and slowing would cost a whole red.
DAWDLING_MPS = 1.0  # A driver this little below the last advice is following it.
LEAST_COASTING_MPS2 = 0.1  # Downhill a car would not slow at all, so it brakes a little.
MID_ROUND_MPS, GENTLEST_MPS2 = 0.7, 0.5  # What a car that speeds up gains in half a round, and at least.
FOLLOWING_M, FOLLOWING_S = 2.5, 1.0  # The gap that SUMO's drivers keep.
# In a platoon. At a town's speeds, gentle following would let fewer cars through a green.
PLATOON_FROM_MPS, PLATOON_GAP_S = 15.0, 4.0
ENTERING_ROUNDS = 7  # For so long a new car is left alone, or it would hold up those that wait to enter.
CLOSES_GAP_IN_S, PLATOON_MPS2 = 8.0, (-0.2, 0.5)  # Gentler than this costs over 2 % of a motorway's time.


class _Drivers(NamedTuple):
    speed_mps: Floats
    free_mps: Floats
    coasting_mps2: Floats


class Approaches:
    def __init__(self, time_budget_pct: float, proving_ground: bool) -> None:
        self._proving_ground = proving_ground
        self._newest: deque[int] = deque(maxlen=ENTERING_ROUNDS)  # Numbers are given out in order.
        self._delay_s_per_m = DELAY_S_PER_M * math.sqrt(max(1 + time_budget_pct / DELAY_PCT, 0))

    def in_streets(self, traffic: Traffic, weights: Weights, ahead_m: Floats) -> tuple[Floats, Floats]:
        """Each vehicle's km/h for the next round, and each real car's at the distances `ahead_m`."""
        drivers = _drivers(traffic, weights, traffic.free_speed_kmh, traffic.grade[:, 0])
        own_mps = traffic.allowed_kmh * (drivers.free_mps / traffic.allowed_kmh[:, 0])[:, None]
        everyone, real = np.arange(len(traffic)), np.flatnonzero(traffic.real)

        def ceilings_mps(rows: Indexes, at_m: Floats) -> Floats:
            slowing_mps = self._to_slow_places(traffic, drivers, own_mps, rows, at_m)
            return np.asarray(np.fmin(slowing_mps, self._to_greens(traffic, drivers, rows, at_m)))

        next_mps = ceilings_mps(everyone, drivers.speed_mps[:, None] * traffic.interval_s)[:, 0]
        next_mps = np.fmin(next_mps, self._to_leaders(traffic, drivers))
        next_mps = np.fmin(next_mps, self._easing_off(traffic, drivers, weights, own_mps[:, 0]))
        self._newest.append(int(traffic.number.max(initial=-1)))
        next_mps = np.fmin(next_mps, _in_platoon(traffic, drivers, traffic.number <= self._newest[0]))
        # Braking is left to the driver.
        next_mps = np.maximum(next_mps, drivers.speed_mps - drivers.coasting_mps2 * traffic.interval_s)
        # A ceiling at the limit would also slow those who speed, and that is no saving of eco's.
        speeds_kmh = np.where(next_mps < np.fmax(*own_mps.T[:2]), next_mps, np.nan) * KMH_PER_MPS
        speeds_kmh[real] = np.fmin(speeds_kmh, traffic.allowed_kmh[:, 0])[real]
        if not len(real):
            return speeds_kmh, np.zeros((0, len(ahead_m)))
        stretches = (traffic.ahead_m[real, None] <= ahead_m[:, None]).sum(axis=2) - 1
        plans_mps = np.fmin(own_mps[real[:, None], stretches], ceilings_mps(real, ahead_m[None]))
        return speeds_kmh, plans_mps * KMH_PER_MPS

    def to_signals(
        self, traffic: Traffic, weights: Weights, planned_kmh: Floats, ahead_m: Floats
    ) -> tuple[Floats, Floats]:
        """The same for a route that has its plan. NaN where no signal is in the way."""
        route = traffic.route
        assert route is not None
        drivers = _drivers(
            traffic, weights, planned_kmh, np.interp(traffic.along_m, route.along_m, route.grade)
        )
        at_m = drivers.speed_mps[:, None] * traffic.interval_s
        next_mps = self._to_greens(traffic, drivers, np.arange(len(traffic)), at_m)[:, 0]
        plans_mps = self._to_greens(traffic, drivers, np.flatnonzero(traffic.real), ahead_m[None])
        return next_mps * KMH_PER_MPS, plans_mps * KMH_PER_MPS

    def _coasted_mps(self, cruising_mps: Floats) -> Floats:
        return cruising_mps / (1 + cruising_mps * self._delay_s_per_m)

    def _easing_off(self, traffic: Traffic, drivers: _Drivers, weights: Weights, goal_mps: Floats) -> Floats:
        """Speeding up hard wastes fuel, and gains ever less time as the car nears its goal."""
        if not weights.hard_acceleration or not self._delay_s_per_m:
            return np.full(len(traffic), np.nan)
        # A second is worth here what it saves in coasting.
        price = sum(weights.pushing) * weights.coasting_mps2 / self._delay_s_per_m
        delay_s_per_m = (1 / (drivers.speed_mps + MID_ROUND_MPS) - 1 / goal_mps.clip(min=0.1)).clip(min=0)
        accel_mps2 = np.sqrt(price * delay_s_per_m / weights.hard_acceleration).clip(min=GENTLEST_MPS2)
        eases = (accel_mps2 < traffic.accel_mps2) & (drivers.speed_mps < goal_mps - DAWDLING_MPS)
        return np.where(eases & ~traffic.real, drivers.speed_mps + accel_mps2 * traffic.interval_s, np.nan)

    def _to_leaders(self, traffic: Traffic, drivers: _Drivers) -> Floats:
        """A slower car is a slow place that moves. A real driver's guidance keeps the gap by itself."""
        room_m = (traffic.gap_m - FOLLOWING_M - FOLLOWING_S * drivers.speed_mps).clip(min=0)
        leader_mps, coasted_mps = traffic.leader_speed_kmh / KMH_PER_MPS, self._coasted_mps(drivers.free_mps)
        closing_mps = np.maximum(leader_mps + np.sqrt(2 * drivers.coasting_mps2 * room_m), coasted_mps)
        # Behind a car that is nearly as fast, a ceiling would only stretch the platoon.
        return np.where(~traffic.real & (leader_mps < coasted_mps - DAWDLING_MPS), closing_mps, np.nan)

    def _to_slow_places(
        self, traffic: Traffic, drivers: _Drivers, own_mps: Floats, rows: Indexes, at_m: Floats
    ) -> Floats:
        """The axes are vehicle, distance and stretch."""
        own_mps, starts_m = own_mps[rows, None], traffic.ahead_m[rows, None]
        cruising_mps = np.fmax.accumulate(own_mps, axis=2)
        braking_from_mps = np.maximum(own_mps, self._coasted_mps(cruising_mps))
        left_m = starts_m - at_m[..., None]
        coasting_m = (left_m - (braking_from_mps**2 - own_mps**2) / (2 * LATE_BRAKING_MPS2)).clip(min=0)
        squares = braking_from_mps**2 + 2 * drivers.coasting_mps2[rows, None, None] * coasting_m
        counts = (own_mps < cruising_mps) & (left_m > 0)
        return np.asarray(np.sqrt(np.where(counts, squares, np.inf).min(axis=2)))

    def _to_greens(self, traffic: Traffic, drivers: _Drivers, rows: Indexes, at_m: Floats) -> Floats:
        """Coasts down to the steady speed that meets the queue's tail as it moves off."""
        signal_m, queue = traffic.signal_m[rows], traffic.queue[rows]
        from_s, until_s = traffic.greens_from_s[rows], traffic.greens_until_s[rows]
        arrival_s = (
            signal_m / np.fmax(drivers.free_mps, traffic.allowed_kmh[:, 1] / KMH_PER_MPS)[rows]
        ).clip(min=0.1)
        green = (until_s + YELLOW_S > arrival_s[:, None]).argmax(axis=1)
        green_in_s = from_s[np.arange(len(rows)), green]
        # Of the cars ahead, those nearer the line still get through a green that ends before this one comes.
        queue = np.where(green > 0, queue * (1 - until_s[:, 0] / arrival_s).clip(0, 1), queue)
        waiting = np.where(green_in_s > 0, queue, traffic.standing[rows])
        tail_m = np.where(green_in_s > 0, signal_m - QUEUED_M * queue, traffic.standing_m[rows]) - MARGIN_M
        moves_in_s = green_in_s + MOVING_OFF_S * waiting + MARGIN_S
        steady_mps = tail_m / moves_in_s
        squares = drivers.speed_mps[rows, None] ** 2 - 2 * drivers.coasting_mps2[rows, None] * at_m
        counts = (signal_m < SIGNAL_WITHIN_M) & (tail_m > 0) & (self._proving_ground | ~traffic.real[rows])
        ceilings_mps = np.maximum(steady_mps[:, None], np.sqrt(squares.clip(min=0)))
        return np.where(counts[:, None] & (at_m < signal_m[:, None]), ceilings_mps, np.nan)


def _in_platoon(traffic: Traffic, drivers: _Drivers, settled: Mask) -> Floats:
    """Racing up to the car ahead only to brake behind it gains no time, and sends a wave down the road."""
    speed_mps, (least_mps2, most_mps2) = drivers.speed_mps, PLATOON_MPS2
    room_m = traffic.gap_m - FOLLOWING_M - FOLLOWING_S * speed_mps
    change_mps = traffic.leader_speed_kmh / KMH_PER_MPS + room_m / CLOSES_GAP_IN_S - speed_mps
    change_mps = change_mps.clip(least_mps2 * traffic.interval_s, most_mps2 * traffic.interval_s)
    follows = ~traffic.real & (speed_mps > PLATOON_FROM_MPS) & (traffic.gap_m < PLATOON_GAP_S * speed_mps)
    return np.where(follows & settled, speed_mps + change_mps, np.nan)


def _drivers(traffic: Traffic, weights: Weights, free_kmh: Floats, grade: Floats) -> _Drivers:
    """Coasting on from the speed that a driver has dawdled down to would add each round's dawdling to it."""
    below_kmh = traffic.advice_kmh - traffic.speed_kmh
    follows = (below_kmh > 0) & (below_kmh < DAWDLING_MPS * KMH_PER_MPS) & ~traffic.real
    speeds_mps = np.where(follows, traffic.advice_kmh, traffic.speed_kmh) / KMH_PER_MPS
    coasting_mps2 = weights.coasting_mps2 + DRAG_PER_M * speeds_mps**2 + GRAVITY_MPS2 * np.nan_to_num(grade)
    return _Drivers(speeds_mps, free_kmh / KMH_PER_MPS, coasting_mps2.clip(min=LEAST_COASTING_MPS2))

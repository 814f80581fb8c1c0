"""Keeps the fleet's one plan for a fixed route up to date, and reads each car's speed from it."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from hil_server.advice.advisors.traffic import RouteProfile, Traffic
from hil_server.advice.eco.pace import CRAWL_MPS
from hil_server.advice.eco.profile import Course, Planning, plan_within
from hil_server.arrays import Floats
from obd_client.eco_terms import Weights
from obd_client.sample import KMH_PER_MPS

PLACES, FINEST_M, COARSEST_M = 1500, 2.0, 10.0
FEWEST_PLACES, MOST_PLACES = 8, 20_000
# Work is counted and not timed, so that a replay plans as the live run did. An iteration costs its places
# plus an overhead. The first round may take about 20 ms, and later ones 5.
ITERATION_WORK, FIRST_WORK, LATER_WORK = 2500, 70_000, 16_000
SAME_TIME, SAME_WEIGHTS = 0.002, 0.02  # Smaller changes are not worth a new plan.
LATE_EXIT_M = 8.0  # Before a person speeds up after a bend.
PERSONS_ACCEL_MPS2 = 1.2
PERSONS_BRAKING_MPS2 = 0.45  # Little more than coasting: told to brake, a person does so early and hard.
REJOINING_MPS2 = 0.3  # A car above the plan rolls down to it.


class _Brief(NamedTuple):
    """All that a plan depends on."""

    limits: tuple[float, float, float]  # The operator's two bounds, and the acceleration.
    lap_s: float
    weights: Weights

    def is_like(self, other: "_Brief") -> bool:
        own, others = (np.array(each.weights) / sum(each.weights) for each in (self, other))
        return (
            self.limits == other.limits
            and abs(self.lap_s / other.lap_s - 1) <= SAME_TIME
            and np.abs(own - others).max() <= SAME_WEIGHTS
        )


def course_of(route: RouteProfile, min_kmh: float, max_kmh: float, accel_mps2: float) -> Course:
    step_m = min(max(route.length_m / PLACES, FINEST_M), COARSEST_M)
    stretches = min(max(math.ceil(route.length_m / step_m), FEWEST_PLACES), MOST_PLACES)
    places_m = np.linspace(0, route.length_m, stretches + 1)[: -1 if route.closed else None]
    around = 2 * int(places_m[1] / route.along_m[1] / 2) + 1
    allowed_kmh = scipy.ndimage.minimum_filter1d(
        route.allowed_kmh, around, mode="wrap" if route.closed else "nearest"
    )
    highest_mps = np.interp(places_m, route.along_m, allowed_kmh).clip(max=max_kmh) / KMH_PER_MPS
    return Course(
        float(places_m[1]),
        route.closed,
        highest_mps.clip(min=CRAWL_MPS),
        np.interp(places_m, route.along_m, route.grade),
        min_kmh / KMH_PER_MPS,
        accel_mps2,
        route.braking_mps2,
    )


def by_hand(course: Course) -> Course:
    """As a person can drive it, who is shown a number and a cue."""
    behind = round(LATE_EXIT_M / course.step_m)
    mode = "wrap" if course.closed else "nearest"
    highest_mps = scipy.ndimage.minimum_filter1d(
        course.highest_mps, behind + 1, mode=mode, origin=behind // 2
    )
    return course._replace(
        highest_mps=highest_mps,
        accel_mps2=PERSONS_ACCEL_MPS2,
        braking_mps2=min(PERSONS_BRAKING_MPS2, course.braking_mps2),
        by_hand=True,
    )


class RoutePlan:
    def __init__(self, route: RouteProfile, time_budget_pct: float, for_people: bool) -> None:
        self._route, self._for_people = route, for_people
        self._time_shares = min(1 + time_budget_pct / 100, 1), 1 + time_budget_pct / 100
        self._brief: _Brief | None = None
        self._planning: tuple[Course, Planning] | None = None
        self._finished = False
        self._along_m = self._times_s = self._speeds_kmh = np.zeros(0)

    def renew(self, traffic: Traffic, weights: Weights, lap_s: float, accel_mps2: float) -> None:
        """The old plan holds until a new one is finished. The very first is used while it is being made."""
        brief, first = (
            _Brief((traffic.min_kmh, traffic.max_kmh, accel_mps2), lap_s, weights),
            self._brief is None,
        )
        if self._planning is None:
            if self._brief is not None and brief.is_like(self._brief):
                return
            course, (shortest, longest) = course_of(self._route, *brief.limits), self._time_shares
            self._brief, course = brief, by_hand(course) if self._for_people else course
            self._planning = course, plan_within(course, weights, shortest * lap_s, longest * lap_s)
        course, planning = self._planning
        try:
            for _ in range(
                (FIRST_WORK if first else LATER_WORK) // (ITERATION_WORK + len(course.grade)) or 1
            ):
                speeds_mps = next(planning)
        except StopIteration as end:
            self._planning, self._finished = None, True
            self._adopt(course, end.value.speeds_mps)
        if not self._finished:
            self._adopt(course, speeds_mps)

    def kmh_at(self, along_m: Floats) -> Floats:
        along_m = along_m % self._route.length_m if self._route.closed else along_m
        return np.asarray(np.interp(along_m, self._along_m, self._speeds_kmh))

    def next_kmh(self, traffic: Traffic) -> Floats:
        """For the place that each car will have reached by the next round."""
        along_m = np.nan_to_num(traffic.along_m)  # A car that waits will enter at the start.
        then_s = np.interp(along_m, self._along_m, self._times_s) + traffic.interval_s
        then_s = then_s % self._times_s[-1] if self._route.closed else then_s
        above_kmh = (
            traffic.speed_kmh - self.kmh_at(along_m) - REJOINING_MPS2 * KMH_PER_MPS * traffic.interval_s
        )
        above_kmh[traffic.real | np.isnan(traffic.along_m)] = 0
        return np.asarray(np.interp(then_s, self._times_s, self._speeds_kmh) + above_kmh.clip(min=0))

    def _adopt(self, course: Course, speeds_mps: Floats) -> None:
        self._times_s = np.append(0.0, course.times_s(speeds_mps).cumsum())
        self._along_m = course.step_m * np.arange(len(self._times_s), dtype=np.float64)
        self._speeds_kmh = np.resize(speeds_mps * KMH_PER_MPS, len(self._times_s))

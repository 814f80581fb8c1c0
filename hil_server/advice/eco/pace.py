"""How fast the fleet would get along a route without advice: the time that the plan has to keep.

Each driver has a lap time on an empty road. On a single lane the quick ones catch up with the slow, so the
fleet's pace falls as queues form. A shadow of each car therefore drives on unadvised, at its mean speed or
as its leader lets it (Newell's model). Real cars have none: a driver who lags behind the plan would slow
the plan, and then lag behind that.
"""

import math

import numpy as np

from hil_server.advice.advisors.traffic import RouteProfile, Traffic
from hil_server.advice.eco.profile import Course
from hil_server.arrays import Floats, Indexes
from obd_client.sample import KMH_PER_MPS

CRAWL_MPS = 1.0  # Where a route allows less, as at its end.
QUEUED_M, REACTION_S = 7.0, 1.0  # SUMO's drivers keep this much, front to front, plus this time.
MOST_STEPS = 50  # To catch up after the advice was off.


def whole_course(route: RouteProfile) -> Course:
    """Without the operator's bounds, or any on acceleration."""
    places = slice(-1 if route.closed else None)
    highest_mps = np.maximum(route.allowed_kmh[places] / KMH_PER_MPS, CRAWL_MPS)
    step_m = float(route.along_m[1])
    return Course(step_m, route.closed, highest_mps, route.grade[places], 0.0, math.inf, route.braking_mps2)


def mean_speeds_mps(course: Course, free_mps: Floats, accels_mps2: Floats) -> Floats:
    """Of drivers alone on the road, who go at their own speed wherever it allows that."""
    means_mps = np.empty(len(free_mps))
    for accel_mps2 in np.unique(accels_mps2).tolist():
        drivers, flat_out_mps = (
            accels_mps2 == accel_mps2,
            course._replace(accel_mps2=accel_mps2).flat_out_mps(),
        )
        flat_out_mps.sort()
        held = flat_out_mps.searchsorted(free_mps[drivers])
        paces = (
            np.append(0.0, np.cumsum(1 / flat_out_mps))[held] + (len(flat_out_mps) - held) / free_mps[drivers]
        )
        means_mps[drivers] = len(flat_out_mps) / paces
    return means_mps


class Shadows:
    def __init__(self, route: RouteProfile) -> None:
        self._route, self._course = route, whole_course(route)
        self._lap_m = route.length_m if route.closed else math.inf
        self._numbers: Indexes = np.zeros(0, np.intp)
        self._along_m = self._seen_m = self._own_mps = self._accels_mps2 = np.zeros(0)
        self._headway_s = REACTION_S + QUEUED_M / float(np.quantile(self._course.highest_mps, 0.01))
        self._t_s: float | None = None

    @property
    def accel_mps2(self) -> float:
        """What every driver manages."""
        return float(self._accels_mps2.min())

    def lap_s(self, traffic: Traffic) -> float:
        """Call once a round. On an open route, a lap is one trip along it."""
        self._enrol(traffic)
        elapsed_s, self._t_s = traffic.t_s - (traffic.t_s if self._t_s is None else self._t_s), traffic.t_s
        steps = min(max(round(elapsed_s), 1), MOST_STEPS)
        for _ in range(steps):
            speeds_mps = self._speeds_mps(elapsed_s / steps)
            self._along_m = (self._along_m + speeds_mps * elapsed_s / steps) % self._lap_m
        return self._route.length_m / float(speeds_mps.mean())

    def _enrol(self, traffic: Traffic) -> None:
        """A shadow starts where its car is first seen, and anew when that enters an open route again."""
        rows = np.flatnonzero(~traffic.real | traffic.real.all())
        numbers, seen_m = traffic.number[rows], np.nan_to_num(traffic.along_m[rows])
        if not np.array_equal(numbers, self._numbers):
            _, kept, before = np.intersect1d(numbers, self._numbers, return_indices=True)
            places_m = np.array([seen_m, seen_m])
            places_m[:, kept] = self._along_m[before], self._seen_m[before]
            self._along_m, self._seen_m = places_m
            self._numbers, self._accels_mps2 = numbers, traffic.accel_mps2[rows]
            free_mps = traffic.free_speed_kmh[rows] / KMH_PER_MPS
            self._own_mps = mean_speeds_mps(self._course, free_mps, self._accels_mps2)
        if not self._route.closed:
            entering = (self._seen_m == 0) | (seen_m < self._seen_m - QUEUED_M)
            self._along_m, self._seen_m = np.where(entering, seen_m, self._along_m), seen_m

    def _speeds_mps(self, step_s: float) -> Floats:
        if self._route.lanes > 1:
            return self._own_mps
        order, gaps_m = self._along_m.argsort(), np.empty(len(self._along_m))
        gaps_m[order] = np.diff(self._along_m[order], append=self._along_m.min() + self._lap_m)
        return np.asarray(np.clip(gaps_m / max(self._headway_s, step_s), self._own_mps.min(), self._own_mps))

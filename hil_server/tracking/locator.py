"""Decides which place on the route a fix belongs to, if any.

A route can pass a point several times: at a hairpin, at a crossing, on the way back. A fix is taken only
for the pass that the estimate already expects, and only if the car moves the route's way. One fix that
fits nowhere is noise. A run of them that agree with each other is the truth: the car is then found again
at the pass they fit, or is off the route.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from hil_server.tracking.estimate import Estimate
from sumo_net.route import Match, Route

GATE_SDS = 3.5
GATE_MARGIN_M = 10.0
RUN_FIXES = 3
RUN_S = 1.5  # A fast receiver repeats one error many times.
DIRECTION_BASE_M = 20.0  # Over less than this, noise decides the direction between two fixes.
DIRECTION_WITHIN_S = 12.0
WRONG_WAY_COSINE = -0.3
UNKNOWN_SD_M = 1e6  # Anywhere on any route.


class Fix(NamedTuple):
    t_s: float
    x_m: float
    y_m: float
    sd_m: float
    heading_deg: float | None  # Only when moving.

    def distance_m(self, other: "Fix") -> float:
        return math.hypot(self.x_m - other.x_m, self.y_m - other.y_m)


class Locator:
    def __init__(self, route: Route, off_route_m: float, driven_m: Callable[[float, float], float]) -> None:
        self._route = route
        self._off_route_m = off_route_m
        self._driven_m = driven_m
        self._recent: deque[Fix] = deque(maxlen=400)
        self._misfits: list[Fix] = []
        self._run_on_route = False
        self.off_route = False

    def forget(self) -> None:
        self._recent.clear()
        self._misfits.clear()
        self.off_route = False

    def locate(self, fix: Fix, expected: Estimate, searching: bool) -> Estimate | None:
        """The estimate after this fix, or None if it is not used. `searching` takes the first that fits."""
        passes = self._passes(fix)
        self._recent.append(fix)
        gate_m = GATE_SDS * math.hypot(expected.sd_m, fix.sd_m) + GATE_MARGIN_M
        near = [match for match in passes if abs(self._surprise_m(match, expected)) <= gate_m]
        if near and not self.off_route and not searching:
            self._misfits.clear()
            best = min(near, key=lambda match: self._misfit(match, fix, expected, expected.sd_m))
            return expected.corrected(self._surprise_m(best, expected), fix.sd_m)
        if (self.off_route or not searching) and not self._run_confirms(fix, on_route=bool(passes)):
            return None
        self.off_route = not passes
        if not passes:
            return None
        self._misfits.clear()
        vague_m = max(self._route.length_m / 2, 1.0)
        best = min(passes, key=lambda match: self._misfit(match, fix, expected, vague_m))
        along_m = expected.along_m + self._surprise_m(best, expected)
        return Estimate(fix.t_s, along_m, fix.sd_m**2, expected.scale)

    def _surprise_m(self, match: Match, expected: Estimate) -> float:
        return self._route.ahead_m(expected.along_m, match.along_m)

    def _misfit(self, match: Match, fix: Fix, expected: Estimate, along_sd_m: float) -> float:
        along = self._surprise_m(match, expected) / math.hypot(along_sd_m, fix.sd_m)
        turn = 0.0 if fix.heading_deg is None else math.radians(fix.heading_deg - match.heading_deg)
        return along**2 + (match.off_m / (2 * fix.sd_m)) ** 2 + 2 * (1 - math.cos(turn))

    def _passes(self, fix: Fix) -> list[Match]:
        # Coming back takes a nearer fix than leaving does, or a car beside the road would flap.
        radius_m = (self._off_route_m + fix.sd_m) * (0.7 if self.off_route else 1)
        passes = self._route.matches(fix.x_m, fix.y_m, radius_m)
        for earlier in reversed(self._recent):
            if fix.t_s - earlier.t_s > DIRECTION_WITHIN_S:
                break
            driven_m = self._driven_m(earlier.t_s, fix.t_s)
            if driven_m >= DIRECTION_BASE_M and self._agree(earlier, fix):
                return [match for match in passes if self._same_way(match, earlier, fix, driven_m)]
        return passes

    def _same_way(self, match: Match, earlier: Fix, fix: Fix, driven_m: float) -> bool:
        """Compares chords, not headings, so that it holds round a hairpin."""
        (from_x, from_y, _), (to_x, to_y, _) = map(
            self._route.pose, (match.along_m - driven_m, match.along_m)
        )
        chord_m, moved_m = math.hypot(to_x - from_x, to_y - from_y), fix.distance_m(earlier)
        if min(chord_m, moved_m) < DIRECTION_BASE_M / 2:
            return True
        product = (to_x - from_x) * (fix.x_m - earlier.x_m) + (to_y - from_y) * (fix.y_m - earlier.y_m)
        return product / (chord_m * moved_m) > WRONG_WAY_COSINE

    def _agree(self, earlier: Fix, later: Fix) -> bool:
        """Whether the car can have driven from one fix to the other."""
        reach_m = 1.5 * self._driven_m(earlier.t_s, later.t_s) + GATE_SDS * (earlier.sd_m + later.sd_m)
        return later.distance_m(earlier) <= reach_m

    def _run_confirms(self, fix: Fix, on_route: bool) -> bool:
        changed = bool(self._misfits) and on_route != self._run_on_route
        if changed or (self._misfits and not self._agree(self._misfits[-1], fix)):
            self._misfits.clear()
        self._run_on_route = on_route
        self._misfits.append(fix)
        del self._misfits[1:-RUN_FIXES]
        return len(self._misfits) >= RUN_FIXES and fix.t_s - self._misfits[0].t_s >= RUN_S

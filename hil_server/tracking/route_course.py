"""The course of a car on a fixed route: which place on the route a fix belongs to, if any.

A route can pass a point several times: at a hairpin, at a crossing, on the way back. A fix is taken only
for the pass that the estimate already expects, and only if the car moves the route's way. One fix that
fits nowhere is noise. A run of them that agree with each other is the truth: the car is then found again
at the pass they fit, or is off the route.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

from hil_server.advice.permission import Absence
from hil_server.advice.speed_rule import SpeedRule
from hil_server.advice.way_ahead import WayAhead, ways_along
from hil_server.settings import Scenario
from hil_server.tracking.course import UNKNOWN_SD_M, Fix, Pass
from hil_server.tracking.estimate import Estimate
from hil_server.tracking.roadside import RETURN_SHARE, Roadside
from hil_server.tracking.trail import Trail, agree
from sumo_net.network.graph import DEFAULT_WIDTH_M
from sumo_net.road import Road
from sumo_net.route import Match

GATE_SDS = 3.5  # Noise alone all but never goes beyond.
GATE_MARGIN_M = 10.0  # The road is drawn no better, and a car cuts corners.
RUN_FIXES = 3  # Two wild fixes may agree by chance.
RUN_S = 1.5  # A fast receiver repeats one error many times.
RIGHT_WAY_AFTER_M = 25.0  # Within a hairpin the direction cannot be told, so doubt has to outlast one.
LARGEST_EXTENT_M = 50_000.0  # It bounds the memory that a car without any position takes.


class RouteCourse:
    longest_glide_m = 100.0

    def __init__(self, road: Road, scenario: Scenario) -> None:
        self._road, self._route = road, road.route
        self._ways = lru_cache(1)(partial(ways_along, road, SpeedRule.of_road(road, scenario.display)))
        self.extent_m = min(road.route.length_m, LARGEST_EXTENT_M)
        self._off_route_m = scenario.tracking.off_route_m
        self._roadside = Roadside()
        self._trail = Trail()
        self._misfits: list[Fix] = []
        self._run_on_route = False
        self._backwards = False
        self._wrong_way_m = -math.inf  # The odometer at the last fix that went against the route.
        self.absence: Absence | None = None

    @property
    def in_doubt(self) -> bool:
        return self._backwards or len(self._misfits) > 1

    @property
    def scatter_m(self) -> float:
        return self._roadside.scatter_m

    def forget(self) -> None:
        self._trail.clear()
        self._misfits.clear()

    def start_without_fix(self, t_s: float) -> Estimate:
        return Estimate(t_s, 0.0, UNKNOWN_SD_M**2)

    def clamp(self, along_m: float) -> float:
        return along_m if self._route.closed else self._route.wrap(along_m)

    def pose(self, along_m: float) -> tuple[float, float, float]:
        return self._route.pose(along_m)

    def passed_fork(self, along_m: float) -> bool:
        return False

    def route_m(self, along_m: float) -> float:
        return self._route.wrap(along_m)

    def ways(self, from_m: float, to_m: float) -> Sequence[WayAhead]:
        return self._ways(from_m, to_m)

    def passes(self, x_m: float, y_m: float, within_m: float, from_m: float, to_m: float) -> list[Pass]:
        lap_m, found = self._route.length_m if self._route.closed else math.inf, []
        for match in self._route.matches(x_m, y_m, within_m):
            along_m = from_m + (match.along_m - from_m) % lap_m
            while along_m <= to_m:
                found.append(Pass(along_m, match.heading_deg))
                along_m += lap_m
        return found

    def locate(self, fix: Fix, expected: Estimate, searching: bool) -> Estimate | None:
        passes, absence = self._passes(fix)
        located = self._choose(passes, absence, fix, expected, searching)
        if located is not None:
            taken = min(passes, key=lambda match: self._misfit(match, fix, located, located.sd_m))
            self._backwards = self._seems_backwards(taken, fix)
        if absence == "wrong_way":
            self._wrong_way_m = fix.odometer_m
        self._backwards |= fix.odometer_m - self._wrong_way_m < RIGHT_WAY_AFTER_M
        self._trail.note(fix)
        return located

    def _choose(
        self, passes: list[Match], absence: Absence | None, fix: Fix, expected: Estimate, searching: bool
    ) -> Estimate | None:
        gate_m = GATE_SDS * math.hypot(expected.sd_m, fix.sd_m) + GATE_MARGIN_M
        near = [match for match in passes if abs(self._surprise_m(match, expected)) <= gate_m]
        if near and not self.absence and not searching:
            self._misfits.clear()
            best = min(near, key=lambda match: self._misfit(match, fix, expected, expected.sd_m))
            return expected.corrected(self._surprise_m(best, expected), fix.sd_m)
        if (self.absence or not searching) and not self._run_confirms(fix, on_route=bool(passes)):
            return None
        self.absence = absence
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

    def _passes(self, fix: Fix) -> tuple[list[Match], Absence | None]:
        """The places where the car may be, or why there are none."""
        radius_m = self._off_route_m + fix.sd_m
        passes = self._route.matches(fix.x_m, fix.y_m, radius_m)
        if not passes:
            return [], "off_route"
        offsets_m = [self._off_lanes_m(match, fix) for match in passes]
        if not self._roadside.on_road(fix, min(offsets_m), was_on_road=not self.absence):
            return [], "beside_road"
        if self.absence and passes[0].off_m > RETURN_SHARE * radius_m:
            return [], "off_route"
        # A car going the wrong way on one leg of a hairpin goes the right way for the far leg.
        reach_m = max(self._roadside.reach_m(fix), min(offsets_m))
        passes = [
            match
            for match, off_m in zip(passes, offsets_m, strict=True)
            if off_m <= reach_m and not self._goes_against(match, fix)
        ]
        return passes, None if passes else "wrong_way"

    def _goes_against(self, match: Match, fix: Fix) -> bool:
        if self.absence == "wrong_way" and self._seems_backwards(match, fix):
            return True
        if self.absence != "wrong_way" and fix.speed_mps == 0:  # A car cannot turn round while it stands.
            return False
        return self._trail.is_backwards(self.pose, match.along_m, fix)

    def _seems_backwards(self, match: Match, fix: Fix) -> bool:
        return self._trail.seems_backwards(self.pose, match.along_m, fix, self.scatter_m)

    def _off_lanes_m(self, match: Match, fix: Fix) -> float:
        edge = self._road.edges[self._road.edge_index_at(match.along_m)]
        if len(edge.lane_indexes) == 1:
            return match.off_m
        x_m, y_m, heading_deg = self._route.pose(match.along_m)
        to_left = math.sin(math.atan2(fix.x_m - x_m, fix.y_m - y_m) - math.radians(heading_deg)) < 0
        from_kerb = to_left != self._road.network.left_hand
        outermost = max(edge.lane_indexes) if from_kerb else min(edge.lane_indexes)
        return max(match.off_m - DEFAULT_WIDTH_M * abs(outermost - edge.lane_index), 0.0)

    def _run_confirms(self, fix: Fix, on_route: bool) -> bool:
        changed = bool(self._misfits) and on_route != self._run_on_route
        if changed or (self._misfits and not agree(self._misfits[-1], fix)):
            self._misfits.clear()
        self._run_on_route = on_route
        self._misfits.append(fix)
        del self._misfits[1:-RUN_FIXES]
        return len(self._misfits) >= RUN_FIXES and fix.t_s - self._misfits[0].t_s >= RUN_S

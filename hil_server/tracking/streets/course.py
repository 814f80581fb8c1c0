"""The course of a car that may take any street: the matcher's best account, then the likeliest way on."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hil_server.advice.permission import Absence
from hil_server.advice.way_ahead import WayAhead
from hil_server.settings import Scenario
from hil_server.tracking.course import Fix, Pass
from hil_server.tracking.estimate import VARIANCE_M2_PER_M, Estimate
from hil_server.tracking.roadside import Roadside
from hil_server.tracking.streets.fit import MAP_SD_M, Hypothesis, Motion
from hil_server.tracking.streets.matcher import Matcher
from hil_server.tracking.streets.way_rule import WayRules
from hil_server.tracking.trail import Trail
from sumo_net.street_map import StreetMap
from sumo_net.streets.graph import graph_of
from sumo_net.streets.way import LanePlace, Leg, Way

MATCH_EVERY_S = 0.45  # The fixes of a fast receiver repeat one another.
RIVAL_COST = 2.0  # A hypothesis this close to the best still has a chance of one in eight.
WRONG_WAY_M = 25.0  # Just after a U-turn a car seems to go backwards too, but not for this far.
DRIVING_MPS = 5.0  # Faster than in a car park. Beside a street at this speed, the map may be what is out.
IN_YARD_M = 10.0  # Beyond a dead end.
CREEPING_MPS = 2.0  # Up to here, a standing receiver's drift may be all the movement there is.
SHORT_OF_END_M = 0.01  # So that a waiting avatar is still on the street before the junction.
WIDEST_STREET_M = 15.0  # From the kerbside lane, which is the indexed line, across four more.


class StreetCourse:
    longest_glide_m = 15.0  # An avatar that waited for its car might do so in the wrong street.
    extent_m = 300.0

    def __init__(self, street_map: StreetMap, scenario: Scenario) -> None:
        graph = self._graph = graph_of(street_map.network)
        self._matcher = Matcher(graph, scenario.tracking.off_route_m)
        self._rules = WayRules(street_map.network, scenario.display)
        self._chains: list[list[Leg]] = []
        self._ways: list[WayAhead] = []
        self._ways_asked: tuple[float, float] | None = None  # Their stretch, until the next fix.
        self._matched_m = 0.0
        self._roadside, self._trail = Roadside(), Trail()
        self._way = Way([Leg(0.0, graph.pieces[0])])
        self._rivals: list[tuple[Way, float]] = []  # Each with how much further along it puts the car.
        self._matched: tuple[Fix, Estimate] | None = None  # The last fix that the matcher saw.
        self._wait_m = (
            math.inf,
            math.inf,
        )  # While the odometer is in this stretch, the avatar is at its start.
        self._used = self._beside = False
        self._forwards_m = -math.inf  # The odometer when the car last seemed to go the street's way.
        self.absence: Absence | None = None
        self.in_doubt = False

    @property
    def scatter_m(self) -> float:
        return self._roadside.scatter_m

    def forget(self) -> None:
        self._matcher.forget()
        self._trail.clear()
        self._matched = None

    def start_without_fix(self, t_s: float) -> None:
        """Speed alone does not tell which street."""

    def clamp(self, along_m: float) -> float:
        return self._way.clamp(along_m)

    def pose(self, along_m: float) -> tuple[float, float, float]:
        return self._way.pose(self._shown_m(along_m))

    def place(self, along_m: float) -> LanePlace:
        return self._way.place(self._shown_m(along_m))

    def route_m(self, along_m: float) -> None:
        """There is no fixed route."""

    def passed_fork(self, along_m: float) -> bool:
        legs = self._way.legs(self._matched[1].along_m, along_m) if self._matched else []
        return any(len(leg.piece.onward) > 1 for leg in legs[:-1])

    def ways(self, from_m: float, to_m: float) -> Sequence[WayAhead]:
        """Also those from every other street that the car may well be on."""
        if self._ways_asked != (from_m, to_m):
            at_m = self._matched_m
            self._chains = self._rules.chains(self._way, at_m, from_m, to_m)
            ways = [self._rules.ahead(legs, at_m) for legs in self._chains]
            for way, by_m in self._rivals:
                legs = way.legs(from_m + by_m, to_m + by_m)
                ways.append(self._rules.rival([Leg(leg.start_m - by_m, leg.piece) for leg in legs], at_m))
            self._ways_asked, self._ways = (from_m, to_m), self._ways if ways == self._ways else ways
        return self._ways

    def passes(self, x_m: float, y_m: float, within_m: float, from_m: float, to_m: float) -> list[Pass]:
        feet, found = self._graph.index.passes(x_m, y_m, within_m + WIDEST_STREET_M), []
        legs = {leg for chain in (self._way.legs(from_m, to_m), *self._chains) for leg in chain}
        for line, along_m, _, _, off_m, heading_rad in zip(*(part.tolist() for part in feet), strict=True):
            piece = self._graph.pieces[line]
            if off_m <= within_m + abs(piece.spread_m):
                places_m = (leg.start_m + along_m for leg in legs if leg.piece is piece)
                found += [
                    Pass(at_m, math.degrees(heading_rad)) for at_m in places_m if from_m <= at_m <= to_m
                ]
        return found

    def locate(self, fix: Fix, expected: Estimate, searching: bool) -> Estimate | None:
        if self._matched and fix.t_s - self._matched[0].t_s < MATCH_EVERY_S:
            return expected if self._used else None
        motion = self._motion(fix, expected)
        self._matcher.observe(fix, motion, expected.along_m, self.scatter_m)
        best, located = self._matcher.best, None
        if best is None:
            self.absence = self._why_absent(fix)
        elif best.outliers:
            self.in_doubt |= best.outliers > 1
        else:
            self._follow(best, fix)
            self._judge(best, fix)
            located = None if self.absence else _estimate(best, fix, expected)
        self._trail.note(fix)
        self._matched, self._used = (fix, located or expected), located is not None
        return located

    def _motion(self, fix: Fix, expected: Estimate) -> Motion:
        if self._matched is None:
            return Motion(0.0, 0.0)
        last_fix, last = self._matched
        driven_m = expected.scale * (fix.odometer_m - last_fix.odometer_m)
        return Motion(driven_m, max(expected.variance_m2 - last.variance_m2, VARIANCE_M2_PER_M * driven_m, 0))

    def _shown_m(self, along_m: float) -> float:
        from_m, to_m = self._wait_m
        return from_m if from_m < along_m < to_m else along_m

    def _follow(self, best: Hypothesis, fix: Fix) -> None:
        self._way, self._wait_m = Way(best.legs), (math.inf, math.inf)
        self._matched_m, self._ways_asked = best.along_m, None
        if _hesitates(best, fix):
            end_m = best.legs[-1].end_m
            self._wait_m = end_m - SHORT_OF_END_M, max(end_m, best.along_m) + self.longest_glide_m
        rivals = (other for other in self._matcher.hypotheses[1:] if other.cost <= RIVAL_COST)
        self._rivals = [(Way(rival.legs), rival.along_m - best.along_m) for rival in rivals]

    def _judge(self, best: Hypothesis, fix: Fix) -> None:
        backwards = self._trail.seems_backwards(self._way.pose, best.along_m, fix, self.scatter_m)
        if not backwards:
            self._forwards_m = fix.odometer_m
        self.absence = "wrong_way" if fix.odometer_m - self._forwards_m > WRONG_WAY_M else None
        if driving := fix.speed_mps >= DRIVING_MPS:
            fix = fix._replace(sd_m=math.hypot(fix.sd_m, MAP_SD_M))
        self._beside = not self._roadside.on_road(fix, best.sighting.off_m, driving or not self._beside)
        self.in_doubt = (
            backwards
            or self._beside
            or best.surprise_m is None  # One fix does not tell the direction.
            or best.sighting.in_yard_m > IN_YARD_M
            or self._matcher.off_map_cost <= RIVAL_COST
        )

    def _why_absent(self, fix: Fix) -> Absence:
        nearest = self._matcher.nearest
        if nearest is None:
            return "off_route"
        on_a_street = nearest.off_m <= 2 * max(fix.sd_m, self.scatter_m) and fix.speed_mps > 0
        return "wrong_way" if on_a_street else "beside_road"


def _hesitates(best: Hypothesis, fix: Fix) -> bool:
    """Whether a slow car may well not go on as guessed: the fix is past the turn, or it creeps up to a fork.

    It may be waiting at a junction, turning round there, or driving into a yard.
    """
    if best.along_m > best.legs[-1].end_m + MAP_SD_M:
        return fix.speed_mps < DRIVING_MPS
    choice = any(len(piece.onward) > 1 or piece.enters_dead_end for _, piece in best.legs[-2:])
    return choice and fix.speed_mps < CREEPING_MPS


def _estimate(best: Hypothesis, fix: Fix, expected: Estimate) -> Estimate:
    if best.surprise_m is None:
        return Estimate(fix.t_s, best.along_m, best.variance_m2, expected.scale)
    with_new_scale = expected.corrected(best.surprise_m, fix.sd_m)
    return replace(with_new_scale, along_m=best.along_m, variance_m2=best.variance_m2)

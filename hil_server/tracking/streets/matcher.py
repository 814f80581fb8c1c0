"""Matches each fix to a street as it arrives, with no look-ahead.

This is a hidden Markov model, solved by Viterbi's algorithm as far as the newest fix. A hypothesis is one
account of the drive so far: the pieces driven, how far along them the car is, and a cost, which is the
negative logarithm of its probability. Each fix extends every hypothesis to the pieces near it. Of those that
arrive at the same place the cheapest survives, and the cheapest of all is the answer.

An extension pays for its turns, and for how badly the fix fits in three ways. Along the road, the fix should
lie where the odometer says. Across the road, it should be as far to the side as the last one was, because a
receiver's error drifts slowly. And a reported heading should be the road's. These costs grow only slowly
for large errors, so that no single bad reading decides.

Three more moves explain what the map cannot. A fix may be an outlier. The car may jump to any piece, which
is cheaper if that piece starts at the next junction, as after a U-turn or a forbidden turn. And the car may
be off the map, at a fixed cost for each fix.
"""

import math
from collections.abc import Iterator

from hil_server.tracking.course import Fix
from hil_server.tracking.route_course import GATE_MARGIN_M, GATE_SDS
from hil_server.tracking.streets.fit import Fit, Hypothesis, Motion
from hil_server.tracking.streets.onward import Legs, Search
from hil_server.tracking.streets.sightings import Sighting, sightings_of
from sumo_net.streets.graph import Piece, StreetGraph
from sumo_net.streets.way import Leg

# Bounds on the work for one fix.
MAX_HYPOTHESES = 8  # Both directions of each arm of a crossroads.
MAX_COST = 12.0  # Over the best. Just above a jump, which could start any dearer hypothesis afresh.
JUMPS_TRIED = 10  # The nearest pieces.
KEPT_BEHIND_M = 150.0  # Of a hypothesis's past, for what looks back along the course.
# The moves that the map does not explain.
JUMP_COST = 11.0  # More than one outlier and less than two.
HALF_JUMP_AFTER_S = 30.0  # The longer a gap, the less the place before it says.
NEXT_JUNCTION_COST = 7.0  # Dearer than a mapped U-turn, and cheaper than an outlier.
LEAVING_COST = 7.0  # With one fix off the map it exceeds an outlier, so one wild fix does not leave.
OFF_MAP_COST = 4.5  # For each fix. A street that fits worse than this, fix after fix, is not the one.
REJOINING_COST = 5.0  # More than one fix off the map saves, so crossing a street does not rejoin it.
# Gaps between fixes.
OUTLIER_WITHIN_S = 6.0  # After a longer gap, even a surprising fix is better than a guess.
SPEED_KNOWN_S = 3.0  # Over a longer gap, nobody knows how fast a turn was taken.


class Matcher:
    def __init__(self, graph: StreetGraph, off_road_m: float) -> None:
        self._graph, self._off_road_m = graph, off_road_m
        self._fix: Fix | None = None
        self.hypotheses: list[Hypothesis] = []  # Cheapest first.
        self.off_map_cost = 0.0
        self.nearest: Sighting | None = None  # To the newest fix.

    @property
    def best(self) -> Hypothesis | None:
        """None while the car is more likely off the map."""
        return next((first for first in self.hypotheses[:1] if first.cost <= self.off_map_cost), None)

    def forget(self) -> None:
        self._fix, self.hypotheses, self.off_map_cost = None, [], 0.0

    def observe(self, fix: Fix, motion: Motion, expected_m: float, scatter_m: float = 0.0) -> None:
        """`expected_m` is the distance along at which a hypothesis with no past starts."""
        radius_m = self._off_road_m + fix.sd_m
        sightings = sightings_of(self._graph, fix.x_m, fix.y_m, radius_m)
        self.nearest = sightings[0] if sightings else None
        fit = Fit(fix, self._fix, motion, scatter_m)
        survivors: dict[int, Hypothesis] = {}
        for found in (*self._driven_on(sightings, fit), *self._jumped(sightings, fit, expected_m)):
            rival = survivors.get(found.sighting.number)
            if rival is None or found.cost < rival.cost:
                survivors[found.sighting.number] = found
        extended = list(survivors.values())
        if self.hypotheses and fit.elapsed_s <= OUTLIER_WITHIN_S:
            extended.append(fit.as_outlier(self.hypotheses[0]))
        extended.sort(key=lambda hypothesis: hypothesis.cost)
        leaving = [hypothesis.cost + LEAVING_COST for hypothesis in self.hypotheses[:1]]
        off_map_cost = min([self.off_map_cost, *leaving]) + fit.evidence * OFF_MAP_COST
        if self._fix is None and extended:  # Nothing is known yet, and cars are mostly on roads.
            off_map_cost = extended[0].cost + REJOINING_COST
        least = min([off_map_cost, *(hypothesis.cost for hypothesis in extended[:1])])
        self._fix, self.off_map_cost = fix, off_map_cost - least
        self.hypotheses = [
            hypothesis._replace(cost=hypothesis.cost - least, legs=_recent(hypothesis))
            for hypothesis in extended[:MAX_HYPOTHESES]
            if hypothesis.cost - least <= MAX_COST
        ]

    def _driven_on(self, sightings: list[Sighting], fit: Fit) -> Iterator[Hypothesis]:
        if not sightings:
            return
        by_piece: dict[Piece, list[Sighting]] = {}
        for sighting in sightings:
            by_piece.setdefault(sighting.piece, []).append(sighting)
        speed_mps = fit.fix.speed_mps if fit.elapsed_s <= SPEED_KNOWN_S else 0.0
        search = Search((fit.fix.x_m, fit.fix.y_m), sightings[0].off_m + 2 * fit.sd_m, speed_mps)
        for old in self.hypotheses:
            expected_m = old.along_m + fit.motion.driven_m
            gate_m = GATE_SDS * math.sqrt(old.variance_m2 + fit.motion.variance_m2 + fit.fix.sd_m**2)
            gate_m += GATE_MARGIN_M
            for legs, turns in search.ways(old.legs, old.along_m, expected_m + gate_m, MAX_COST - old.cost):
                for sighting in by_piece.get(legs[-1].piece, ()):
                    surprise_m = legs[-1].start_m + sighting.into_m - expected_m
                    if abs(surprise_m) <= gate_m:
                        yield fit.driven(old, legs, turns, sighting, surprise_m)

    def _jumped(self, sightings: list[Sighting], fit: Fit, expected_m: float) -> Iterator[Hypothesis]:
        jump_cost = JUMP_COST / (1 + fit.elapsed_s / HALF_JUMP_AFTER_S)
        anywhere = min([self.off_map_cost + REJOINING_COST, *(h.cost + jump_cost for h in self.hypotheses)])
        at_junctions = {old.legs[-1].piece.edge.to_node: old.cost for old in reversed(self.hypotheses)}
        for sighting in sightings[:JUMPS_TRIED]:
            piece, cost = sighting.piece, anywhere
            if piece.enters_dead_end and sighting.into_m > piece.length_m and self._fix is None:
                continue  # A drive that starts in a yard can only lead out of it.
            if piece.to_edge is not None:  # Among a junction's many turns, one fits any fix by chance.
                cost += 1
            else:
                cost = min(cost, at_junctions.get(piece.edge.from_node, math.inf) + NEXT_JUNCTION_COST)
            legs = (Leg(expected_m - sighting.into_m, piece),)
            cost += fit.across_cost(sighting, None)
            yield Hypothesis(cost, legs, expected_m, fit.fix.sd_m**2, sighting, None)


def _recent(hypothesis: Hypothesis) -> Legs:
    legs, first = hypothesis.legs, 0
    while first + 1 < len(legs) and legs[first].end_m < hypothesis.along_m - KEPT_BEHIND_M:
        first += 1
    return legs[first:]

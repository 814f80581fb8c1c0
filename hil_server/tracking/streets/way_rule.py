"""The ways that a roaming car's number has to suit, each with its speed rule.

These are the likeliest way on, every way straight on, and every exit of a junction that forces a turn. Only a
turn that the driver is free not to take is left out.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np

from hil_server.advice.speed_rule import LONG_CHORD_M, SpeedRule
from hil_server.advice.way_ahead import Junction, JunctionKind, Street, WayAhead, junction_kind
from hil_server.settings import DisplaySettings
from sumo_net.network.graph import Network
from sumo_net.streets.graph import Piece
from sumo_net.streets.way import Leg, Way, line_of

RULES_KEPT = 128  # Enough for the ways around a few blocks.
MAX_WAYS = 8  # The nearest forks come first.
FORKS_WITHIN_M = 400.0  # More than a number's margin and gentle braking from 100 km/h.
PAST_FORK_M = 10.0  # Fixes tell two exits apart only some way beyond their fork.


class WayRules:
    def __init__(self, network: Network, settings: DisplaySettings) -> None:
        self._network, self._settings = network, settings
        self._rule_for = lru_cache(RULES_KEPT)(self._build)
        self._kind = cache(self._junction_kind)

    def chains(self, way: Way, at_m: float, from_m: float, to_m: float) -> list[list[Leg]]:
        """Chains of legs over a stretch, for a car that was last seen at `at_m`. The likeliest is first."""
        from_m, to_m = from_m - LONG_CHORD_M, to_m + LONG_CHORD_M
        chains, forks_from_m = [way.legs(from_m, to_m)], [at_m - PAST_FORK_M]
        for legs, after_m in zip(chains, forks_from_m, strict=False):  # Both grow meanwhile.
            for number, leg in enumerate(legs[:-1]):
                if not after_m < leg.end_m < at_m + FORKS_WITHIN_M:
                    continue
                for turn in _unavoidable(leg.piece):
                    if turn is not legs[number + 1].piece and len(chains) < MAX_WAYS:
                        chains.append(Way([*legs[: number + 1], Leg(leg.end_m, turn)]).legs(from_m, to_m))
                        forks_from_m.append(leg.end_m)
        return [_to_dead_end(legs, at_m) for legs in chains]

    def ahead(self, legs: Sequence[Leg], at_m: float) -> WayAhead:
        streets = [Street(leg.start_m, leg.end_m, leg.piece.edge) for leg in legs if not leg.piece.to_edge]
        rule = self._rule_for(tuple(leg.piece for leg in legs))
        return WayAhead(rule, legs[0].start_m, streets, list(self._junctions(legs, at_m)))

    def rival(self, legs: Sequence[Leg], at_m: float) -> WayAhead:
        """A street that the car is probably not on slows it, but does not stop it."""
        way = self.ahead(legs, at_m)
        junctions = [
            Junction(j.from_m, j.from_m, "give_way") if j.kind in ("stop", "road_end") else j
            for j in way.junctions
        ]
        return way._replace(junctions=junctions)

    def _junctions(self, legs: Sequence[Leg], at_m: float) -> Iterator[Junction]:
        fork_m = -math.inf
        for leg in legs:
            piece = leg.piece
            if piece.to_edge is not None:
                if kind := self._kind(piece):
                    yield Junction(leg.start_m, leg.end_m, kind)
            elif _ends(leg, at_m):
                yield Junction(leg.end_m, math.inf, "road_end", fork_m)
            elif len(piece.exits) > 1:
                fork_m = leg.end_m

    def _junction_kind(self, turn: Piece) -> JunctionKind | None:
        return junction_kind(self._network, turn.edge, turn.to_edge) if turn.to_edge else None

    def _build(self, pieces: tuple[Piece, ...]) -> SpeedRule:
        lengths_m, limits_kmh = np.array([(piece.length_m, piece.limit_kmh) for piece in pieces]).T
        starts_m = np.r_[0.0, lengths_m[:-1].cumsum()]
        return SpeedRule(line_of(pieces), starts_m, limits_kmh, self._settings, self._network.bend_margin)


def _unavoidable(piece: Piece) -> list[Piece]:
    return [turn for turn in piece.exits if turn.link and turn.link.direction == "s"] or piece.exits


def _ends(leg: Leg, at_m: float) -> bool:
    """A street that allows only a U-turn ends there, until fixes have shown the car on its way back."""
    piece = leg.piece
    return not piece.to_edge and not piece.exits and (not piece.onward or at_m < leg.end_m + PAST_FORK_M)


def _to_dead_end(legs: list[Leg], at_m: float) -> list[Leg]:
    return legs[: next((number + 1 for number, leg in enumerate(legs) if _ends(leg, at_m)), len(legs))]

"""The network cut into pieces that a car drives one after another: streets, and the turns between them.

GPS cannot tell the lane, so a piece stands for all the lanes that run side by side. Its line is the one
nearest to the kerb.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from obd_client.errors import InputError
from sumo_net.line_index import LineIndex
from sumo_net.network.graph import Edge, Lane, Link, Network
from sumo_net.route import Floats

# Costs are negative logarithms of odds: a choice that costs 1 more is 2.7 times rarer.
DIRECTION_COSTS = {"s": 0.0, "L": 0.5, "R": 0.5, "l": 1.0, "r": 1.0, "t": 4.0, "T": 4.0}
COST_PER_RAD = 0.3
OTHER_NAME_COST = 0.7
LESSER_ROAD_COST = 0.7  # For a lower limit, and half as much for fewer lanes.
CLOSED_TO_CARS_COST = 3.0  # A real car does use bus lanes and private roads.
SHORTEST_PIECE_M = 0.01
HAS_DIRECTION_M = 2.0  # What netconvert leaves of an edge between two close junctions may point anywhere.


@dataclass(eq=False)
class Piece:
    """A street is one edge. A turn leads from `edge` to `to_edge`, over `lanes`."""

    edge: Edge
    to_edge: Edge | None
    from_lane: Lane  # The kerbside lane of `edge`; for a turn, the first from which it can be taken.
    lanes: tuple[Lane, ...]
    shape_m: Floats
    spread_m: float  # From the line to the middle of the furthest lane; positive to the right.
    limit_kmh: float
    open_to_cars: bool
    turn_rad: float = 0.0
    leaves_dead_end: bool = False  # No other street leads into it.
    enters_dead_end: bool = False  # It leads into no other street.
    onward: list[tuple["Piece", float]] = field(default_factory=list, repr=False)  # Likeliest first; costs.
    link: Link | None = None  # Of a turn.

    @cached_property
    def length_m(self) -> float:
        points = self.shape_m.tolist()
        return max(float(sum(map(math.dist, points, points[1:]))), SHORTEST_PIECE_M)

    @cached_property
    def exits(self) -> list["Piece"]:
        """The ways on without a U-turn. Those closed to cars count only if there is no other."""
        turns = [turn for turn, _ in self.onward if not (turn.link and turn.link.turns_around)]
        return [turn for turn in turns if turn.open_to_cars] or turns

    @cached_property
    def end_m(self) -> tuple[float, float]:
        return float(self.shape_m[-1, 0]), float(self.shape_m[-1, 1])


class StreetGraph:
    """Holds every roadway, also those closed to cars. `index` numbers its lines as `pieces` does."""

    def __init__(self, network: Network) -> None:
        streets = {edge.id: _street(edge, lanes) for edge in network.edges.values() if (lanes := _used(edge))}
        if not streets:
            raise InputError(f"{network.origin}: has no street that a car could use. Choose another map.")
        self.pieces = list(streets.values())
        for name, street in streets.items():
            choices = []
            for to_name in network.links[name]:
                if links := network.car_links(name, to_name) or network.roadway_links(name, to_name):
                    turn = _turn(street, streets[to_name], links)
                    choices.append((turn, _cost(street, turn, streets[to_name], links[0].direction)))
            choices.sort(key=lambda choice: choice[1])
            street.onward = [(turn, cost - choices[0][1]) for turn, cost in choices]
            self.pieces += [turn for turn, _ in choices]
        through = [
            (turn.edge.id, turn.to_edge.id)
            for turn in self.pieces
            if turn.to_edge is not None and turn.to_edge.to_node != turn.edge.from_node
        ]
        left, entered = {name for name, _ in through}, {name for _, name in through}
        for name, street in streets.items():
            street.leaves_dead_end, street.enters_dead_end = name not in entered, name not in left
        self.index = LineIndex([piece.shape_m for piece in self.pieces])


@lru_cache(maxsize=1)
def graph_of(network: Network) -> StreetGraph:
    """Shared by a session's cars, so that adding one does not hold up a step."""
    return StreetGraph(network)


def end_headings_rad(shape_m: Floats) -> tuple[float, float]:
    """At a line's start and at its end, clockwise from north."""
    (x0, y0), (x1, y1), (x2, y2), (x3, y3) = shape_m[:2].tolist() + shape_m[-2:].tolist()
    return math.atan2(x1 - x0, y1 - y0), math.atan2(x3 - x2, y3 - y2)


def _used(edge: Edge) -> Sequence[Lane]:
    return edge.car_lanes or [lane for lane in edge.lanes if lane.is_roadway]


def _spread_m(first: Lane, last: Lane) -> float:
    if first is last or len(first.shape_m) < 2:
        return 0.0
    heading_rad = end_headings_rad(first.shape_m)[1]
    east_m, north_m = (last.shape_m[-1] - first.shape_m[-1]).tolist()
    return float(east_m * math.cos(heading_rad) - north_m * math.sin(heading_rad))


def _street(edge: Edge, lanes: Sequence[Lane]) -> Piece:
    first = lanes[0]
    shape_m = first.shape_m if len(first.shape_m) > 1 else np.repeat(first.shape_m, 2, axis=0)
    limit_kmh = min(lane.limit_kmh for lane in lanes)
    spread_m = _spread_m(first, lanes[-1])
    return Piece(edge, None, first, (first,), shape_m, spread_m, limit_kmh, first.open_to_cars)


def _turn(before: Piece, after: Piece, links: Sequence[Link]) -> Piece:
    links = sorted(links, key=lambda link: (link.from_lane.index, link.to_lane.index))
    link = links[0]
    inside_m = [lane.shape_m for lane in link.internal_lanes]
    shape_m = np.concatenate([link.from_lane.shape_m[-1:], *inside_m, link.to_lane.shape_m[:1]])
    moves = np.ones(len(shape_m), dtype=bool)
    moves[1:] = (shape_m[1:] != shape_m[:-1]).any(axis=1)
    turn_rad = end_headings_rad(after.shape_m)[0] - end_headings_rad(before.shape_m)[1]
    return Piece(
        before.edge,
        after.edge,
        link.from_lane,
        link.internal_lanes,
        shape_m[moves] if moves.sum() > 1 else shape_m[:2],
        _spread_m(link.from_lane, links[-1].from_lane),
        min(before.limit_kmh, after.limit_kmh),
        link.open_to_cars,
        math.remainder(turn_rad, math.tau),
        onward=[(after, 0.0)],
        link=link,
    )


def _cost(before: Piece, turn: Piece, after: Piece, direction: str) -> float:
    """Drivers mostly go straight on, and keep to the road that they are on."""
    cost = DIRECTION_COSTS.get(direction, 1.0) + COST_PER_RAD * abs(turn.turn_rad)
    cost += OTHER_NAME_COST * (before.edge.name != after.edge.name)
    cost += LESSER_ROAD_COST * (after.limit_kmh < before.limit_kmh)
    cost += LESSER_ROAD_COST / 2 * (len(after.edge.car_lanes) < len(before.edge.car_lanes))
    return cost + CLOSED_TO_CARS_COST * (not turn.open_to_cars)

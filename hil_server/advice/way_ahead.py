"""One way that a real car may take: its speed rule, its streets, and where the car may have to yield."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from hil_server.advice.speed_rule import SpeedRule
from sumo_net.network.graph import Edge, Network
from sumo_net.road import Road

# "priority" has the right of way. At a "merge" others may come close, but slowing down would be wrong.
JunctionKind = Literal["priority", "merge", "signal", "give_way", "stop", "road_end"]

MERGING_ROADS = ("motorway", "raceway")  # Words in an edge's type.


class Junction(NamedTuple):
    """From its stop line to its far side."""

    from_m: float
    to_m: float
    kind: JunctionKind
    last_fork_m: float = -math.inf  # Up to here the driver can still choose another way than a road's end.


class Street(NamedTuple):
    from_m: float
    to_m: float
    edge: Edge


class WayAhead(NamedTuple):
    """Distances are the course's. The rule counts its own from `origin_m`."""

    rule: SpeedRule
    origin_m: float
    streets: Sequence[Street]
    junctions: Sequence[Junction]


def junction_kind(network: Network, before: Edge, after: Edge) -> JunctionKind | None:
    """For a car that goes from one edge to the next. None where the road only goes on."""
    links = network.car_links(before.id, after.id) or network.roadway_links(before.id, after.id)
    states = {link.state for link in links}
    if any(link.signal is not None for link in links) or states & {"O", "o"}:
        return "signal"
    if states and "M" not in states:
        if states <= {"s", "w"}:
            return "stop"
        slip_road = before.type.endswith("_link") and links[0].direction == "s"
        merges = "Z" in states or slip_road or any(word in after.type for word in MERGING_ROADS)
        return "merge" if merges else "give_way"
    if before.id in network.roundabout_edges:
        return "merge"
    exits = [others for others in network.links[before.id].values() if not others[0].turns_around]
    return "priority" if len(exits) > 1 else None


def ways_along(road: Road, rule: SpeedRule, from_m: float, to_m: float) -> list[WayAhead]:
    """A fixed route's one way over a stretch, which on a circuit may be in any lap."""
    network, route, edges = road.network, road.route, road.edges
    number = max(road.edge_index_at(from_m), 0)
    lap_m = from_m // route.length_m * route.length_m if route.closed else 0.0
    streets, junctions = [], []
    while lap_m + edges[number].start_m <= to_m:
        edge, end_m = network.edges[edges[number].id], lap_m + edges[number].end_m
        streets.append(Street(lap_m + edges[number].start_m, end_m, edge))
        number = (number + 1) % len(edges)
        if number == 0 and not route.closed:
            junctions.append(Junction(route.length_m, math.inf, "road_end"))
            break
        lap_m += route.length_m * (number == 0)
        if kind := junction_kind(network, edge, network.edges[edges[number].id]):
            junctions.append(Junction(end_m, lap_m + edges[number].start_m, kind))
    return [WayAhead(rule, 0.0, streets, junctions)]

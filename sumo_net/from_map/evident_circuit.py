"""Picks the circuit of a network that plainly has one: a race track, or little more than a ring."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice, pairwise

from sumo_net.from_map.limits import RACEWAY
from sumo_net.network.graph import Edge, Network
from sumo_net.polyline import resample

PIT_LANE_NAME = re.compile(r"\b(pits?|pit ?lane|box(es)?|boxengasse|stands|paddock)\b", re.IGNORECASE)
# A track keeps to its OpenStreetMap way; pit lanes and short cuts are ways of their own.
WAY_CHANGE_COST_M = 100.0
MIN_NETWORK_SHARE = 0.7  # Of all roads, for a loop that is not a raceway.
MAX_SEARCH_STEPS = 300_000  # A town has more loops than could ever be listed.
MAX_LOOPS = 2000
MAX_MEDIAN_STRIP_M = 20.0


def _streets(edges: Mapping[str, Edge]) -> dict[str, str]:
    """For each edge, a name that it shares with the opposite direction of the same street."""
    by_ends = defaultdict(list)
    for edge in edges.values():
        by_ends[edge.from_node, edge.to_node].append(edge.id)
    middles_m = {
        name: resample(edge.centre_m, MAX_MEDIAN_STRIP_M).mean(axis=0) for name, edge in edges.items()
    }
    return {
        name: min(
            other
            for other in (name, *by_ends[edge.to_node, edge.from_node])
            if math.dist(middles_m[name], middles_m[other]) < MAX_MEDIAN_STRIP_M
        )
        for name, edge in edges.items()
    }


def _loops(network: Network, streets: Mapping[str, str]) -> Iterator[list[str]]:
    """Loops that use no street twice, each from the longest of its edges."""
    onward = {
        name: [
            after for after in network.links[name] if after in streets and network.roadway_links(name, after)
        ]
        for name in streets
    }
    done: set[str] = set()
    steps = 0
    for start in sorted(streets, key=lambda name: -network.edges[name].length_m):
        path, used, choices = [start], {streets[start]}, [iter(onward[start])]
        while path and steps < MAX_SEARCH_STEPS:
            steps += 1
            after = next(choices[-1], None)
            if after is None:
                used.remove(streets[path.pop()])
                choices.pop()
            elif after == start:
                yield path.copy()
            elif after not in done and streets[after] not in used:
                path.append(after)
                used.add(streets[after])
                choices.append(iter(onward[after]))
        done.add(start)


def _best_loop(network: Network, streets: Mapping[str, str]) -> list[str] | None:
    def merit(loop: list[str]) -> tuple[bool, float]:
        ways = [name.partition("#")[0] for name in (*loop, loop[0])]
        changes = sum(before != after for before, after in pairwise(ways))
        length_m = sum(network.edges[name].length_m for name in loop)
        # A leading minus marks the direction against the one that the way was drawn in.
        with_the_ways = sum(name.startswith("-") for name in loop) <= len(loop) / 2
        return with_the_ways, length_m - min(WAY_CHANGE_COST_M * changes, length_m / 4)

    return max(islice(_loops(network, streets), MAX_LOOPS), key=merit, default=None)


def evident_circuit(network: Network) -> tuple[str, ...] | None:
    roads = {
        name: edge for name, edge in network.edges.items() if any(lane.is_roadway for lane in edge.lanes)
    }
    # Editing a way can lose its type, so what joins a raceway to a raceway is one too.
    nodes = {
        node for edge in roads.values() if RACEWAY in edge.type for node in (edge.from_node, edge.to_node)
    }
    raceways = {
        name: edge
        for name, edge in roads.items()
        if (RACEWAY in edge.type or (not edge.type and {edge.from_node, edge.to_node} <= nodes))
        and not PIT_LANE_NAME.search(edge.name)
    }
    loop = _best_loop(network, _streets(raceways))
    if loop is None:
        streets = _streets(roads)
        loop = _best_loop(network, streets)
        all_m = sum(roads[name].length_m for name in set(streets.values()))
        if loop is None or sum(roads[name].length_m for name in loop) < MIN_NETWORK_SHARE * all_m:
            return None
    listed = {name: position for position, name in enumerate(network.edges)}
    first = loop.index(min(loop, key=listed.__getitem__))
    return (*loop[first:], *loop[:first])

"""The quickest ways through a network's streets."""

from collections.abc import Iterable

import numpy as np
import scipy
from numpy.typing import NDArray

from obd_client.sample import KMH_PER_MPS
from sumo_net.network.graph import Link, Network
from sumo_net.route import Floats

TURNING_ROUND_S = 60.0  # Drivers would rather go round a block.
SLOWEST_KMH = 1.0

Numbers = NDArray[np.intp]


class Router:
    """Edges are numbered in the order of `ids`. Times are those of an empty street at its limit."""

    def __init__(
        self, network: Network, vehicle_class: str = "passenger", avoiding: Iterable[Link] = ()
    ) -> None:
        shut = {link.joint for link in avoiding}
        usable = {name for name, lane in network.lanes.items() if lane.allows(vehicle_class)}
        lanes = {
            name: open_lanes
            for name, edge in network.edges.items()
            if (open_lanes := [lane for lane in edge.lanes if lane.id in usable])
        }
        self.ids = list(lanes)
        self.lanes: Floats = np.array([len(row) for row in lanes.values()], dtype=np.float64)
        self.lengths_m: Floats = np.array([row[0].length_m for row in lanes.values()], dtype=np.float64)
        self.limits_kmh: Floats = np.array([max(row[0].limit_kmh, SLOWEST_KMH) for row in lanes.values()])
        self.times_s: Floats = self.lengths_m / self.limits_kmh * KMH_PER_MPS
        numbers = {name: number for number, name in enumerate(self.ids)}
        sources, targets, times_s = [], [], []
        for name, number in numbers.items():
            for onward, links in network.links.get(name, {}).items():
                link = next((link for link in links if all(lane.id in usable for lane in link.lanes)), None)
                if link is not None and link.joint not in shut:
                    sources.append(number)
                    targets.append(numbers[onward])
                    junction_s = link.length_m / self.limits_kmh[number] * KMH_PER_MPS
                    times_s.append(self.times_s[number] + junction_s + TURNING_ROUND_S * link.turns_around)
        shape = len(self.ids), len(self.ids)
        joints = np.array(sources, dtype=np.int32), np.array(targets, dtype=np.int32)
        self._graph = scipy.sparse.csr_array((np.maximum(times_s, 1e-3), joints), shape=shape)

    def entrances(self) -> NDArray[np.bool_]:
        """For each edge, whether no other leads to it, as at the border of a map."""
        return ~np.isin(np.arange(len(self.ids)), self._graph.indices)

    def largest_round(self) -> Numbers:
        """The longest set of streets on which each can be reached from every other. It may be one edge."""
        _, parts = scipy.sparse.csgraph.connected_components(self._graph, connection="strong")
        lengths_m = np.bincount(parts, self.lengths_m) * (np.bincount(parts) > 1)
        return np.flatnonzero(parts == lengths_m.argmax())

    def reach(self, start: int, within_s: float = np.inf) -> tuple[Floats, Numbers]:
        """For each edge, the time to its start (infinite if out of reach), and the edge before it."""
        times_s, before = scipy.sparse.csgraph.dijkstra(
            self._graph, indices=start, return_predecessors=True, limit=within_s
        )
        return times_s, before


def way_to(goal: int, before: Numbers) -> list[int]:
    """From the start of a `Router.reach`."""
    way = [goal]
    while before[way[-1]] >= 0:
        way.append(int(before[way[-1]]))
    return way[::-1]

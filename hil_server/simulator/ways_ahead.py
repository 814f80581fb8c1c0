"""The stretches of street that each vehicle is about to drive, with their speeds, grades and turns."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hil_server.arrays import Floats
from hil_server.simulator.connection import Simulator
from obd_client.sample import KMH_PER_MPS
from sumo_net.network.graph import Network

STRETCHES = 12
AHEAD_M = 400.0  # Beyond the end of a vehicle's lane.
EDGES_AHEAD = 20
# SUMO's drivers stay able to stop until they can see across, a few metres before a major road.
LINK_KMH = {"m": 20.0, "=": 20.0, "s": 0.0, "w": 0.0}
TURNS = np.array(["", "left", "right", "around"])
TURN_NUMBERS = {"l": 1, "L": 1, "r": 2, "R": 2, "t": 3, "T": 3}
LIKE_GRADE = 0.01


class _Stretch(NamedTuple):
    length_m: float
    allowed_kmh: float
    grade: float
    turn: int = 0


class WaysAhead:
    """A vehicle's way is looked up once for each lane that it enters."""

    def __init__(self, simulator: Simulator, network: Network) -> None:
        self._network = network
        self._simulator, self._sumo = simulator, simulator.connection
        self._ways: dict[str, tuple[str, Floats]] = {}
        self._lane, self._junction = cache(self._read_lane), cache(self._read_junction)
        self._way = lru_cache(maxsize=20_000)(self._lay_out)
        self._nowhere = np.full((4, STRETCHES), np.nan)

    def of(self, names: Sequence[str]) -> dict[str, Any]:
        """A row for each vehicle and a column for each stretch. The first is the one that it is on."""
        lanes, ways = list(map(self._sumo.vehicle.getLaneID, names)), {}
        if any(self._lane(lane).allowed_kmh != self._limit_kmh(lane) for lane in {*lanes} - {""}):
            self._forget()  # A variable sign has changed.
        for name, lane in zip(names, lanes, strict=True):
            known = self._ways.get(name)
            ways[name] = known if known and known[0] == lane else (lane, self._way_of(name, lane))
        self._ways = ways
        table = np.array([way for _, way in ways.values()]).reshape(-1, 4, STRETCHES)
        ahead_m = np.maximum(table[:, 0] - self._simulator.read("getLanePosition", names)[:, None], 0)
        turns = TURNS[np.nan_to_num(table[:, 3]).astype(np.intp)]
        return {"ahead_m": ahead_m, "allowed_kmh": table[:, 1], "grade": table[:, 2], "turn": turns}

    def _forget(self) -> None:
        self._ways.clear()
        for known in (self._lane, self._junction, self._way):
            known.cache_clear()

    def _limit_kmh(self, lane: str) -> float:
        return round(float(self._sumo.lane.getMaxSpeed(lane)) * KMH_PER_MPS, 1)

    def _way_of(self, name: str, lane: str) -> Floats:
        if not lane:
            return self._nowhere
        vehicle = self._sumo.vehicle
        index = vehicle.getRouteIndex(name)
        return self._way(lane, tuple(vehicle.getRoute(name)[index : index + EDGES_AHEAD]))

    def _lay_out(self, lane: str, edges: tuple[str, ...]) -> Floats:
        """Stretches that are alike count as one. Distances are from the lane's start."""
        way, at_m, column = self._nowhere.copy(), 0.0, 0
        last: _Stretch | None = None
        for stretch in self._stretches(lane, edges):
            same = last is not None and (stretch.allowed_kmh, stretch.turn) == (last.allowed_kmh, last.turn)
            if last is None or not same or abs(stretch.grade - last.grade) > LIKE_GRADE:
                if column == STRETCHES or at_m > self._lane(lane).length_m + AHEAD_M:
                    break
                way[:, column], last = (at_m, *stretch[1:]), stretch
                column += 1
            at_m += stretch.length_m
        return way

    def _stretches(self, lane: str, edges: tuple[str, ...]) -> Iterator[_Stretch]:
        """Inside a junction, the first edge is the one behind."""
        yield self._lane(lane)
        inside = lane.startswith(":")
        for from_edge, to_edge in pairwise(edges):
            crossing = self._junction(from_edge, to_edge)
            yield from crossing[-1:] if inside else crossing
            inside = False

    def _read_lane(self, lane: str) -> _Stretch:
        edge = self._network.edges.get(self._sumo.lane.getEdgeID(lane))
        return _Stretch(
            self._sumo.lane.getLength(lane), self._limit_kmh(lane), edge.lanes[0].grade if edge else 0.0
        )

    def _read_junction(self, from_edge: str, to_edge: str) -> tuple[_Stretch, ...]:
        """The quickest way across, and then the lane that it leads to."""
        lanes, ways = self._sumo.lane, []
        for index in range(self._sumo.edge.getLaneNumber(from_edge)):
            for to_lane, _, _, _, via, state, direction, length_m in lanes.getLinks(f"{from_edge}_{index}"):
                if lanes.getEdgeID(to_lane) == to_edge:
                    beyond = self._lane(to_lane)
                    kmh = min(self._lane(via or to_lane).allowed_kmh, LINK_KMH.get(state, math.inf))
                    turn = TURN_NUMBERS.get(direction, 0)
                    ways.append((_Stretch(length_m, kmh, beyond.grade, turn), beyond))
        return max(ways, key=lambda way: way[0].allowed_kmh, default=())

"""Puts vehicles on a fixed route, and reads how far along it they are."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from hil_server.arrays import Floats
from hil_server.simulator.connection import Simulator
from hil_server.simulator.start_files import ROUTE_ID
from sumo_net.road import Road


class OnRoute:
    def __init__(self, road: Road, simulator: Simulator) -> None:
        self._road, self._simulator, self._vehicle = road, simulator, simulator.connection.vehicle
        self._edge_numbers = {edge.id: number for number, edge in enumerate(road.edges)}
        self._starts_m = np.array([edge.start_m for edge in road.edges])
        self._ends_m = np.array([edge.end_m for edge in road.edges])
        self._junctions_m = np.append(self._starts_m[1:], road.route.length_m) - self._ends_m
        self._stretch = (self._ends_m - self._starts_m) / [edge.lane_length_m for edge in road.edges]

    def queue_at_start(self, name: str, type_id: str, speed_mps: float) -> None:
        """SUMO lets the vehicle in when there is room."""
        edge, connection = self._road.edges[0], self._simulator.connection
        limit_mps = connection.lane.getMaxSpeed(f"{edge.id}_{edge.lane_index}")
        # SUMO discards a vehicle that could not stop for the first junction.
        braking_mps2 = connection.vehicletype.getDecel(type_id)
        stoppable_mps = math.sqrt(braking_mps2**2 + braking_mps2 * edge.lane_length_m) - braking_mps2
        speed = str(max(min(speed_mps, limit_mps, stoppable_mps) - 1e-6, 0))
        self._vehicle.add(name, ROUTE_ID, type_id, departLane="free", departPos="0", departSpeed=speed)

    def put(self, name: str, type_id: str, along_m: float, lane: int, speed_mps: float) -> None:
        edge = self._road.edges[self._road.edge_index_at(along_m)]
        share = (self._road.route.wrap(along_m) - edge.start_m) / max(edge.end_m - edge.start_m, 1e-6)
        lane_id = f"{edge.id}_{edge.lane_indexes[lane % len(edge.lane_indexes)]}"
        self._vehicle.add(name, ROUTE_ID, type_id)
        self._vehicle.moveTo(name, lane_id, min(share, 1.0) * edge.lane_length_m)
        self._vehicle.setPreviousSpeed(name, speed_mps, 0.0)

    def ramp_speeds(self, names: Sequence[str], speeds_mps: Floats, within_s: float) -> None:
        """Each is reached evenly. Then the driver is free again, so another command has to follow."""
        deque(map(self._vehicle.slowDown, names, speeds_mps.tolist(), repeat(within_s)), maxlen=0)

    def along_m(self, names: Sequence[str]) -> Floats:
        """Of vehicles that have the whole route."""
        edges = self._road.edges
        numbers = np.array(
            [self._edge_numbers.get(edge, -1) for edge in self._simulator.edges_of(names)], np.intp
        )
        in_junction = numbers < 0
        twice_a_lap = len(self._edge_numbers) < len(edges)  # Such an edge names no place.
        for row in range(len(names)) if twice_a_lap else np.flatnonzero(in_junction).tolist():
            numbers[row] = self._vehicle.getRouteIndex(names[row]) % len(edges)
        into_m = self._simulator.read("getLanePosition", names)
        along_m: Floats = np.where(
            in_junction,
            self._ends_m[numbers] + np.minimum(into_m, self._junctions_m[numbers]),
            self._starts_m[numbers] + into_m * self._stretch[numbers],
        )
        return along_m

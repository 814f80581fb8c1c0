"""What lies ahead of vehicles: the lane's limit, the leader, and the next signal with its queue."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hil_server.simulator.connection import Simulator
from hil_server.simulator.own_vehicles import OwnVehicles
from hil_server.simulator.signals import COLOURS, GREENS, LEAST, MOST, PLANNED, Signals
from hil_server.simulator.ways_ahead import WaysAhead
from obd_client.sample import KMH_PER_MPS
from sumo_net.network.graph import Network

LEADER_WITHIN_M = 500.0
QUEUED_BELOW_MPS = 2.0  # A queue creeps, and is a queue all the same.

Columns = dict[str, Any]


class _Leader(NamedTuple):
    name: str = ""
    gap_m: float = math.inf
    speed_mps: float = math.nan


class _Signal(NamedTuple):
    light: str = ""
    link: int = 0
    distance_m: float = math.nan
    state: str = ""


class Lookout:
    """Each method gives attributes of `Traffic`. What several need is asked of SUMO once, until `forget`."""

    def __init__(self, simulator: Simulator, network: Network) -> None:
        self._simulator, self._sumo = simulator, simulator.connection
        self._vehicle, self._signals = simulator.connection.vehicle, Signals(simulator.connection)
        self._leader, self._signal = cache(self._read_leader), cache(self._read_signal)
        self._length_m = cache(self._vehicle.getLength)
        self._limits_mps = OwnVehicles(simulator).limits_mps
        self.ways = WaysAhead(simulator, network).of

    def time_s(self) -> float:
        """NaN once SUMO has ended."""
        try:
            return float(self._sumo.simulation.getTime())
        except self._simulator.errors:
            return math.nan

    def forget(self) -> None:
        for known in (self._leader, self._signal, self._length_m):
            known.cache_clear()

    def lanes(self, names: Sequence[str]) -> Columns:
        limits_mps = self._limits_mps(names)
        edges = np.array(self._simulator.edges_of(names), str)
        return {
            "edge": np.where(np.isnan(limits_mps), "", edges),
            "limit_kmh": (limits_mps * KMH_PER_MPS).round(1),
        }

    def leaders(self, names: Sequence[str]) -> Columns:
        gaps_m, speeds_mps = np.array([self._leader(name)[1:] for name in names]).reshape(-1, 2).T
        return {"gap_m": gaps_m, "leader_speed_kmh": speeds_mps * KMH_PER_MPS}

    def signals(self, names: Sequence[str]) -> Columns:
        signals = list(map(self._signal, names))
        rows = {link: row for row, link in enumerate({signal[:2] for signal in signals if signal.light})}
        greens_s = np.vstack([self._signals.greens_s(list(rows)), np.full((1, GREENS, 2, 3), np.nan)])
        greens_s = greens_s[[rows.get(signal[:2], -1) for signal in signals]]
        return {
            "signal_m": np.array([signal.distance_m for signal in signals]),
            "signal_state": np.array([signal.state for signal in signals], str),
            "green_in_s": greens_s[:, 0, 0, PLANNED],
            "green_until_s": greens_s[:, 0, 1, PLANNED],
            "greens_from_s": greens_s[:, :, 0, LEAST],
            "greens_until_s": greens_s[:, :, 1, MOST],
        }

    def queues(self, names: Sequence[str]) -> Columns:
        queue, standing, standing_m = np.array(list(map(self._queue, names))).reshape(-1, 3).T
        return {"queue": queue, "standing": standing, "standing_m": standing_m}

    def _queue(self, name: str) -> tuple[float, float, float]:
        """From leader to leader, so it counts this vehicle's own lane, over any number of edges."""
        if not (signal_m := self._signal(name).distance_m) <= LEADER_WITHIN_M:
            return math.nan, math.nan, math.nan
        queue, standing, standing_m, at_m = 0, 0, math.nan, 0.0
        while at_m + (leader := self._leader(name)).gap_m < signal_m:
            name, at_m, queue = leader.name, at_m + leader.gap_m, queue + 1
            if leader.speed_mps < QUEUED_BELOW_MPS:
                standing_m, standing = standing_m if standing else at_m, standing + 1
            at_m += self._length_m(name)
        return queue, standing, standing_m

    def _read_leader(self, name: str) -> _Leader:
        leader = self._vehicle.getLeader(name, LEADER_WITHIN_M)
        if not leader or leader[0] in ("", name) or leader[1] > LEADER_WITHIN_M:
            return _Leader()
        gap_m = max(leader[1] + self._vehicle.getMinGap(name), 0.0)
        return _Leader(leader[0], gap_m, self._vehicle.getSpeed(leader[0]))

    def _read_signal(self, name: str) -> _Signal:
        for light, link, distance_m, state in self._vehicle.getNextTLS(name)[:1]:
            return _Signal(light, link, distance_m, COLOURS.get(state, "r"))
        return _Signal()

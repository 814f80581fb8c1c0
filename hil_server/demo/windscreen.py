"""What a simulated driver sees of the real road, with or without advice: bends, limits, hills and signs."""

import math
from bisect import bisect_right

import numpy as np

from hil_server.advice.speed_rule import CELL_M, SpeedRule
from hil_server.advice.way_ahead import ways_along
from hil_server.core.guidance.outlook import GIVE_WAY_KMH
from hil_server.settings import DisplaySettings
from obd_client.sample import KMH_PER_MPS
from sumo_net.road import Road

FARTHEST_LOOK_M = 200.0


class Windscreen:
    """Places count on from the start of the first lap."""

    def __init__(self, road: Road, settings: DisplaySettings) -> None:
        self._route, rule = road.route, SpeedRule.of_road(road, settings)
        cells_m = np.arange(0, road.route.length_m + FARTHEST_LOOK_M, CELL_M)
        allowed_mps = rule.allowed_kmh(cells_m, CELL_M) / KMH_PER_MPS
        junctions = ways_along(road, rule, 0, float(cells_m[-1]))[0].junctions
        for junction in (each for each in junctions if each.kind == "give_way"):
            before = cells_m <= junction.from_m
            braking = 2 * settings.braking_mps2 * (junction.from_m - cells_m[before])
            slowed_mps = np.sqrt((GIVE_WAY_KMH / KMH_PER_MPS) ** 2 + braking)
            allowed_mps[before] = np.minimum(allowed_mps[before], slowed_mps)
        self._allowed_mps: list[float] = allowed_mps.tolist()
        self._grades: list[float] = road.grades(cells_m).tolist()
        stops_m = (each.from_m for each in junctions if each.kind == "stop")
        self._stops_m = [line_m for line_m in stops_m if line_m <= road.route.length_m]
        self.end_m = math.inf if road.route.closed else road.route.length_m

    def allowed_mps(self, along_m: float, ahead_m: float) -> float:
        """The least on that stretch."""
        first = self._cell(along_m)
        return min(self._allowed_mps[first : first + math.ceil(ahead_m / CELL_M) + 1])

    def grade(self, along_m: float) -> float:
        return self._grades[self._cell(along_m)]

    def stop_line_after(self, along_m: float) -> float:
        """Infinite with none."""
        if not self._stops_m:
            return math.inf
        laps, into_lap_m = divmod(along_m, self._route.length_m)
        more_laps, number = divmod(bisect_right(self._stops_m, into_lap_m), len(self._stops_m))
        return (laps + more_laps) * self._route.length_m + self._stops_m[number]

    def _cell(self, along_m: float) -> int:
        return int((self._route.wrap(along_m) if self._route.closed else min(along_m, self.end_m)) / CELL_M)

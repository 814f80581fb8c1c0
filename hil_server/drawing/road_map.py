"""A road as a map draws it, in the network's metres."""

import numpy as np
from pydantic import BaseModel

from hil_server.arrays import Floats
from hil_server.scenario.loading import Setup
from hil_server.settings import Zone
from sumo_net.route import Route

MAX_ROUTE_POINTS = 20_000
MAX_SCENERY_LINES = 20_000

Line = list[list[float]]  # [x, y] for each point.


def line_of(points_m: Floats) -> Line:
    every = len(points_m) // MAX_ROUTE_POINTS + 1
    return list(np.vstack([points_m[:-1:every], points_m[-1:]]).round(1).tolist())


class RoadMap(BaseModel):
    """Without a fixed route, `route` is empty."""

    route: Line  # Along the kerbside lane. Further lanes lie to its left, 3.2 m apart, unless `left_hand`.
    closed: bool
    length_m: float
    lanes: int
    zones: list[Line]
    scenery: list[Line]
    left_hand: bool = False

    @classmethod
    def of(cls, setup: Setup) -> "RoadMap":
        scenery = [line_of(shape_m) for shape_m in setup.map.scenery_m()[:MAX_SCENERY_LINES]]
        edges, zones = setup.map.network.edges, setup.scenario.advice.zones
        lines = [line_of(edges[name].centre_m) for zone in zones for name in zone.edges]
        if (road := setup.road) is None:
            return cls(route=[], closed=False, length_m=0, lanes=0, zones=lines, scenery=scenery)
        return cls(
            route=line_of(road.route.points_m),
            closed=road.route.closed,
            length_m=road.route.length_m,
            lanes=min(len(edge.lane_indexes) for edge in road.edges),
            zones=lines + [_stretch(road.route, zone) for zone in zones if not zone.edges],
            scenery=scenery,
            left_hand=road.network.left_hand,
        )


def _stretch(route: Route, zone: Zone) -> Line:
    span_m = min(zone.to_m, route.length_m) - zone.from_m + (zone.to_m <= zone.from_m) * route.length_m
    along_m = np.linspace(zone.from_m, zone.from_m + span_m, int(span_m // 10) + 2, dtype=np.float64)
    return line_of(route.points_at(along_m))

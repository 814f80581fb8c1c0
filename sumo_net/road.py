"""A route through a SUMO network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from obd_client.errors import InputError
from sumo_net.files.background import read_background
from sumo_net.files.sanitising import LeftOut, sanitised_network
from sumo_net.files.traffic import read_traffic
from sumo_net.files.xml_files import parse_xml, read_xml_text
from sumo_net.network.graph import STEEPEST_GRADE, Edge, Network
from sumo_net.network.lane_path import Leg, legs_along
from sumo_net.network.trips import with_generated_trips
from sumo_net.polyline import distances_along_m
from sumo_net.route import Floats, Route
from sumo_net.street_map import RoadData as RoadData
from sumo_net.street_map import StreetMap

MIN_ROUTE_M = 1.0
MAX_ROUTE_M = 5_000_000.0  # Days of driving. A Route keeps a point every 10 m.
MAX_ROUTE_EDGES = 100_000
GRADE_BASE_M = 50.0  # Heights come from coarse grids, whose steps read as hills over less.


@dataclass(frozen=True)
class RouteEdge:
    """`start_m` and `end_m` are distances along the route; SUMO counts `lane_length_m` between them."""

    id: str
    start_m: float
    end_m: float
    lane_length_m: float
    lane_indexes: tuple[int, ...]  # Open to passenger cars.
    lane_index: int  # The one that the route follows.
    limit_kmh: float


class Road(StreetMap):
    """A map with one fixed route."""

    def __init__(self, data: RoadData, origin: str = "network", left_out: LeftOut | None = None) -> None:
        if len(data.edges) > MAX_ROUTE_EDGES:
            raise InputError(f"{origin}: the route has over {MAX_ROUTE_EDGES:,} edges. Use a shorter one.")
        super().__init__(data, origin, left_out)
        self._follow_route()

    @classmethod
    def through(cls, street_map: StreetMap, edges: Sequence[str], closed: bool) -> Self:
        """A route on a map that is open already."""
        road = cls.__new__(cls)
        vars(road).update(vars(street_map), data=replace(street_map.data, edges=tuple(edges), closed=closed))
        road._follow_route()
        return road

    def _follow_route(self) -> None:
        legs = legs_along(self.network, self.data.edges, self.data.closed)
        self.route, self.edges = _lay_out(legs, self.data.closed, self.network.origin)
        self.route_length_m, self.circuit = self.route.length_m, self.route if self.route.closed else None
        self._heights = _heights(legs, self.edges)
        if self._heights and np.abs(self.grades(self.route.along_m)).max() > STEEPEST_GRADE:
            self._heights = None
        self._starts_m = np.array([edge.start_m for edge in self.edges])
        self._limits_kmh = np.array([edge.limit_kmh for edge in self.edges])

    @property
    def description(self) -> str:
        kind = "a closed circuit" if self.route.closed else "an open road"
        return f"{kind} of {self.route.length_m:,.0f} m"

    @property
    def drivable_edges(self) -> list[Edge]:
        return [self.network.edges[name] for name in self.data.edges]

    def drivable_points_m(self) -> Floats:
        return self.route.points_m

    def grades(self, along_m: Floats) -> Floats:
        """Rise over run, across GRADE_BASE_M. 0 all along unless the network has heights that fit a road."""
        if self._heights is None:
            return np.zeros(np.shape(along_m))
        places_m, heights_m = self._heights
        ends_m = np.array([along_m - GRADE_BASE_M / 2, along_m + GRADE_BASE_M / 2])
        if not self.route.closed:
            ends_m = ends_m.clip(0, self.route.length_m)
        behind_m, ahead_m = np.interp(ends_m, places_m, heights_m, period=self.lap_m)
        return np.asarray((ahead_m - behind_m) / np.maximum(ends_m[1] - ends_m[0], 1e-9))

    def edge_index_at(self, along_m: float) -> int:
        """Inside a junction, the edge before it."""
        return int(self._starts_m.searchsorted(self.route.wrap(along_m), side="right")) - 1

    def limits_kmh(self, along_m: Floats) -> Floats:
        along_m = along_m % self.route.length_m if self.route.closed else np.maximum(along_m, 0)
        return np.asarray(self._limits_kmh[self._starts_m.searchsorted(along_m, side="right") - 1])


def _lay_out(legs: Sequence[Leg], closed: bool, origin: str) -> tuple[Route, list[RouteEdge]]:
    shapes_m: list[Floats] = []
    spans = []
    count = 0
    for leg in legs:
        spans.append((count, count + len(leg.shape_m) - 1))
        for shape_m in (leg.shape_m, *(lane.shape_m for lane in leg.junction)):
            shapes_m.append(shape_m)
            count += len(shape_m)
    points_m = np.vstack(shapes_m)
    along_m = distances_along_m(points_m)
    if not MIN_ROUTE_M <= along_m[-1] <= MAX_ROUTE_M:
        raise InputError(
            f"{origin}: the route is {along_m[-1]:,.1f} m long. "
            f"Choose one between {MIN_ROUTE_M:.0f} m and {MAX_ROUTE_M / 1000:,.0f} km."
        )
    edges = [
        RouteEdge(
            leg.edge.id,
            float(along_m[first]),
            float(along_m[last]),
            leg.lane.length_m,
            tuple(lane.index for lane in leg.edge.car_lanes),
            leg.lane.index,
            round(leg.lane.limit_kmh, 1),  # SUMO keeps 100 km/h as 27.78 m/s.
        )
        for leg, (first, last) in zip(legs, spans, strict=True)
    ]
    return Route(points_m, closed), edges


def _heights(legs: Sequence[Leg], edges: Sequence[RouteEdge]) -> tuple[Floats, Floats] | None:
    """Distances along the route, and the heights there."""
    if all(leg.lane.heights_m is None for leg in legs):
        return None
    places_m, heights_m = [], []
    for leg, edge in zip(legs, edges, strict=True):
        own_m = distances_along_m(leg.lane.shape_m)
        places_m.append(edge.start_m + own_m * (edge.end_m - edge.start_m) / max(own_m[-1], 1e-9))
        heights_m.append(np.zeros(len(own_m)) if leg.lane.heights_m is None else leg.lane.heights_m)
    return np.concatenate(places_m), np.concatenate(heights_m)


def open_map(data: RoadData, origin: str = "network") -> StreetMap:
    """A Road if `data` has a route, or else a map to roam."""
    return Road(data, origin) if data.edges else StreetMap(data, origin)


def _read_data(
    network: Path, edges: Sequence[str], closed: bool | None, background: Path | None, traffic: Path | None
) -> RoadData:
    network_xml = read_xml_text(network)
    if closed is None and edges:
        origin = str(network)
        closed = Network(sanitised_network(parse_xml(network_xml, origin), origin), origin).is_loop(edges)
    return RoadData(
        network_xml,
        tuple(edges),
        bool(closed and edges),
        None if background is None else read_background(background),
        None if traffic is None else read_traffic(traffic),
    )


def load_map(
    network: Path,
    edges: Sequence[str] = (),
    closed: bool | None = None,
    background: Path | None = None,
    traffic: Path | None = None,
) -> StreetMap:
    """From a scenario's [road] table. With `closed` None, a route is closed if its end leads to its start."""
    if background is not None and traffic is not None:
        raise InputError(f"{traffic}: [road] names both `traffic` and `background`. Remove one of them.")
    if edges:
        return Road(_read_data(network, edges, closed, background, traffic), str(network))
    street_map = StreetMap(_read_data(network, (), False, None, traffic or background), str(network))
    return street_map if traffic or background else with_generated_trips(street_map)

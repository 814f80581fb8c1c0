"""A SUMO network with its traffic."""

from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Self
from xml.etree.ElementTree import Element

import numpy as np

from sumo_net.files.background import check_edges_are_known
from sumo_net.files.sanitising import LeftOut, sanitised_background, sanitised_network
from sumo_net.files.traffic import Traffic, TrafficData
from sumo_net.files.xml_files import parse_xml, xml_text
from sumo_net.line_index import MAX_SEGMENT_M
from sumo_net.network.graph import Edge, Network
from sumo_net.polyline import resample
from sumo_net.route import Floats, Route


@dataclass(frozen=True)
class RoadData:
    """All that defines a map. With no `edges` it has no fixed route, and a real car roams.

    `background_xml` is one SUMO routes document that starts at time 0; `traffic` is a whole SUMO scenario.
    """

    network_xml: str
    edges: tuple[str, ...] = ()
    closed: bool = False
    background_xml: str | None = None
    traffic: TrafficData | None = None


class StreetMap:
    """`data` may come from a stranger; `self.data` is the form of it that is safe to give to SUMO.

    A `Road` is a map with a fixed route. What both kinds can answer is asked here, with no test of kind.
    """

    route_length_m: float | None = None
    circuit: Route | None = None  # The route, if it is closed.

    def __init__(self, data: RoadData, origin: str = "network", left_out: LeftOut | None = None) -> None:
        self.left_out = left_out or LeftOut()
        root = sanitised_network(
            parse_xml(data.network_xml, origin), origin, self.left_out, data.traffic is not None
        )
        self.network = Network(root, origin)
        self.projection = self.network.projection
        background_xml = None
        if data.background_xml is not None:
            background = sanitised_background(
                parse_xml(data.background_xml, f"{origin} (background)"), origin
            )
            check_edges_are_known(background, self.network)
            background_xml = xml_text(background)
        self._network_programs = root.findall("tlLogic")
        self.data = replace(data, network_xml=xml_text(root), background_xml=background_xml)
        self._take_traffic(data.traffic)

    def _take_traffic(self, data: TrafficData | None) -> None:
        self.traffic = Traffic(data or TrafficData(), self.network, bool(self.data.edges), self.left_out)
        self.vehicle_types = self.traffic.vehicle_types
        self.data = replace(self.data, traffic=data and self.traffic.data)

    def with_traffic(self, data: TrafficData) -> Self:
        """The same streets, which are not read again."""
        other = copy(self)
        other.left_out = deepcopy(self.left_out)
        other._take_traffic(data)
        return other

    def traffic_for_sumo(self) -> TrafficData:
        """All the traffic, in the form in which it runs beside the session's own cars."""
        traffic, background_xml = self.traffic.sparing_the_sessions_cars(), self.data.background_xml
        return replace(traffic, routes_xml=traffic.routes_xml + ((background_xml,) if background_xml else ()))

    @property
    def signal_programs(self) -> dict[str, Element]:
        """For each traffic light the <tlLogic> that SUMO starts with, which is the last that it reads."""
        programs = self._network_programs + self.traffic.signal_programs
        return {program.get("id", ""): program for program in programs if program.find("phase") is not None}

    @property
    def lap_m(self) -> float | None:
        return None if self.circuit is None else self.circuit.length_m

    @property
    def description(self) -> str:
        return f"a map with {self.street_length_m / 1000:,.1f} km of streets to roam"

    @property
    def drivable_edges(self) -> list[Edge]:
        """Where the session's cars may go."""
        return [edge for edge in self.network.edges.values() if any(lane.is_roadway for lane in edge.lanes)]

    def drivable_points_m(self) -> Floats:
        """Closely spaced."""
        return np.vstack([resample(edge.centre_m, MAX_SEGMENT_M) for edge in self.drivable_edges])

    @property
    def street_length_m(self) -> float:
        """Of all roadways. A two-way street counts twice."""
        edges = self.network.edges.values()
        return sum(edge.length_m for edge in edges if any(lane.is_roadway for lane in edge.lanes))

    def scenery_m(self) -> list[Floats]:
        """The shapes of the edges that are not on the route."""
        on_route = set(self.data.edges)
        return [edge.centre_m for edge in self.network.edges.values() if edge.id not in on_route]

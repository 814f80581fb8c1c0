"""The lanes, junctions and signals of a map, as the dashboard draws them."""

import numpy as np
from pydantic import BaseModel

from hil_server.drawing.road_map import Line, RoadMap, line_of
from hil_server.scenario.loading import Setup
from sumo_net.network.graph import Link
from sumo_net.street_map import StreetMap

MAX_LANES = 100_000
MIN_STRETCH_M = 0.01


class LaneShape(BaseModel):
    centre: Line
    width_m: float
    roadway: bool  # Not a footway, cycle path or rail.


class SignalHead(BaseModel):
    """One link's part of its lane's stop line."""

    signal: str
    index: int  # Into that signal's state.
    bar: Line


class Streets(BaseModel):
    lanes: list[LaneShape] = []
    junctions: list[Line] = []
    signal_heads: list[SignalHead] = []

    @classmethod
    def of(cls, streets: StreetMap) -> "Streets":
        """Empty where the route is all that there is."""
        network = streets.network
        if network.edges.keys() <= set(streets.data.edges) and not network.signal_links:
            return cls()
        lanes = [lane for edge in network.edges.values() for lane in edge.lanes]
        lanes.sort(key=lambda lane: not lane.is_roadway)
        links_of_lane: dict[str, list[Link]] = {}
        for links in network.signal_links.values():
            for link in links:
                if link.from_lane.function == "normal":
                    links_of_lane.setdefault(link.from_lane.id, []).append(link)
        return cls(
            lanes=[
                LaneShape(centre=line_of(lane.shape_m), width_m=lane.width_m, roadway=lane.is_roadway)
                for lane in lanes[:MAX_LANES]
            ],
            junctions=[line_of(outline_m) for outline_m in network.junction_outlines_m()[:MAX_LANES]],
            signal_heads=[
                head for links in links_of_lane.values() for head in _heads(links, network.left_hand)
            ],
        )


def _heads(links: list[Link], left_hand: bool) -> list[SignalHead]:
    """SUMO numbers a lane's links from the kerb outwards."""
    lane = links[0].from_lane
    ahead_m = lane.shape_m[-1] - lane.shape_m[-2]
    left = np.array([-ahead_m[1], ahead_m[0]]) / max(float(np.hypot(*ahead_m)), MIN_STRETCH_M)
    across_m = np.linspace(-0.5, 0.5, len(links) + 1) * lane.width_m
    ends_m = lane.shape_m[-1] + np.outer(across_m, -left if left_hand else left)
    signalled = sorted((link.signal_index or 0, link.signal or "") for link in links)
    return [
        SignalHead(signal=signal, index=index, bar=line_of(ends_m[part : part + 2]))
        for part, (index, signal) in enumerate(signalled)
    ]


class DashboardMap(RoadMap):
    streets: Streets

    @classmethod
    def of(cls, setup: Setup) -> "DashboardMap":
        return cls(**dict(RoadMap.of(setup)), streets=Streets.of(setup.map))

"""From a vehicle's place and heading back to SUMO's lane and position on it."""

import numpy as np

from sumo_net.line_index import LineIndex
from sumo_net.network.graph import Network
from sumo_net.polyline import steps_m
from sumo_net.route import Floats

SEGMENTS_TRIED = 32  # A large junction has that many close together.
ON_LANE_M = 3.0
OPPOSITE_COUNTS_AS_M = 2.0  # Heading only settles ties: in a turn, SUMO's is that of the whole body.


class LaneFinder:
    """Covers the lanes inside junctions too."""

    def __init__(self, network: Network) -> None:
        driven = (lane for lane in network.lanes.values() if lane.function in ("normal", "internal"))
        drawn = [lane for lane in driven if len(lane.shape_m) > 1]
        self._ids = np.array([lane.id for lane in drawn], dtype=object)
        # SUMO counts positions by a lane's stated length, which need not be that of its shape.
        self._stretch = np.array([lane.length_m / max(steps_m(lane.shape_m).sum(), 1e-6) for lane in drawn])
        self._index = LineIndex([lane.shape_m for lane in drawn])

    def find(self, points_m: Floats, headings_deg: Floats) -> tuple[list[str], Floats]:
        """Lane ids and positions: "" and NaN for a point on no lane. An unknown heading is NaN."""
        feet = self._index.around(points_m, SEGMENTS_TRIED)
        turn = np.nan_to_num(1 - np.cos(np.radians(headings_deg)[:, None] - feet.heading_rad)) / 2
        best = np.arange(len(points_m)), (feet.off_m + OPPOSITE_COUNTS_AS_M * turn).argmin(axis=1)
        lanes, on_lane = feet.line[best], feet.off_m[best] <= ON_LANE_M
        positions_m = np.where(on_lane, feet.along_m[best] * self._stretch[lanes], np.nan)
        return np.where(on_lane, self._ids[lanes], "").tolist(), positions_m

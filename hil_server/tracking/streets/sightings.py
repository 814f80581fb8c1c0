"""The places on the map that one fix may belong to."""

import math
from typing import NamedTuple

from sumo_net.streets.graph import Piece, StreetGraph

WIDEST_ROAD_M = 13.0  # From the kerbside lane to the fifth.
AT_END_M = 1e-3  # For rounding.
YARD_SHARE = 0.1  # How much of the distance beyond a dead end counts as off the street.


class Sighting(NamedTuple):
    """One pass of a piece by a fix."""

    number: int  # Among those of this fix.
    piece: Piece
    into_m: float  # From the piece's start to the point abreast of the fix, which may lie beyond its ends.
    beyond_m: float  # How far beyond.
    aside_m: float  # From the nearest lane's middle to the fix; positive to the right.
    heading_rad: float

    @property
    def in_yard_m(self) -> float:
        """How far the fix lies before the piece, or beyond its dead end."""
        return max(-self.into_m, self.into_m - self.piece.length_m if self.piece.enters_dead_end else 0.0)

    @property
    def off_m(self) -> float:
        return math.hypot(self.beyond_m, self.aside_m)


def sightings_of(graph: StreetGraph, x_m: float, y_m: float, radius_m: float) -> list[Sighting]:
    """Nearest first."""
    feet = graph.index.passes(x_m, y_m, radius_m + WIDEST_ROAD_M)
    found: list[Sighting] = []
    for line, along_m, east_m, north_m, _, heading_rad in zip(*(c.tolist() for c in feet), strict=True):
        piece, east, north = graph.pieces[line], math.sin(heading_rad), math.cos(heading_rad)
        beyond_m, aside_m = east_m * east + north_m * north, east_m * north - north_m * east
        if aside_m * piece.spread_m > 0:
            aside_m -= min(aside_m, piece.spread_m, key=abs)
        if math.hypot(beyond_m, aside_m) <= radius_m:
            # A drive or a yard often goes on where the map's street ends. A car in it waits at that end.
            at_end = along_m > piece.length_m - AT_END_M
            in_yard = (piece.leaves_dead_end and along_m == 0) or (piece.enters_dead_end and at_end)
            place = along_m + beyond_m, beyond_m * (YARD_SHARE if in_yard else 1), aside_m, heading_rad
            found.append(Sighting(len(found), piece, *place))
    return sorted(found, key=lambda sighting: sighting.off_m)

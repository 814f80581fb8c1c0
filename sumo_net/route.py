"""A line through the plane, addressed by the distance along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sumo_net.line_index import MAX_SEGMENT_M, LineIndex
from sumo_net.line_index import Floats as Floats


class Match(NamedTuple):
    """A place where the route passes a point."""

    along_m: float
    off_m: float
    heading_deg: float


class Route:
    """Headings are compass degrees, as in SUMO and GPS. On a closed route distances wrap around."""

    def __init__(self, points_m: Floats, closed: bool) -> None:
        corners = np.vstack([points_m, points_m[:1]]) if closed else points_m
        lengths_m = np.hypot(*np.diff(corners, axis=0).T)
        corners = corners[np.r_[True, lengths_m > 1e-6]]
        corner_along_m = np.r_[0.0, np.cumsum(lengths_m[lengths_m > 1e-6])]
        self.closed = closed
        self.length_m = float(corner_along_m[-1])
        along_m = np.union1d(corner_along_m, np.arange(0, self.length_m, MAX_SEGMENT_M))
        self.along_m: Floats = along_m[np.r_[True, np.diff(along_m) > 1e-7]]
        self.points_m: Floats = np.column_stack(
            [np.interp(self.along_m, corner_along_m, corners[:, axis]) for axis in (0, 1)]
        )
        lengths_m = np.diff(self.along_m)
        directions = np.diff(self.points_m, axis=0) / lengths_m[:, None]
        headings_deg = np.degrees(np.arctan2(*directions.T)) % 360
        # A row each: `pose` reads one, and plain floats are then quicker than arrays.
        self._segments = np.column_stack([self.along_m[:-1], self.points_m[:-1], directions, headings_deg])

    @cached_property
    def _index(self) -> LineIndex:
        return LineIndex([self.points_m], ring=self.closed)

    def wrap(self, along_m: float) -> float:
        return along_m % self.length_m if self.closed else min(max(along_m, 0.0), self.length_m)

    def ahead_m(self, from_m: float, to_m: float) -> float:
        """How far `to_m` lies ahead of `from_m` by the shorter way round; negative when behind."""
        if not self.closed:
            return to_m - from_m
        return (to_m - from_m + self.length_m / 2) % self.length_m - self.length_m / 2

    def pose(self, along_m: float) -> tuple[float, float, float]:
        """x, y and heading."""
        along_m = self.wrap(along_m)
        segment = min(int(self.along_m.searchsorted(along_m, side="right")), len(self._segments)) - 1
        start_m, x, y, east, north, heading_deg = self._segments[segment].tolist()
        return x + east * (along_m - start_m), y + north * (along_m - start_m), heading_deg

    def points_at(self, along_m: Floats) -> Floats:
        along_m = along_m % self.length_m if self.closed else along_m
        return np.column_stack([np.interp(along_m, self.along_m, self.points_m[:, axis]) for axis in (0, 1)])

    def matches(self, x: float, y: float, radius_m: float) -> list[Match]:
        """Each separate pass of the route within `radius_m` of a point, nearest first."""
        feet = self._index.passes(x, y, radius_m)
        rows = zip(feet.along_m.tolist(), feet.off_m.tolist(), feet.heading_rad.tolist(), strict=True)
        return [Match(self.wrap(along_m), off_m, math.degrees(rad) % 360) for along_m, off_m, rad in rows]

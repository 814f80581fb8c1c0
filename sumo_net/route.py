"""A line through the plane, addressed by the distance along it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

Floats = NDArray[np.float64]

MAX_SEGMENT_M = 10.0  # Short segments let a search by midpoint find every segment near a point.
BEND_CHORD_M = 15.0  # Bends are measured over this much road, so a kink in a map is not a hairpin.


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
        self._segment_lengths_m = np.diff(self.along_m)
        self._directions = np.diff(self.points_m, axis=0) / self._segment_lengths_m[:, None]
        self._headings_deg = np.degrees(np.arctan2(*self._directions.T)) % 360
        self._midpoints = cKDTree((self.points_m[:-1] + self.points_m[1:]) / 2)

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
        segment = min(int(self.along_m.searchsorted(along_m, side="right")), len(self._directions)) - 1
        x, y = self.points_m[segment] + self._directions[segment] * (along_m - self.along_m[segment])
        return float(x), float(y), float(self._headings_deg[segment])

    def points_at(self, along_m: Floats) -> Floats:
        along_m = along_m % self.length_m if self.closed else along_m
        return np.column_stack([np.interp(along_m, self.along_m, self.points_m[:, axis]) for axis in (0, 1)])

    def matches(self, x: float, y: float, radius_m: float) -> list[Match]:
        """Each separate pass of the route within `radius_m` of a point, nearest first."""
        near = self._midpoints.query_ball_point((x, y), radius_m + MAX_SEGMENT_M / 2, return_sorted=True)
        if not near:
            return []
        segments = np.array(near)
        offsets = np.array((x, y)) - self.points_m[segments]
        directions = self._directions[segments]
        into_m = np.clip((offsets * directions).sum(axis=1), 0, self._segment_lengths_m[segments])
        off_m = np.hypot(*(offsets - directions * into_m[:, None]).T)
        # A pass is a local minimum of the distance among segments that follow one another.
        steps = np.roll(segments, -1) - segments
        joins_next = (steps % len(self._directions) if self.closed else steps) == 1
        beaten_by_next = joins_next & (np.roll(off_m, -1) < off_m)
        beaten_by_previous = np.roll(joins_next, 1) & (np.roll(off_m, 1) <= off_m)
        passes = np.flatnonzero(~beaten_by_next & ~beaten_by_previous & (off_m <= radius_m))
        found = [
            Match(
                self.wrap(float(self.along_m[segments[i]] + into_m[i])),
                float(off_m[i]),
                float(self._headings_deg[segments[i]]),
            )
            for i in passes
        ]
        return sorted(found, key=lambda match: match.off_m)

    def distances_m(self, points_m: Floats) -> Floats:
        """From each point to the route, to within half a segment."""
        return np.asarray(self._midpoints.query(points_m)[0], dtype=np.float64)

    def bend_radii_m(self, along_m: Floats) -> Floats:
        if not self.closed:
            along_m = np.clip(along_m, BEND_CHORD_M, max(BEND_CHORD_M, self.length_m - BEND_CHORD_M))
        behind, here, ahead = (self.points_at(along_m + shift) for shift in (-BEND_CHORD_M, 0, BEND_CHORD_M))
        heading_in, heading_out = np.arctan2(*(here - behind).T), np.arctan2(*(ahead - here).T)
        turn_rad = np.abs((heading_out - heading_in + math.pi) % math.tau - math.pi)
        return np.asarray(BEND_CHORD_M / np.maximum(turn_rad, 1e-6), dtype=np.float64)

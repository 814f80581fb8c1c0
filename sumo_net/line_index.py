"""Finds which of many lines pass a point, in a time that does not depend on how many there are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]

MAX_SEGMENT_M = 10.0  # Short segments let a search by midpoint find every segment near a point.
MAX_PARTS = 1000  # Of one straight. It bounds the memory that a damaged map can claim.
SHORTEST_SEGMENT_M = 1e-6


class Feet(NamedTuple):
    """For each pair of a point and a segment, the segment's nearest place."""

    line: Indexes
    along_m: Floats  # From the line's start.
    east_m: Floats  # From that place to the point.
    north_m: Floats
    off_m: Floats
    heading_rad: Floats  # Clockwise from north.


class LineIndex:
    """Lines are numbered as given, and need two points or more. A `ring` is one line, which is closed."""

    def __init__(self, lines_m: Sequence[Floats], ring: bool = False) -> None:
        self._ring = ring
        points_m = np.vstack([np.empty((0, 2)), *lines_m])
        owners = np.repeat(np.arange(len(lines_m)), [len(line_m) for line_m in lines_m])
        firsts = np.flatnonzero(owners[:-1] == owners[1:])
        chords_m = points_m[firsts + 1] - points_m[firsts]
        lengths_m = np.maximum(np.hypot(*chords_m.T), SHORTEST_SEGMENT_M)
        parts = np.minimum(np.ceil(lengths_m / MAX_SEGMENT_M), MAX_PARTS).astype(np.intp)
        whole = np.repeat(np.arange(len(firsts)), parts)
        part = np.arange(len(whole)) - (np.cumsum(parts) - parts)[whole]
        directions, lengths_m = (chords_m / lengths_m[:, None])[whole], (lengths_m / parts)[whole]
        starts_m = points_m[firsts[whole]] + directions * (part * lengths_m)[:, None]
        self._lines: Indexes = owners[firsts[whole]]
        along_m = np.cumsum(lengths_m) - lengths_m
        along_m -= along_m[self._lines.searchsorted(self._lines)]
        self._segments = np.vstack([along_m, starts_m.T, directions.T, lengths_m, np.arctan2(*directions.T)])
        self._midpoints = scipy.spatial.cKDTree(starts_m + directions * lengths_m[:, None] / 2)

    def passes(
        self, x_m: float, y_m: float, radius_m: float, cost: Callable[[Feet], Floats] | None = None
    ) -> Feet:
        """Each separate pass of a line within `radius_m` of a point, cheapest first.

        A pass is a local minimum of the cost, by default the distance, along a line.
        """
        near = self._midpoints.query_ball_point((x_m, y_m), radius_m + MAX_SEGMENT_M / 2, return_sorted=True)
        segments = np.array(near, dtype=np.intp)
        feet = self._feet(segments, x_m, y_m)
        costs = feet.off_m if cost is None else cost(feet)
        joined = (segments[1:] - segments[:-1] == 1) & (feet.line[1:] == feet.line[:-1])
        falling = costs[1:] < costs[:-1]
        keep = feet.off_m <= radius_m
        keep[1:] &= falling | ~joined
        keep[:-1] &= ~(falling & joined)
        if self._ring and near and near[-1] - near[0] == len(self._lines) - 1:
            keep[-1 if costs[0] < costs[-1] else 0] = False
        rows = keep.nonzero()[0]
        rows = rows[costs[rows].argsort(kind="stable")]
        return Feet._make(column[rows] for column in feet)

    def around(self, points_m: Floats, count: int) -> Feet:
        """The `count` segments nearest to each point, with a row a point."""
        ranks = np.arange(min(count, len(self._lines))) + 1
        return self._feet(self._midpoints.query(points_m, k=ranks)[1], points_m[:, :1], points_m[:, 1:])

    def _feet(self, segments: Indexes, x_m: float | Floats, y_m: float | Floats) -> Feet:
        rows = self._segments[:, segments]
        along_m, from_x, from_y, east, north, length_m, heading_rad = rows
        east_m, north_m = x_m - from_x, y_m - from_y
        into_m = np.minimum(np.maximum(east_m * east + north_m * north, 0.0), length_m)
        east_m, north_m = east_m - east * into_m, north_m - north * into_m
        off_m = np.hypot(east_m, north_m)
        return Feet(self._lines[segments], along_m + into_m, east_m, north_m, off_m, heading_rad)

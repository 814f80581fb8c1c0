"""The seam between a real car's sensors and the map: where the car is, and what lies ahead of it.

A course is a line with one distance along it, which grows as the car drives. On a fixed route that line is
the route. In a town it is the streets behind the car and the likeliest way on, and may change with any fix.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from hil_server.advice.permission import Absence
from hil_server.advice.way_ahead import WayAhead
from hil_server.tracking.estimate import Estimate

UNKNOWN_SD_M = 1e6  # Anywhere on any map.


class Fix(NamedTuple):
    """A position that the sensors believe. Times rise from fix to fix, until the course is told to forget."""

    t_s: float
    x_m: float
    y_m: float
    sd_m: float
    heading_deg: float | None  # Only when moving.
    speed_mps: float
    odometer_m: float  # The difference between two fixes is the distance driven between them.

    def distance_m(self, other: "Fix") -> float:
        return math.hypot(self.x_m - other.x_m, self.y_m - other.y_m)


class Pass(NamedTuple):
    along_m: float
    heading_deg: float


class Course(Protocol):
    @property
    def absence(self) -> Absence | None:
        """Why the car is not on the course."""

    @property
    def in_doubt(self) -> bool:
        """Whether the newest fixes speak against the place or the direction. There is no advice meanwhile."""

    @property
    def scatter_m(self) -> float:
        """How far this receiver's fixes have been seen to err, as a standard deviation."""

    @property
    def longest_glide_m(self) -> float:
        """An avatar that is further from its place than this gets there in one jump."""

    @property
    def extent_m(self) -> float:
        """A car whose place is unknown is taken to be within this of its avatar."""

    def locate(self, fix: Fix, expected: Estimate, searching: bool) -> Estimate | None:
        """The estimate after this fix, or None if it is not used. `searching` takes the first that fits."""

    def forget(self) -> None:
        """The fixes so far say nothing about the next."""

    def start_without_fix(self, t_s: float) -> Estimate | None:
        """Where to put a car that reports only its speed, if anywhere."""

    def clamp(self, along_m: float) -> float:
        """Stops at the course's ends."""

    def pose(self, along_m: float) -> tuple[float, float, float]:
        """x, y and heading."""

    def passed_fork(self, along_m: float) -> bool:
        """Whether the car has had a choice of ways between its last fix and this place."""

    def route_m(self, along_m: float) -> float | None:
        """The distance from the route's start, if there is a fixed route."""

    def ways(self, from_m: float, to_m: float) -> Sequence[WayAhead]:
        """Those that a number has to suit, over a stretch. It is the same object while nothing changes."""

    def passes(self, x_m: float, y_m: float, within_m: float, from_m: float, to_m: float) -> list[Pass]:
        """Where on a stretch of those ways they come close to a point."""

"""The real cars as each other's traffic: where each may be, and which are hazards.

SUMO cannot tell: a silent or wrong-way car has no place on its lanes, and a virtual car may be in between.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from hil_server.core.car_frame import HazardKind
from hil_server.core.guidance.following import RealLeader
from hil_server.core.guidance.road_bound import LARGEST_ERROR_M, Place
from hil_server.tracking.course import Course

WARNS_WITHIN_M = 500.0
IN_REACH_M = WARNS_WITHIN_M + 2 * LARGEST_ERROR_M  # In a straight line. Looking for every car would be slow.
CAR_LENGTH_M = 4.5
ON_LANE_M = 3.5  # From the middle of a lane. A car that waits in a side street is further off.
ONCOMING_DEG = 100.0
# Above the tracker's standing: a car that creeps is as much in the way. Apart, or a hazard would blink.
CREEPING_MPS, MOVING_MPS = 1.0, 2.5
STOPPED_AFTER_S = 1.0
SETTLES_S = 15.0  # After a car has stopped, its fixes may take this long to show that it is off the road.
LEAVES_ROAD_S = 5.0  # A few stray fixes must not end the warning of an oncoming car.
DROVE_ON_M = 10.0
ROLLS_ON_S = 8.0  # A car that falls silent may come to rest this much further on.
HAZARD_TEXTS: dict[HazardKind | None, str] = {
    "stopped": "stands on the road",
    "silent": "fell silent on the road",
    "wrong_way": "comes the wrong way",
    None: "is no longer a hazard",
}


# Of a car close by. One that was "passed" is ahead again as soon as it seems so: an avatar can overshoot.
_Side = Literal["ahead", "behind", "passed"]


class Sighting(NamedTuple):
    """What is known of a car on the road."""

    x_m: float
    y_m: float
    heading_deg: float | None  # None if it is not placed on a lane, or its direction is in doubt.
    speed_mps: float
    error_m: float
    age_s: float
    fix_m: tuple[float, float] | None
    wrong_way: bool = False


class Presence:
    """One car, as the others have to reckon with it. A hazard ends only on news that it has."""

    def __init__(self) -> None:
        self.sighting: Sighting | None = None
        self._kind: HazardKind | None = None
        self._seen_s = self._moved_s = self._settles_s = -math.inf
        self._cleared = False

    @property
    def hazard(self) -> HazardKind | None:
        return None if self._cleared else self._kind

    @property
    def counts(self) -> bool:
        return self.sighting is not None and not self._cleared

    def see_off_road(self, t_s: float, speed_mps: float) -> None:
        """A car that has long stood on the road is still there, wherever its fixes drift."""
        if self._kind == "wrong_way" and t_s - self._seen_s < LEAVES_ROAD_S:
            return
        pulled_over = self._kind == "stopped" and t_s <= self._settles_s
        if self._kind in (None, "silent") or speed_mps >= CREEPING_MPS or pulled_over:
            self.sighting, self._kind, self._cleared = None, None, False

    def see(self, t_s: float, sighting: Sighting) -> None:
        self._seen_s = t_s
        if sighting.speed_mps >= CREEPING_MPS:
            self._moved_s = t_s
        if sighting.speed_mps >= CREEPING_MPS or self.sighting is None:
            self._settles_s = t_s + SETTLES_S
        elif t_s > self._settles_s and sighting.heading_deg is None and self._kind != "silent":
            return  # Only its fixes move.
        moving, stood = sighting.speed_mps >= MOVING_MPS, self.sighting if self._kind == "stopped" else None
        self._cleared &= not moving
        if sighting.wrong_way:
            self._kind = "wrong_way"
        elif t_s - self._moved_s >= STOPPED_AFTER_S or (self._kind == "silent" and not moving):
            self._kind = "stopped"
        elif stood and sighting.heading_deg is not None and not _drove_on(stood, sighting):
            return  # Its avatar goes forwards even if the car does not.
        elif moving and (sighting.heading_deg is not None or self._kind == "silent"):
            self._kind = None
        self.sighting = sighting

    def miss(self) -> None:
        """No news that can be trusted."""
        if self.sighting is not None and self._kind != "wrong_way":
            self._kind = "silent"

    def clear(self) -> None:
        """On the operator's word, until the car is seen to move again."""
        self._cleared = self._kind is not None


def _drove_on(stood: Sighting, now: Sighting) -> bool:
    """Whether the fixes have moved the way that the lane leads."""
    if stood.fix_m is None or now.fix_m is None or now.heading_deg is None:
        return True
    east_m, north_m = now.fix_m[0] - stood.fix_m[0], now.fix_m[1] - stood.fix_m[1]
    heading_rad = math.radians(now.heading_deg)
    onward_m = east_m * math.sin(heading_rad) + north_m * math.cos(heading_rad)
    return onward_m >= DROVE_ON_M or math.hypot(east_m, north_m) >= LARGEST_ERROR_M


class RealCarsAhead:
    """Finds the others on one car's ways ahead."""

    def __init__(self, course: Course) -> None:
        self._course = course
        self._sides: dict[str, _Side | None] = {}

    def find(self, place: Place, others: Iterable[tuple[str, Presence]]) -> list[RealLeader]:
        """Nearest first."""
        here_m = self._course.pose(place.along_m)[:2]
        found = {
            car: self._locate(place, car, presence.sighting, presence.hazard)
            for car, presence in others
            if presence.counts and presence.sighting and math.dist(here_m, presence.sighting[:2]) < IN_REACH_M
        }
        self._sides = {car: side for car, (_, side) in found.items()}
        return sorted((leader for leader, _ in found.values() if leader), key=lambda leader: leader.gap_m)

    def _locate(
        self, place: Place, car: str, seen: Sighting, hazard: HazardKind | None
    ) -> tuple[RealLeader | None, _Side | None]:
        """Within their errors, two cars keep the order that they had."""
        error_m = min(seen.error_m, LARGEST_ERROR_M)
        unsure_m = math.hypot(min(place.error_m, LARGEST_ERROR_M), error_m)
        rolls_m = seen.speed_mps * ROLLS_ON_S if hazard == "silent" else 0.0
        side = self._sides.get(car)
        least_m = {"ahead": -unsure_m - rolls_m, "behind": unsure_m}.get(side or "", 0.0)
        within_m = ON_LANE_M + (error_m if seen.heading_deg is None else 0.0)
        from_m = place.along_m - 3 * unsure_m - rolls_m
        behind: _Side | None = None
        passes = self._course.passes(seen.x_m, seen.y_m, within_m, from_m, place.along_m + WARNS_WITHIN_M)
        for along_m, heading_deg in sorted(passes):
            turned_deg = (
                0.0 if seen.heading_deg is None else math.remainder(seen.heading_deg - heading_deg, 360)
            )
            if abs(turned_deg) > ONCOMING_DEG:
                continue
            if along_m - place.along_m < least_m:
                behind = "passed" if side in ("ahead", "passed") else "behind"
                continue
            speed_mps = seen.speed_mps * max(math.cos(math.radians(turned_deg)), 0.0)
            ahead_m = along_m - place.along_m - CAR_LENGTH_M
            if hazard == "silent":  # It may have stopped where it was last heard.
                ahead_m, speed_mps = ahead_m - speed_mps * seen.age_s, 0.0
            speed_mps = -speed_mps if seen.wrong_way else speed_mps
            return RealLeader(car, max(ahead_m, 0.0), speed_mps, error_m, seen.age_s, hazard), "ahead"
        return None, behind

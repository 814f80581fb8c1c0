"""A car's recent fixes, as evidence of which way it is going along a course.

Chords are compared, not headings, so that the evidence holds round a hairpin. The trail is counted in
distance, so it is as long at walking pace as at speed, and at any rate of fixes.
"""

import math
from collections import deque
from collections.abc import Callable

from hil_server.tracking.course import Fix

Pose = Callable[[float], tuple[float, float, float]]

STEP_M, STEPS = 1.0, 100  # At least 100 m of trail, to hold the bases below for a poor receiver too.
# Two fixes agree if they are no further apart than the odometer and their errors allow.
AGREE_FACTOR = 1.5  # On the odometer, which may be the faulty one.
AGREE_SDS = 3.5  # Noise alone all but never goes beyond this.
# Noise can turn the direction between two near fixes. So a short way back only stops the advice, and it takes
# a longer one to put the car off the road.
DOUBT_BASE_SDS, PROOF_BASE_M = 3.0, 20.0
WRONG_WAY_COSINE = -0.3  # 107°, so that a right-angled turn off the course is not the wrong way.


def agree(earlier: Fix, later: Fix) -> bool:
    """Whether the car can have driven from one fix to the other."""
    reach_m = AGREE_FACTOR * (later.odometer_m - earlier.odometer_m) + AGREE_SDS * (earlier.sd_m + later.sd_m)
    return later.distance_m(earlier) <= reach_m


class Trail:
    def __init__(self) -> None:
        self._fixes: deque[Fix] = deque(maxlen=STEPS)

    def note(self, fix: Fix) -> None:
        if not self._fixes or fix.odometer_m - self._fixes[-1].odometer_m >= STEP_M:
            self._fixes.append(fix)

    def clear(self) -> None:
        self._fixes.clear()

    def seems_backwards(self, pose: Pose, along_m: float, fix: Fix, scatter_m: float) -> bool:
        base_m = DOUBT_BASE_SDS * max(fix.sd_m, scatter_m)
        earlier = self._behind(fix, base_m)
        if earlier is not None:
            # A standing car's fixes wander back as often as forth, so there it takes the whole base.
            shortest_m = base_m if fix.speed_mps == 0 else (fix.odometer_m - earlier.odometer_m) / 2
            return _against(pose, along_m, earlier, fix, shortest_m)
        if fix.heading_deg is None:
            return False
        return math.cos(math.radians(fix.heading_deg - pose(along_m)[2])) <= WRONG_WAY_COSINE

    def is_backwards(self, pose: Pose, along_m: float, fix: Fix) -> bool:
        earlier = self._behind(fix, PROOF_BASE_M)
        if earlier is None or fix.odometer_m - earlier.odometer_m < PROOF_BASE_M:
            return False
        return _against(pose, along_m, earlier, fix, PROOF_BASE_M / 2)

    def _behind(self, fix: Fix, base_m: float) -> Fix | None:
        """The newest from which the car has driven `base_m`, or failing that the oldest."""
        found = None
        for earlier in reversed(self._fixes):
            driven_m = fix.odometer_m - earlier.odometer_m
            if driven_m >= STEP_M and agree(earlier, fix):
                found = earlier
                if driven_m >= base_m:
                    break
        return found


def _against(pose: Pose, along_m: float, earlier: Fix, fix: Fix, shortest_m: float) -> bool:
    from_x, from_y, _ = pose(along_m - (fix.odometer_m - earlier.odometer_m))
    to_x, to_y, _ = pose(along_m)
    chord_m, moved_m = math.hypot(to_x - from_x, to_y - from_y), fix.distance_m(earlier)
    if min(chord_m, moved_m) < shortest_m:
        return False
    product = (to_x - from_x) * (fix.x_m - earlier.x_m) + (to_y - from_y) * (fix.y_m - earlier.y_m)
    return product / (chord_m * moved_m) <= WRONG_WAY_COSINE

"""How far from a lane a fix may lie and still mean that the car is on the road.

A pit lane or paddock can be 15 m from the track, and a poor receiver can be as far out. So the distance
follows the receiver's error: the one it reports, or the one seen while driving if that is larger.
"""

import math
from collections import deque
from statistics import median

from hil_server.tracking.course import Fix

# How far the road reaches.
VERGE_M = 3.0  # From the middle of the outermost lane: its other half, and a shoulder.
REACH_SDS = 2.2  # About 97 % of a driving car's fixes lie within this, and it takes a run of them to leave.
RETURN_SHARE = 0.7  # Coming back takes a nearer fix than leaving does, or a car beside the road would flap.
# A car that has not moved has neither left the road nor come back: its fixes have drifted.
UNMOVED_M = 3.0  # Less than its own length.
UNMOVED_FACTOR = 1.6  # A standing receiver has time to drift to 3.5 standard deviations.
# The median over 0.5 to 3 km of driving is the receiver's doing, and not that of one pass through the pits.
NOTE_EVERY_M, FEWEST_NOTES, MOST_NOTES = 20.0, 25, 150
SDS_PER_MEDIAN = 1.48  # Of the size of a normal error.


class Roadside:
    def __init__(self) -> None:
        self._offsets_m: deque[float] = deque(maxlen=MOST_NOTES)
        self._noted_m = -math.inf
        self._on_road_m = self._beside_m = -math.inf  # The odometer at the last clear fix of each kind.
        self.scatter_m = 0.0

    def reach_m(self, fix: Fix) -> float:
        return VERGE_M + REACH_SDS * max(fix.sd_m, self.scatter_m)

    def on_road(self, fix: Fix, off_m: float, was_on_road: bool) -> bool:
        """Call once for each fix near a road. `off_m` counts from the middle of the nearest lane."""
        if fix.odometer_m - self._noted_m >= NOTE_EVERY_M:
            self._noted_m = fix.odometer_m
            self._offsets_m.append(off_m)
            if len(self._offsets_m) >= FEWEST_NOTES:
                self.scatter_m = SDS_PER_MEDIAN * median(self._offsets_m)
        reach_m = self.reach_m(fix)
        if not was_on_road:
            if off_m > reach_m * RETURN_SHARE:
                self._beside_m = fix.odometer_m
            unmoved = fix.odometer_m - self._beside_m < UNMOVED_M
            return off_m <= reach_m * RETURN_SHARE / (UNMOVED_FACTOR if unmoved else 1)
        if off_m <= reach_m:
            self._on_road_m = fix.odometer_m
            return True
        return fix.odometer_m - self._on_road_m < UNMOVED_M and off_m <= reach_m * UNMOVED_FACTOR

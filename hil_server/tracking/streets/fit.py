"""How well a fix fits one account of the drive, as a cost: the negative logarithm of a probability."""

import math
from typing import NamedTuple

from hil_server.tracking.course import Fix
from hil_server.tracking.streets.onward import Legs
from hil_server.tracking.streets.sightings import Sighting

# A cost of 1 makes an account 2.7 times less likely. `matcher` has the costs that these compete with.
OUTLIER_COST = 8.0  # Below a jump's, so that one wild fix moves nothing and a second does.
STANDING_OUTLIER_COST_PER_S = 1.5  # Or a standing car's fixes could be outliers for ever, at next to no cost.
CLOSED_STREET_COST = 0.3  # For each fix, so that a busway loses to the road beside it.
# A fix's error across the road.
MAP_SD_M = 3.0  # A street is drawn to about a lane's width. This adds to a fix's own error.
JITTER_SHARE = 0.4  # Of that error, the part that is new in each fix.
DRIFT_S, DRIFT_M = 30.0, 200.0  # After this long or this far, the rest has changed too.
ASIDE_WEIGHT = 0.3  # Of the plain distance from the road. Each fix repeats most of it.
# Time spent this far from a street counts against it even at a standstill. So a parked car is off the map.
FAR_SDS, FAR_COST_PER_S = 3.0, 1.4
FAR_HALVED_MPS = 3.0  # A fast car that keeps to a street's shape is more likely on it.
HEADING_SD_RAD = math.radians(20)  # A heading trails in a turn, and the map draws a turn roughly.
FULL_EVIDENCE_M, LEAST_EVIDENCE = 5.0, 0.05  # A standing receiver says the same thing again and again.


class Hypothesis(NamedTuple):
    cost: float
    legs: Legs
    along_m: float  # All hypotheses count from one origin, so a change of mind hardly changes this.
    variance_m2: float
    sighting: Sighting  # Of the last fix that it used.
    surprise_m: float | None  # How far ahead of the odometer that fix was. None after a jump.
    outliers: int = 0  # The fixes in a row that it has left unexplained.


class Motion(NamedTuple):
    """What the odometer says of the time since the last fix."""

    driven_m: float
    variance_m2: float


class Fit:
    """What one fix costs each hypothesis."""

    def __init__(self, fix: Fix, before: Fix | None, motion: Motion, scatter_m: float) -> None:
        self.fix, self.motion = fix, motion
        self.elapsed_s = fix.t_s - before.t_s if before else math.inf
        self.sd_m = max(math.hypot(fix.sd_m, MAP_SD_M), scatter_m)
        moved_m = max(motion.driven_m, fix.distance_m(before) - fix.sd_m) if before else math.inf
        self.evidence = max(min(moved_m / FULL_EVIDENCE_M, self.elapsed_s, 1.0), LEAST_EVIDENCE)
        self._far_cost = FAR_COST_PER_S * min(self.elapsed_s, 1.0) / (1 + fix.speed_mps / FAR_HALVED_MPS)
        self._lasting = math.exp(-self.elapsed_s / DRIFT_S - abs(motion.driven_m) / DRIFT_M)

    def driven(
        self, old: Hypothesis, legs: Legs, turns_cost: float, sighting: Sighting, surprise_m: float
    ) -> Hypothesis:
        variance_m2 = old.variance_m2 + self.motion.variance_m2
        total_m2 = variance_m2 + self.fix.sd_m**2
        cost = self.evidence * _misfit(surprise_m**2 / total_m2) + self.across_cost(sighting, old.sighting)
        gain = variance_m2 / total_m2
        along_m = old.along_m + self.motion.driven_m + gain * surprise_m
        return Hypothesis(
            old.cost + turns_cost + cost, legs, along_m, (1 - gain) * variance_m2, sighting, surprise_m
        )

    def as_outlier(self, old: Hypothesis) -> Hypothesis:
        cost = max(self.evidence * OUTLIER_COST, STANDING_OUTLIER_COST_PER_S * min(self.elapsed_s, 1.0))
        return old._replace(
            cost=old.cost + cost,
            along_m=old.along_m + self.motion.driven_m,
            variance_m2=old.variance_m2 + self.motion.variance_m2,
            outliers=old.outliers + 1,
        )

    def across_cost(self, sighting: Sighting, before: Sighting | None) -> float:
        lasting, expected_m = 0.0, 0.0
        if before is not None:  # After a right-angled turn, the old error lies along the road instead.
            lasting = self._lasting * math.cos(sighting.heading_rad - before.heading_rad)
            expected_m = lasting * before.aside_m
        new_share = 1 - (1 - JITTER_SHARE**2) * lasting**2
        change_m2 = (sighting.aside_m - expected_m) ** 2 + sighting.beyond_m**2
        cost = _misfit(change_m2 / (new_share * self.sd_m**2)) + math.log(new_share / JITTER_SHARE**2) / 4
        cost += ASIDE_WEIGHT * _misfit((sighting.aside_m / self.sd_m) ** 2)
        if self.fix.heading_deg is not None:
            turn_rad = math.remainder(math.radians(self.fix.heading_deg) - sighting.heading_rad, math.tau)
            cost += _misfit((turn_rad / HEADING_SD_RAD) ** 2) / 2
        cost += CLOSED_STREET_COST * (not sighting.piece.open_to_cars)
        too_far_sds = max(sighting.off_m / self.sd_m - FAR_SDS, 0.0)
        return self.evidence * cost + self._far_cost * too_far_sds


def _misfit(squared_sds: float) -> float:
    """Student's t distribution with four degrees of freedom."""
    return 2.5 * math.log1p(squared_sds / 4)

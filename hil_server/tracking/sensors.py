"""What a real car's samples are worth, whatever the map: its speed, the fixes to believe, and any doubt."""

import math
from typing import Literal

from hil_server.settings import TrackingSettings
from hil_server.tracking.arrival import Arrival, Doubt
from hil_server.tracking.cadence import Cadence
from hil_server.tracking.course import Fix
from hil_server.tracking.cross_check import CrossCheck
from hil_server.tracking.estimate import Estimate
from hil_server.tracking.speedometer import Position, Speedometer
from hil_server.tracking.standing import MOVING_MPS
from hil_server.tracking.trust import Event, Place, Trust
from obd_client.sample import Sample
from sumo_net.projection import Projection, is_near_stand_in

# A sample's age.
BACKLOG_S = 5.0  # An older sample is history: it is recorded and moves nothing.
FRESH_S = 3.0  # Two samples may be lost at one a second. Slower sources get 1.5 times their own interval.
APP_WAIT_S = 2.0  # GPSLogger holds each point back for about as long, and the next must have time to come.
MAX_LEAD_S = 0.5  # A replay hands a sample to the nearest step, which may be just before it.
CLOCK_JUMP_S = 0.7  # More than a link's jitter, and less than the second between two queued samples.
# A fix's error.
DEFAULT_ACCURACY_M = 5.0  # A phone's, under open sky.
SDS_PER_ACCURACY = 0.7  # An accuracy is a radius, and the filter needs the error along one axis.
BEST_ACCURACY_M = 2.5  # Receivers flatter themselves.
FIX_TIMING_SD_S = 0.1  # A fix's time is known to about one step.
MAX_DISTANCE_M = 2e7  # A projection gives more, or infinity, only for points it cannot place.
# What a car may do while nothing is heard of it.
UNSEEN_ACCELERATION_MPS2 = 1.5  # A standard deviation: ordinary driving.
BRISK_ACCELERATION_MPS2 = 3.0  # The most to expect: a family car's full throttle.
UNKNOWN_SPEED_MPS = 30.0  # Before the first speed: that of a fast road.

PROBLEM_LASTS_S = 10.0  # Long enough to read, and to bridge the fixes of the slowest source.


class Sensors:
    def __init__(self, projection: Projection, settings: TrackingSettings, trust: Trust) -> None:
        self._projection, self._settings, self._trust = projection, settings, trust
        self._speedometer, self._check = Speedometer(), CrossCheck(trust)
        self.odometer = self._speedometer.odometer
        self.samples = Cadence()
        self.fresh_for_s = FRESH_S
        self.first_s: float | None = None
        self.fix: Fix | None = None
        self._position: Position | None = None
        self._not_before_s = -math.inf
        self._clock_offsets_s: dict[str, float] = {}
        self._doubts: dict[str, tuple[Doubt, float]] = {}  # For each source, with the sample's time.
        self._problem: tuple[str, float] | None = None

    def fresh(self, now_s: float) -> bool:
        return self.samples.current(now_s, self.fresh_for_s) and self.samples.newest_s >= self._not_before_s

    def doubt(self, now_s: float) -> Doubt | Literal["place"] | None:
        if self._doubts:
            return min(doubt for doubt, _ in self._doubts.values())
        return "place" if self._check.undecided(now_s) else None

    def problem(self, now_s: float) -> str | None:
        """Why the newest fix was rejected."""
        return self._problem[0] if self._problem and now_s - self._problem[1] <= PROBLEM_LASTS_S else None

    def interrupt(self, now_s: float) -> None:
        """Time has passed that the session's clock did not count."""
        self._not_before_s = now_s - FIX_TIMING_SD_S
        self._break()

    def observe(self, arrival: Arrival, now_s: float) -> bool:
        """Returns whether the sample said anything of the present. If it had a good fix, `fix` is new."""
        sample, age_s = arrival.sample, now_s - arrival.measured_s
        if age_s > BACKLOG_S or arrival.measured_s < self._not_before_s:
            if sample.position is not None and age_s > BACKLOG_S:
                self._problem = f"they arrive {age_s:.0f} s late", now_s
            return False
        if sample.position is None and sample.speed_kmh is None:
            return False
        t_s = min(arrival.measured_s, now_s + MAX_LEAD_S)
        self._notice_doubt(arrival, t_s)
        self._notice_fast_forward(arrival)
        self._check.observe_speeds(sample, t_s)
        position = self._usable_position(sample, t_s, now_s)
        self._speedometer.observe(sample, t_s, self._trust.uses_obd)
        if position is None and sample.speed_kmh is None:
            return False
        if self.first_s is None:
            self.first_s = t_s
        self.samples.note(t_s)
        held_back = arrival.source == "osmand"
        self.fresh_for_s = max(FRESH_S, min(age_s, FRESH_S) + APP_WAIT_S) if held_back else FRESH_S
        if position is not None:
            self._speedometer.observe_position(position)
            self._take(position, sample.heading_deg)
        return True

    def carried(self, estimate: Estimate, t_s: float) -> Estimate:
        """The estimate at another time, by the odometer."""
        blind_s = abs(self.odometer.longest_gap_s(estimate.t_s, t_s))
        unseen_m = UNSEEN_ACCELERATION_MPS2 * blind_s**2 / 2
        if self.odometer.newest_s is None:
            unseen_m += UNKNOWN_SPEED_MPS * blind_s
        # A receiver that is unsure of its place is as unsure of its speed.
        by_gps = not self._speedometer.by_obd(t_s, BACKLOG_S)
        roughness = max(self.fix.sd_m / BEST_ACCURACY_M, 1.0) if self.fix and by_gps else 1.0
        return estimate.moved(t_s, self.odometer.distance_m(estimate.t_s, t_s), unseen_m, roughness)

    def top_speed_mps(self, now_s: float) -> float:
        """How fast the car may be going by now."""
        newest_s = self.odometer.newest_s
        if newest_s is None:
            return UNKNOWN_SPEED_MPS
        # A speed between two fixes has their noise, and is about a second old when it is known.
        rough_mps = (
            self.fix.sd_m + BRISK_ACCELERATION_MPS2
            if self.fix and self._speedometer.by_positions(newest_s)
            else 0.0
        )
        gained_mps = BRISK_ACCELERATION_MPS2 * max(now_s - newest_s, 0.0)
        return max(self.odometer.speed_mps(newest_s) + gained_mps + rough_mps, self.odometer.speed_mps(now_s))

    def unwitnessed_m(self) -> float:
        """How far a car may have got whose receiver has lost the sky, and keeps reporting its last speed."""
        newest_s = self.samples.newest_s
        if self._position is None or self._speedometer.by_obd(newest_s, BACKLOG_S):
            return 0.0
        return UNSEEN_ACCELERATION_MPS2 * (newest_s - self._position.t_s) ** 2 / 2

    @property
    def unsettled_lag_s(self) -> float:
        return abs(self._check.lag.suspected_s - self._check.lag.adopted_s)

    def _break(self) -> None:
        self._trust.note(Event.BREAK)
        self._speedometer.forget_positions()
        self._check.forget()

    def _notice_doubt(self, arrival: Arrival, t_s: float) -> None:
        """A doubt lasts until its source sends a sound sample, or has left the car to another."""
        before = len(self._doubts)
        self._doubts = {
            source: (doubt, at_s)
            for source, (doubt, at_s) in self._doubts.items()
            if source != arrival.source and t_s - at_s <= self._settings.lost_after_s
        }
        if arrival.doubt is not None:
            self._doubts[arrival.source] = arrival.doubt, t_s
        if len(self._doubts) < before:
            self._break()

    def _notice_fast_forward(self, arrival: Arrival) -> None:
        """An app that empties its queue gives a series of samples that each looked current when it came.

        The car is then further on than its speed explains, so the next fix is taken at its word.
        """
        offset_s = arrival.measured_s - arrival.sample.t_s
        before_s = self._clock_offsets_s.setdefault(arrival.source, offset_s)
        if abs(offset_s - before_s) > CLOCK_JUMP_S:
            self._clock_offsets_s[arrival.source] = offset_s
            if offset_s < before_s:
                self._break()

    def _usable_position(self, sample: Sample, t_s: float, now_s: float) -> Position | None:
        if sample.position is None or (self._position is not None and t_s <= self._position.t_s):
            return None
        accuracy_m, worst_m = sample.accuracy_m or DEFAULT_ACCURACY_M, self._settings.worst_accuracy_m
        if accuracy_m > worst_m:
            self._problem = f"their accuracy of {accuracy_m:.0f} m is worse than {worst_m:g} m", now_s
            return None
        x_m, y_m = map(float, self._projection.to_xy(*sample.position))
        if not self._projection.is_real and not is_near_stand_in(*sample.position):
            self._problem = "the map has no projection to place them by", now_s
            return None
        if not math.hypot(x_m, y_m) < MAX_DISTANCE_M:
            self._problem = "they lie outside the map's projection", now_s
            return None
        position = Position(t_s, x_m, y_m, max(accuracy_m * SDS_PER_ACCURACY, BEST_ACCURACY_M))
        used_obd, lag_s = self._trust.uses_obd, self._check.lag.adopted_s
        self._check.observe_position(position)
        if self._trust.frozen:
            self._problem = "they stand still while OBD speed says that the car moves", now_s
            return None
        if (used_obd and not self._trust.uses_obd) or abs(self._check.lag.adopted_s - lag_s) > CLOCK_JUMP_S:
            self._trust.note(Event.BREAK)
        self._position, self._problem = position, None
        return position

    def _take(self, position: Position, heading_deg: float | None) -> None:
        t_s, before = position.t_s - self._check.lag.adopted_s, self.fix
        if before is not None and t_s <= before.t_s and self._trust.place is not Place.BROKEN:
            return
        speed_mps = self.odometer.speed_mps(t_s)
        self.fix = Fix(
            t_s,
            position.x_m,
            position.y_m,
            math.hypot(position.sd_m, speed_mps * FIX_TIMING_SD_S),
            heading_deg if speed_mps >= MOVING_MPS else None,
            speed_mps,
            before.odometer_m + max(self.odometer.distance_m(before.t_s, t_s), 0.0) if before else 0.0,
        )

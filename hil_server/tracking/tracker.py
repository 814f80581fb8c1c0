"""Where one real car is now.

The sensors give an odometer and the fixes to believe, and the course says which place a fix means. Each fix
corrects an estimate *at the time it was measured*; the odometer then carries that estimate to the present,
which bridges both link delay and gaps between fixes. The avatar glides towards the result and never reverses:
it waits for a car that has fallen behind, and is moved in one go only when the car turns out to be elsewhere.

`trust` tells how the parts fit together, and which sensor is believed when.
"""

import math
from collections import deque
from typing import Literal, NamedTuple

from hil_server.settings import TrackingSettings
from hil_server.tracking.arrival import Arrival, Doubt
from hil_server.tracking.cadence import Cadence
from hil_server.tracking.course import UNKNOWN_SD_M, Course, Fix
from hil_server.tracking.estimate import Estimate
from hil_server.tracking.sensors import BRISK_ACCELERATION_MPS2, FRESH_S, Sensors
from hil_server.tracking.standing import CRAWLING_MPS
from hil_server.tracking.trust import Event, Place, Trust
from obd_client.messages import CarStatus
from sumo_net.projection import Projection

# How the avatar moves.
SPEED_DUE_S = 1.2  # After a first fix. An avatar that appeared at standstill would make the others brake.
GLIDE_S = 0.15  # Little more than a step: the estimate is smooth already.
CATCH_UP_MPS = 20.0  # Over the car's speed. It makes up the longest glide on a route, 100 m, in 5 s.
RELOCATE_STANDING_M = 15.0  # A standing car never catches up with an avatar that waits ahead.
SETTLE_S = 2.0  # After this long at rest the avatar stays put, or it would ratchet forward on the noise.
RECKON_OFF_ROAD_S = 10.0  # The slowest source's interval. With no road to follow, longer would be invention.
# How unsure the place is.
PLACE_SDS = 3.0  # A normal error lies beyond this, ahead of the car, about once in 740 times.
CORRECTION_FADES_S = 15.0  # A correction widens the margin for about as long as a new lag takes to learn.
LARGEST_CORRECTION_M = 60.0  # So that one leap does not widen the margin over the whole road.
LEAP_M = 40.0  # No car gains this much on its odometer between two fixes, so the next has to confirm it.
# What is reported.
PROBLEM_AFTER_S = 2.0  # One rejected fix is not worth a word.
TRAIL_S = 15.0  # A fix may be as old as the backlog and its receiver's lag together.


class Track(NamedTuple):
    status: CarStatus
    along_m: float
    x_m: float
    y_m: float
    heading_deg: float
    speed_mps: float
    sd_m: float  # Of `along_m` as the car's true place.
    fresh: bool
    relocated_m: float = 0.0

    @property
    def on_road(self) -> bool:
        return self.status in ("live", "coasting")

    def distance_m(self, x_m: float, y_m: float) -> float:
        return math.hypot(x_m - self.x_m, y_m - self.y_m)


class Tracker:
    def __init__(self, course: Course, projection: Projection, settings: TrackingSettings) -> None:
        self._course, self._settings = course, settings
        self._trust = Trust()
        self._sensors = Sensors(projection, settings, self._trust)
        self._odometer = self._sensors.odometer
        self._used_fixes = Cadence()
        self._estimate: Estimate | None = None
        self._track: Track | None = None
        self._trail: deque[tuple[float, Track]] = deque()
        self._misfit = False  # The course could not use the newest fix.
        self._correction = 0.0, 0.0  # The largest of late, and the time.
        self._leapt = False  # With the newest fix.
        self._residual_m = 0.0  # What the last used fix still disagreed by.
        self._bearing: tuple[Fix, float | None] | None = None  # Which way the fixes moved, up to this one.
        self._moved_s = -math.inf
        self.error_m: float | None = None

    @property
    def fix(self) -> Fix | None:
        return self._sensors.fix

    @property
    def measured_mps(self) -> float:
        """The newest reading of the speed."""
        return self._odometer.speed_mps(self._odometer.newest_s or 0.0)

    def sample_age_s(self, now_s: float) -> float | None:
        return None if self._sensors.first_s is None else max(now_s - self._sensors.samples.newest_s, 0.0)

    def doubt(self, now_s: float) -> Doubt | Literal["place"] | None:
        unplaced = self.fix is not None and self._trust.place is not Place.FOLLOWING
        track = self._track
        guessed = track is not None and track.status == "coasting" and self._course.passed_fork(track.along_m)
        return self._sensors.doubt(now_s) or (
            "place" if unplaced or guessed or self._leapt or self._course.in_doubt else None
        )

    def fix_problem(self, now_s: float) -> str | None:
        """Why fixes are being rejected. Those of a car that is off the road are not."""
        if self._used_fixes.current(now_s, PROBLEM_AFTER_S):
            return None
        unplaced = self._misfit and not self._course.absence and self._sensors.fresh(now_s)
        return self._sensors.problem(now_s) or ("they do not fit the car's movement" if unplaced else None)

    def stretch_m(self, track: Track, now_s: float, within_s: float) -> tuple[float, float]:
        """From where to where along the course the car may be, between now and `within_s` later."""
        mean_mps = self._sensors.top_speed_mps(now_s) + BRISK_ACCELERATION_MPS2 * within_s / 2
        margin_m = PLACE_SDS * track.sd_m
        return track.along_m - margin_m, track.along_m + margin_m + mean_mps * within_s

    def interrupt(self, now_s: float) -> None:
        self._sensors.interrupt(now_s)

    def observe(self, arrival: Arrival, now_s: float) -> bool:
        """Returns whether the sample said anything of the present."""
        before = self.fix
        used = self._sensors.observe(arrival, now_s)
        if self.fix is not None and self.fix is not before:
            self._observe_fix(self.fix)
        return used

    def advance(self, now_s: float, step_s: float) -> Track | None:
        """Call once a step. None until the car has a place."""
        first_s = self._sensors.first_s
        if first_s is None or (self._odometer.newest_s is None and now_s - first_s < SPEED_DUE_S):
            return None
        if self._estimate is None and self.fix is None and now_s - first_s >= self._settings.wait_for_fix_s:
            self._estimate = self._course.start_without_fix(now_s)
        if not self._sensors.samples.current(now_s, self._settings.lost_after_s) and self._track is not None:
            self._trust.note(Event.SILENCE)
            self._track = self._track._replace(status="lost", speed_mps=0.0, fresh=False, relocated_m=0.0)
        elif self.fix is not None and (self._course.absence or self._estimate is None):
            self._track = self._off_road(*self._reckoned(self.fix, now_s), now_s, step_s)
        elif self._estimate is not None:
            self._track = self._rejoining(self._on_course(self._estimate, now_s, step_s), now_s, step_s)
        if self._track is not None:
            if not self._track.on_road:
                self.error_m = None
            self._trail.append((now_s, self._track))
            while self._trail[0][0] < now_s - TRAIL_S:
                self._trail.popleft()
        return self._track

    def _observe_fix(self, fix: Fix) -> None:
        if self._trust.place is Place.BROKEN:
            self._course.forget()
        self._trust.note(Event.FIX_ACCEPTED)
        searching = self._trust.place is Place.SEARCHING
        self.error_m = self._avatar_distance_m(fix)
        self._note_bearing(fix)
        expected = self._sensors.carried(self._estimate or Estimate(fix.t_s, 0.0, UNKNOWN_SD_M**2), fix.t_s)
        located = self._course.locate(fix, expected, searching)
        self._misfit = located is None
        if located is not None:
            self._note_correction(fix, 0.0 if searching else abs(located.along_m - expected.along_m))
            self._estimate = located
            self._trust.note(Event.FIX_PLACED)
            self._residual_m = math.dist(self._course.pose(located.along_m)[:2], (fix.x_m, fix.y_m))
            self._used_fixes.note(self._sensors.samples.newest_s)

    def _note_correction(self, fix: Fix, by_m: float) -> None:
        """After a large one the odometer may yet prove right, as when a receiver has begun to lag."""
        before_m, before_s = self._correction
        fading_m = before_m * math.exp(-max(fix.t_s - before_s, 0.0) / CORRECTION_FADES_S)
        self._correction = max(fading_m, min(by_m, LARGEST_CORRECTION_M)), fix.t_s
        self._leapt = by_m > LEAP_M

    def _avatar_distance_m(self, fix: Fix) -> float | None:
        if not self._trail:
            return None
        t_s, track = next((entry for entry in reversed(self._trail) if entry[0] <= fix.t_s), self._trail[0])
        if not track.on_road or t_s - fix.t_s > 1:
            return None
        x_m, y_m = _ahead(track.x_m, track.y_m, track.heading_deg, track.speed_mps * (fix.t_s - t_s))
        return math.hypot(x_m - fix.x_m, y_m - fix.y_m)

    def _note_bearing(self, fix: Fix) -> None:
        base = self._bearing[0] if self._bearing else None
        if base is None or fix.heading_deg is not None:
            self._bearing = fix, fix.heading_deg
        elif fix.distance_m(base) > fix.sd_m:
            self._bearing = fix, math.degrees(math.atan2(fix.x_m - base.x_m, fix.y_m - base.y_m)) % 360

    def _reckoned(self, fix: Fix, now_s: float) -> tuple[float, float]:
        """Straight on from a fix, where there is no road to follow."""
        if self._bearing is None or self._bearing[1] is None:
            return fix.x_m, fix.y_m
        driven_m = self._odometer.distance_m(fix.t_s, min(now_s, fix.t_s + RECKON_OFF_ROAD_S))
        return _ahead(fix.x_m, fix.y_m, self._bearing[1], driven_m)

    def _off_road(self, x_m: float, y_m: float, now_s: float, step_s: float) -> Track:
        """On the way to a place."""
        before, speed_mps = self._track, self._odometer.speed_mps(now_s)
        if before is not None and (distance_m := before.distance_m(x_m, y_m)) <= self._course.longest_glide_m:
            share = min((speed_mps + CATCH_UP_MPS) * step_s / max(distance_m, 1e-9), 1.0)
            x_m, y_m = before.x_m + share * (x_m - before.x_m), before.y_m + share * (y_m - before.y_m)
        along_m, heading_deg = (before.along_m, before.heading_deg) if before else (0.0, 0.0)
        fresh = self._sensors.fresh(now_s)
        return Track("off_route", along_m, x_m, y_m, heading_deg, speed_mps, UNKNOWN_SD_M, fresh)

    def _rejoining(self, goal: Track, now_s: float, step_s: float) -> Track:
        if self._track is None or self._track.status != "off_route":
            return goal
        approach = self._off_road(goal.x_m, goal.y_m, now_s, step_s)
        return goal if approach.distance_m(goal.x_m, goal.y_m) < 1e-6 else approach

    def _on_course(self, estimate: Estimate, now_s: float, step_s: float) -> Track:
        sensors, before = self._sensors, self._track
        # Without fixes the estimate has to move on before the odometer forgets the readings behind it.
        if now_s - estimate.t_s > 2 * TRAIL_S:
            estimate = self._estimate = sensors.carried(estimate, now_s - TRAIL_S)
        target, speed_mps = sensors.carried(estimate, now_s), self._odometer.speed_mps(now_s)
        if speed_mps > 0 or before is None:
            self._moved_s = now_s
        fresh = sensors.fresh(now_s)
        # A car that has stood since its last fix needs no new one.
        live = self._used_fixes.current(now_s, sensors.fresh_for_s) or (
            fresh and self._used_fixes.current(self._moved_s, FRESH_S)
        )
        along_m, jumped = target.along_m, False
        if before is not None and before.on_road:
            along_m, jumped = self._glide(before.along_m, target.along_m, speed_mps, live, now_s, step_s)
        along_m = self._course.clamp(along_m)
        x_m, y_m, heading_deg = self._course.pose(along_m)
        relocated_m = 0.0
        if before is not None and before.on_road:
            # On streets the line itself can move from under the avatar.
            leap_m = before.distance_m(x_m, y_m)
            if jumped or leap_m > (speed_mps + CATCH_UP_MPS) * step_s + self._course.longest_glide_m:
                relocated_m = math.copysign(leap_m, along_m - before.along_m)
        sd_m = self._sd_m(target, along_m, speed_mps)
        status: CarStatus = "live" if live else "coasting"
        return Track(status, along_m, x_m, y_m, heading_deg, speed_mps, sd_m, fresh, relocated_m)

    def _sd_m(self, target: Estimate, along_m: float, speed_mps: float) -> float:
        """Of the avatar's place as the car's. The filter averages a receiver's noise away, not its bias."""
        sensors, bias_m = self._sensors, 0.0
        if self.fix:
            bias_m = max(self.fix.sd_m, self._course.scatter_m, self._residual_m / 2, self._correction[0] / 2)
        lag_m = sensors.unsettled_lag_s * speed_mps / 2
        return (
            math.hypot(target.sd_m, bias_m, sensors.unwitnessed_m(), lag_m)
            + abs(target.along_m - along_m) / 2
        )

    def _glide(
        self, from_m: float, target_m: float, speed_mps: float, live: bool, now_s: float, step_s: float
    ) -> tuple[float, bool]:
        """The avatar's next place, and whether that is a jump."""
        rolled_m = from_m + speed_mps * step_s
        behind_m, settled = target_m - rolled_m, now_s - self._moved_s > SETTLE_S
        waiting = settled or (behind_m < 0 and speed_mps < CRAWLING_MPS)
        if live and abs(behind_m) > (RELOCATE_STANDING_M if waiting else self._course.longest_glide_m):
            return target_m, True
        gained_m = 0.0 if settled else min(behind_m * min(step_s / GLIDE_S, 1), CATCH_UP_MPS * step_s)
        return max(rolled_m + gained_m, from_m), False


def _ahead(x_m: float, y_m: float, heading_deg: float, by_m: float) -> tuple[float, float]:
    heading_rad = math.radians(heading_deg)
    return x_m + by_m * math.sin(heading_rad), y_m + by_m * math.cos(heading_rad)

"""One real car's running totals: progress, distance, what it measured itself, and what three models say.

A session keeps one for each car, and a report keeps the same one again from the recording, where it also
finds the samples that came after the end. Every figure of a real car is a row of it, or a difference of two.

Measurements are booked at the time that they were taken, however late they come. That time is on the
*driving clock*: the session's, plus all that the server slept through while the car drove on.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from hil_server.core.car_usage import CarUsage
from hil_server.core.inputs import Arrival
from hil_server.tracking.standing import MOVING_MPS
from obd_client.consumption import MAX_GAP_S, S_PER_H, Consumption, ConsumptionMeter, Integral, is_estimate
from obd_client.cost import CostModel
from obd_client.messages import CarStatus
from obd_client.sample import KMH_PER_MPS, Sample

BOOKED_DOUBTS = (None, "age")  # Any other is about what a sample says, or about whose it is.
EARLY_S = 0.5  # The sample that starts a run was measured just before it.
TRACKED_WITHIN_S = 5.0  # The tracker's speed says nothing of an older sample.
ACCELERATION_OVER_S = 2.0  # As in a calibration: over less, a speed in whole km/h is mostly rounding.
BACK_FOR_S = 3.0  # After an absence the place may still leap, and a backlog may be on its way.
# A car may have been parked through a silence that is longer than these, or at either end of which it crept.
MAX_GUESSED_LAPS = 3


class Tracked(Protocol):
    """Where the tracker has the car in one step."""

    @property
    def status(self) -> CarStatus: ...
    @property
    def fresh(self) -> bool: ...
    @property
    def along_m(self) -> float: ...
    @property
    def speed_mps(self) -> float: ...


@dataclass
class _Sighting:
    """The totals when the car's place was last certain."""

    t_s: float
    progress_m: float
    tracked_m: float
    odometer_m: float
    odometer_s: float
    speed_mps: float
    left_route: bool = False  # Since then.


class Progress:
    """How far the car has got, with what it drove while nobody saw it.

    A place on a circuit is known only up to whole laps, so each step takes the shorter way round. When the
    car is back from an absence, its own speed readings say how many laps that missed.
    """

    def __init__(self, lap_m: float | None) -> None:
        self._lap_m = lap_m
        self._odometer = Integral()
        self._along_m: float | None = None
        self._sighting: _Sighting | None = None
        self._unsure_s: float | None = None  # When it was last absent, or its backlog came, if that is open.
        self._moving_m = self._moving_s = 0.0
        self._has_fixes = False
        self.driven_m = 0.0
        self.progress_m: float | None = None
        self.lap = None if lap_m is None else 0

    def read_speed(self, measured_s: float, now_s: float, speed_kmh: float) -> None:
        covered_s = self._odometer.covered_s
        self._odometer.add(measured_s, 0.0, speed_kmh)
        is_backlog = now_s - measured_s > TRACKED_WITHIN_S and self._odometer.covered_s > covered_s
        if self._unsure_s is not None and is_backlog:
            self._unsure_s = now_s

    def interrupt(self, now_s: float) -> None:
        self._unsure_s = now_s

    def follow(self, now_s: float, step_s: float, track: Tracked) -> None:
        self.driven_m += track.speed_mps * step_s
        if track.speed_mps >= MOVING_MPS:
            self._moving_m, self._moving_s = (
                self._moving_m + track.speed_mps * step_s,
                self._moving_s + step_s,
            )
        if self._lap_m is not None and track.status in ("live", "coasting") and math.isfinite(track.along_m):
            self._pass(track.along_m, self._lap_m)
        if self._sighting is not None and track.status == "off_route":
            self._sighting.left_route = True
        self._has_fixes |= track.status == "live"
        is_placed = track.status == "live" or not self._has_fixes
        if track.status in ("lost", "off_route") or not track.fresh:
            self._unsure_s = now_s
        elif self._unsure_s is None or (is_placed and now_s - self._unsure_s >= BACK_FOR_S):
            odometer_m, odometer_s = 1000 * self._odometer.covered_km, self._odometer.covered_s
            now = _Sighting(
                now_s, self.progress_m or 0.0, self.driven_m, odometer_m, odometer_s, track.speed_mps
            )
            if self._unsure_s is not None and self._sighting is not None:
                self._make_up(self._sighting, now)
                now.progress_m, now.tracked_m = self.progress_m or 0.0, self.driven_m
            self._sighting, self._unsure_s = now, None
        if self._lap_m is not None and self.progress_m is not None:
            self.lap = max(self.lap or 0, math.floor(self.progress_m / self._lap_m))

    def _pass(self, along_m: float, lap_m: float) -> None:
        if self._along_m is None or self.progress_m is None:
            self.progress_m = along_m % lap_m
        else:
            self.progress_m += (along_m - self._along_m + lap_m / 2) % lap_m - lap_m / 2
        self._along_m = along_m

    def _make_up(self, then: _Sighting, now: _Sighting) -> None:
        driven_m = now.odometer_m - then.odometer_m
        self.driven_m += max(driven_m - (now.tracked_m - then.tracked_m), 0.0)
        if self._lap_m is None or self.progress_m is None or (then.left_route and driven_m > self._lap_m):
            return
        silent_s = now.t_s - then.t_s - (now.odometer_s - then.odometer_s)
        if min(then.speed_mps, now.speed_mps) >= MOVING_MPS and silent_s > MAX_GAP_S / 2:
            guessed_m = silent_s * self._moving_m / self._moving_s
            driven_m += guessed_m if guessed_m <= MAX_GUESSED_LAPS * self._lap_m else 0.0
        seen_m = now.progress_m - then.progress_m
        missed_m = max(round((driven_m - seen_m) / self._lap_m), 0) * self._lap_m
        # A car that really went back has driven about as far as it was seen to.
        if abs(seen_m + missed_m - driven_m) < abs(abs(seen_m) - driven_m):
            self.progress_m += missed_m


class CarLedger:
    """In each step: `observe` its samples, `follow` its track, and then take its `row`."""

    def __init__(self, model: CostModel, lap_m: float | None, driver: str | None, step_s: float) -> None:
        """`lap_m` is None unless the road is a circuit."""
        self.driver, self._model, self._step_s = driver, model, step_s
        self.progress, self.meter = Progress(lap_m), ConsumptionMeter()
        self.driving_s = self._paused_s = 0.0
        self._waiting: list[tuple[float, Sample]] = []
        self._newest_rate = -math.inf, Sample(0.0)
        self._measured = Consumption()
        self._recent_mps: deque[float] = deque(maxlen=round(ACCELERATION_OVER_S / step_s) + 1)
        self._road_km = self._paper_cost = self._sumo_cost = self._fitted_cost = 0.0

    @property
    def lap(self) -> int | None:
        return self.progress.lap

    def pause(self, lost_s: float) -> None:
        """The session's clock has missed this much. Call it before the step's samples."""
        self._paused_s += lost_s
        self.progress.interrupt(self.driving_s + lost_s)
        self._recent_mps.clear()

    def observe(self, arrival: Arrival) -> None:
        measured_s = arrival.measured_s + self._paused_s
        if measured_s >= -EARLY_S and arrival.doubt in BOOKED_DOUBTS:
            self._waiting.append((measured_s, arrival.sample))

    def follow(self, t_s: float, track: Tracked | None) -> None:
        """`track` is None until the car has a place."""
        self.driving_s = t_s + self._paused_s
        if self._waiting:
            self.book_samples(track.speed_mps * KMH_PER_MPS if track and track.fresh else None)
        if track is not None:
            self.progress.follow(self.driving_s, self._step_s, track)
        if track is not None and track.status in ("live", "coasting"):
            self._recent_mps.append(track.speed_mps)
        else:
            self._recent_mps.clear()

    def book_samples(self, tracked_kmh: float | None = None) -> None:
        has_rate = False
        for measured_s, sample in self._waiting:
            then_kmh = tracked_kmh if self.driving_s - measured_s <= TRACKED_WITHIN_S else None
            self.meter.add(sample, measured_s, then_kmh)
            tells_motion = sample.speed_kmh is not None or sample.position is not None
            if tells_motion and (speed_kmh := self.meter.speed_kmh(measured_s, then_kmh)) is not None:
                self.progress.read_speed(measured_s, self.driving_s, speed_kmh)
            if sample.fuel_rate_lph is not None or sample.battery_power_kw is not None:
                has_rate = True
                if measured_s >= self._newest_rate[0]:
                    self._newest_rate = measured_s, sample
        self._waiting.clear()
        if has_rate:
            self._measured = self.meter.totals()

    def row(self, private: bool, sumo_cost_per_s: float | None) -> CarUsage:
        """Once a step, as it books the models. A private car's figures would give its curve away."""
        paper_per_s, progress, measured = self._book_models(sumo_cost_per_s), self.progress, self._measured
        if private:
            return CarUsage(self.driver, progress.lap, progress.progress_m, distance_km=self._road_km)
        read_s, newest = self._newest_rate
        is_current = bool(measured.covered_s) and self.driving_s - read_s <= MAX_GAP_S
        return CarUsage(
            driver=self.driver,
            lap=progress.lap,
            progress_m=progress.progress_m,
            consumption_source=min(measured.sources, key=lambda name: not is_estimate(name), default=None),
            fuel_rate_lph=newest.fuel_rate_lph if is_current else None,
            battery_power_kw=newest.battery_power_kw if is_current else None,
            fuel_l=measured.fuel_l,
            co2_kg=measured.co2_kg,
            energy_kwh=measured.energy_kwh,
            measured_km=measured.covered_km if measured.covered_s else None,
            distance_km=self._road_km,
            cost_unit=self._model.unit,
            cost=self._paper_cost,
            sumo_cost=self._sumo_cost,
            fitted_cost=self._fitted_cost,
            cost_per_s=paper_per_s,
            sumo_cost_per_s=sumo_cost_per_s,
        )

    def _book_models(self, sumo_cost_per_s: float | None) -> float | None:
        """Returns the paper's rate, or None off the road."""
        if not self._recent_mps:
            return None
        first_mps, speed_mps, step_s = self._recent_mps[0], self._recent_mps[-1], self._step_s
        accel_mps2 = (speed_mps - first_mps) / (max(len(self._recent_mps) - 1, 1) * step_s)
        paper_per_s = self._model.per_s(speed_mps * KMH_PER_MPS)
        self._road_km += speed_mps * KMH_PER_MPS * step_s / S_PER_H
        self._paper_cost += paper_per_s * step_s
        self._sumo_cost += (sumo_cost_per_s or 0.0) * step_s
        self._fitted_cost += self._model.rate.per_s((first_mps + speed_mps) / 2, accel_mps2) * step_s
        return paper_per_s

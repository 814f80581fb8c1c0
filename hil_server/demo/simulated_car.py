"""A simulated car with a `Driver` at the wheel: its motion, its fuel and its imperfect sensors."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

from hil_server.demo.driver import Driver
from hil_server.demo.glances import SPEED_JUDGED_OVER_S, Glance, Glances, Shown
from hil_server.demo.windscreen import Windscreen
from hil_server.scenario.loading import Setup
from obd_client.consumption import BATTERY, FUEL_RATE, FUELS, S_PER_H
from obd_client.cost import GRAVITY_MPS2
from obd_client.sample import KMH_PER_MPS, Sample
from sumo_net.from_map.tour import road_to_drive

LONGEST_STEP_S = 0.25  # Following a car is unstable in longer ones.
WANDER_S, SPELL_S, GPS_ERROR_S = 12.0, 20.0, 20.0  # How long a mistake of speed, a mood and a GPS error last.
LOOK_AHEAD_S = 1.5  # For bends and limits, which even a gentle driver meets in time.
STANDING_MPS = 0.2  # Of the true speed, which has no receiver's noise to allow for.
TIME_GAP_S, STANDING_GAP_M = 1.5, 5.0  # The gap allows for the error of the avatar's place.
HARDEST_MPS2 = 6.0
ROLLING_MPS2, DRAG_PER_M = 0.25, 0.0003  # Coasting in gear, with the engine's drag.
CREEP_KMH = 8.0  # With no pedal, a car idles along at about this.
ACCURACY_PER_ERROR = 2.2  # What a receiver claims, over its error in one direction.


class SimulatedCar:
    """It follows the scenario's route, or a random tour if the scenario has none."""

    def __init__(self, setup: Setup, driver: Driver | None = None, seed: int | None = None) -> None:
        scenario = setup.scenario
        seed = scenario.seed if seed is None else seed
        self.driver = driver = driver or Driver()
        self._road = road_to_drive(setup.map, seed)
        self._view = Windscreen(self._road, scenario.display)
        self._stop_line_m = self._view.stop_line_after(0)
        self._model = scenario.models[scenario.model_of(scenario.cars[0])].cost_model()
        self._free_kmh = driver.free_speed_kmh or sum(scenario.fleet.free_speed_kmh) / 2
        # Each step draws as many numbers whatever is shown, so a control meets the same luck.
        self._random, self._glances = random.Random(seed), Glances(driver.reaction_s)
        self._t_s = self._wander_kmh = self._acceleration_mps2 = self._spell_ends_s = 0.0
        self._gps_error_m, self._heeds = (0.0, 0.0), True
        self.along_m = 0.0
        self.speed_mps = min(self._free_kmh / KMH_PER_MPS, self._view.allowed_mps(0, 0))
        self.cost = 0.0  # Grams of CO2, or Wh: the truth, of which the samples are a measurement.

    @property
    def kinetic_cost(self) -> float:
        """The part of `cost` that its present speed is worth."""
        return self._model.rate.speeding_up * self.speed_mps**2 / 2

    def drive(self, elapsed_s: float, shown: Shown | None) -> None:
        """`shown` is what the page shows at the start of that time."""
        glance = self._glances.take(self._t_s, self.along_m, self.speed_mps, shown)
        steps = math.ceil(elapsed_s / LONGEST_STEP_S)
        for _ in range(steps):
            self._draw_luck(elapsed_s / steps)
            self._move(elapsed_s / steps, min(self._wanted_mps2(glance), *self._allowed_mps2(glance)))

    def obd_speed_kmh(self) -> float:
        return float(round(self.speed_mps * KMH_PER_MPS * (1 + self.driver.speedometer_error_pct / 100)))

    def fuel_rate_lph(self) -> float | None:
        """None for an electric car."""
        grams_per_s = max(self._cost_per_s(self.speed_mps), 0.0)
        return grams_per_s * S_PER_H / FUELS["petrol"].co2_g_per_l if self._model.unit == "g/km" else None

    def fix(self, t_s: float = 0.0) -> Sample:
        x_m, y_m, heading_deg = self._road.route.pose(self.along_m)
        lat, lon = self._road.projection.to_lat_lon(x_m + self._gps_error_m[0], y_m + self._gps_error_m[1])
        accuracy_m = max(round(ACCURACY_PER_ERROR * self.driver.gps_error_m), 1.0)
        return Sample(t_s, None, self.speed_mps * KMH_PER_MPS, lat, lon, heading_deg, accuracy_m)

    def sample(self, t_s: float) -> Sample:
        """All sensors at once."""
        sample = replace(self.fix(t_s), obd_speed_kmh=self.obd_speed_kmh())
        if (rate_lph := self.fuel_rate_lph()) is not None:
            return replace(sample, fuel_rate_lph=rate_lph, fuel_type="petrol", consumption_source=FUEL_RATE)
        return replace(
            sample,
            battery_power_kw=self._cost_per_s(self.speed_mps) * S_PER_H / 1000,
            consumption_source=BATTERY,
        )

    def _cost_per_s(self, speed_mps: float) -> float:
        return self._model.rate.per_s(speed_mps, self._acceleration_mps2, self._view.grade(self.along_m))

    def _draw_luck(self, step_s: float) -> None:
        driver = self.driver
        self._wander_kmh = self._drift(self._wander_kmh, driver.wander_kmh, step_s / WANDER_S)
        east_m, north_m = (
            self._drift(m, driver.gps_error_m, step_s / GPS_ERROR_S) for m in self._gps_error_m
        )
        self._gps_error_m = east_m, north_m
        if self._t_s >= self._spell_ends_s:
            self._heeds, self._spell_ends_s = self._random.random() < driver.compliance, self._t_s + SPELL_S

    def _drift(self, value: float, spread: float, time_constants: float) -> float:
        """An Ornstein-Uhlenbeck step: errors of people and receivers last, unlike white noise."""
        kept = math.exp(-time_constants)
        return value * kept + self._random.gauss(0, spread * math.sqrt(1 - kept**2))

    def _move(self, step_s: float, acceleration_mps2: float) -> None:
        before_mps = self.speed_mps
        self.speed_mps = max(before_mps + acceleration_mps2 * step_s, 0.0)
        self._acceleration_mps2, mean_mps = (
            (self.speed_mps - before_mps) / step_s,
            (self.speed_mps + before_mps) / 2,
        )
        self.along_m += mean_mps * step_s
        self.cost += self._cost_per_s(mean_mps) * step_s
        self._t_s += step_s

    def _wanted_mps2(self, glance: Glance) -> float:
        driver, speed_kmh = self.driver, self.speed_mps * KMH_PER_MPS
        if glance.red_flag:
            return -driver.braking_mps2 / 2
        advice_kmh = glance.advice_kmh if self._heeds else None
        if advice_kmh is not None and glance.next_kmh and driver.reads_ahead:
            advice_kmh = glance.next_kmh  # The rest of the bend is driven by eye.
        if advice_kmh is not None and glance.lift and speed_kmh > CREEP_KMH:
            climb_mps2 = GRAVITY_MPS2 * self._view.grade(self.along_m)
            return -ROLLING_MPS2 - DRAG_PER_M * self.speed_mps**2 - climb_mps2
        wanted_kmh = self._free_kmh if advice_kmh is None else advice_kmh
        if glance.road_end:  # A tour turns round there.
            wanted_kmh = max(wanted_kmh, CREEP_KMH)
        # Nobody wanders off from a standstill.
        wanted_kmh += self._wander_kmh * min(wanted_kmh / (3 * CREEP_KMH), 1)
        change_mps2 = (wanted_kmh - speed_kmh) / KMH_PER_MPS / driver.speed_change_s
        return min(max(change_mps2, -driver.braking_mps2), driver.acceleration_mps2)

    def _allowed_mps2(self, glance: Glance) -> Iterator[float]:
        """What the road, and each thing in the way, allows."""
        speed_mps = self.speed_mps
        road_mps = self._view.allowed_mps(self.along_m, speed_mps * LOOK_AHEAD_S)
        yield max((road_mps - speed_mps) / LOOK_AHEAD_S, -self.driver.braking_mps2)
        if speed_mps < STANDING_MPS and self._stop_line_m - self.along_m < STANDING_GAP_M:
            self._stop_line_m = self._view.stop_line_after(self._stop_line_m + 1)
        yield self._following_mps2(min(self._stop_line_m + STANDING_GAP_M / 2, self._view.end_m), 0.0)
        if glance.leader_m is not None:
            since_m = glance.leader_mps * (self._t_s - glance.t_s)
            yield self._following_mps2(glance.leader_m + since_m, glance.leader_mps)
        if glance.hazard_m is not None:
            yield self._following_mps2(glance.hazard_m, 0.0)
        # Too close to stop for a light that has just changed, a driver goes through.
        if glance.signal_m is not None and speed_mps**2 < 2 * HARDEST_MPS2 * (glance.signal_m - self.along_m):
            yield self._following_mps2(glance.signal_m, 0.0)

    def _following_mps2(self, its_m: float, its_mps: float) -> float:
        """By the Intelligent Driver Model."""
        driver, speed_mps = self.driver, self.speed_mps
        closing_s = (speed_mps - its_mps) / (2 * math.sqrt(driver.acceleration_mps2 * driver.braking_mps2))
        gap_s = max(TIME_GAP_S, driver.reaction_s + SPEED_JUDGED_OVER_S)
        wanted_m = STANDING_GAP_M + speed_mps * max(gap_s + closing_s, 0)
        crowding = wanted_m / max(its_m - self.along_m, 0.1)
        return max(driver.acceleration_mps2 * (1 - crowding**2), -HARDEST_MPS2)

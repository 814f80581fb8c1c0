"""What one real car has done so far: laps, distance, what it measured itself, and what both models say."""

import math
from copy import copy
from typing import Any

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import SECONDS_PER_HOUR
from hil_server.core.inputs import Arrival
from hil_server.scenario.settings import SLOWEST_KMH
from obd_client.consumption import MAX_GAP_S, ConsumptionMeter, is_estimate
from obd_client.cost import CostModel
from sumo_net.route import Route


class LapCounter:
    """Follows the progress round the circuit, so that going back and forth over the line counts once."""

    def __init__(self, circuit: Route) -> None:
        self._circuit = circuit
        self._along_m: float | None = None
        self._progress_m = 0.0
        self.lap = 0

    def pass_at(self, along_m: float) -> None:
        if self._along_m is None:
            self._progress_m = self._circuit.wrap(along_m)
        else:
            self._progress_m += self._circuit.ahead_m(self._along_m, along_m)
        self._along_m = along_m
        self.lap = max(self.lap, math.floor(self._progress_m / self._circuit.length_m))


class CarMeter:
    def __init__(self, model: CostModel, circuit: Route | None, driver: str | None) -> None:
        self.driver, self._model = driver, model
        self._laps = LapCounter(circuit) if circuit else None
        self._consumption = ConsumptionMeter()
        self._newest_s = self._rate_s = -math.inf
        self._rates: dict[str, Any] = {}
        self._totals: dict[str, Any] = {}
        self._distance_km = self._cost = self._sumo_cost = 0.0

    @property
    def lap(self) -> int | None:
        return self._laps.lap if self._laps else None

    def observe(self, arrival: Arrival) -> None:
        """A backlog is left to the report, which has all samples in their order."""
        sample = arrival.sample
        if arrival.measured_s < self._newest_s - MAX_GAP_S / 3:
            return
        self._newest_s = max(self._newest_s, arrival.measured_s)
        self._consumption.add(sample, arrival.measured_s)
        if sample.fuel_rate_lph is None and sample.battery_power_kw is None:
            return
        totals, self._rate_s = self._consumption.totals(), arrival.measured_s
        self._rates = {"fuel_rate_lph": sample.fuel_rate_lph, "battery_power_kw": sample.battery_power_kw}
        if totals.source_text:
            self._totals = {
                "consumption_source": min(
                    totals.sources, key=lambda name: not is_estimate(name), default=None
                ),
                "fuel_l": totals.fuel_l,
                "co2_kg": totals.co2_kg,
                "energy_kwh": totals.energy_kwh,
                "measured_km": totals.covered_km,
            }

    def pass_at(self, along_m: float) -> None:
        if self._laps:
            self._laps.pass_at(along_m)

    def added_to(self, car: CarFrame, t_s: float, step_s: float, sumo_cost_per_s: float | None) -> CarFrame:
        """Call once a step. `sumo_cost_per_s` is None off the road."""
        figures: dict[str, Any] = {}
        if sumo_cost_per_s is not None and car.speed_kmh is not None:
            km_per_s = car.speed_kmh / SECONDS_PER_HOUR
            cost_per_s = self._model.cost(max(car.speed_kmh, SLOWEST_KMH)) * km_per_s
            self._distance_km += km_per_s * step_s
            self._cost += cost_per_s * step_s
            self._sumo_cost += sumo_cost_per_s * step_s
            figures = {"cost_per_s": cost_per_s, "sumo_cost_per_s": sumo_cost_per_s}
        figures |= {"cost_unit": self._model.unit, "cost": self._cost, "sumo_cost": self._sumo_cost}
        figures |= self._totals | (self._rates if self._totals and t_s - self._rate_s <= MAX_GAP_S else {})
        told = {} if car.private else figures
        whole = copy(car)  # `replace` would set all of its many fields one by one, on every step.
        vars(whole).update(told, driver=self.driver, lap=self.lap, distance_km=self._distance_km)
        return whole

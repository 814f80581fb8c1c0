"""What a real car has done so far: one row of its ledger."""

from dataclasses import dataclass

from obd_client.cost import CostUnit


@dataclass(frozen=True)
class CarUsage:
    driver: str | None = None
    lap: int | None = None  # On a circuit. Lap 0 lasts until the car first crosses the line.
    progress_m: float | None = None  # On a circuit: from the line before lap 0, over all laps.
    # The car's own measurements: the newest rates, and totals over the `measured_km` that they cover.
    consumption_source: str | None = None
    fuel_rate_lph: float | None = None
    battery_power_kw: float | None = None
    fuel_l: float | None = None
    co2_kg: float | None = None
    energy_kwh: float | None = None
    measured_km: float | None = None
    # Each model for this car, in g or Wh, over the `distance_km` that its avatar has driven on the road.
    distance_km: float = 0.0
    cost_unit: CostUnit | None = None  # None for a private car, like the figures below.
    cost: float | None = None  # The paper's model.
    sumo_cost: float | None = None
    fitted_cost: float | None = None
    cost_per_s: float | None = None  # None off the road.
    sumo_cost_per_s: float | None = None

"""What each real car used by its own readings, beside what the models give for the same car."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil_server.analysis.real_cars.recorded_car import RecordedCar
from hil_server.arrays import Floats
from obd_client.consumption import MIN_DISTANCE_KM, ConsumptionMeter
from obd_client.cost import CostUnit


@dataclass(frozen=True)
class CarConsumption:
    """None stands for not measured. The models cover the time that the avatar was on the road."""

    fuel_l: float | None
    co2_kg: float | None
    energy_kwh: float | None
    fuel_l_per_100km: float | None
    co2_g_per_km: float | None
    energy_wh_per_km: float | None
    measured_km: float | None
    consumption_source: str | None  # In words.
    is_estimate: bool
    model_unit: CostUnit | None
    paper_model_per_km: float | None
    sumo_model_per_km: float | None
    fitted_model_per_km: float | None

    @classmethod
    def of(cls, car: RecordedCar) -> "CarConsumption":
        totals, usage = car.ledger.meter.totals(), car.usage

        def per_km(cost: float | None) -> float | None:
            return None if cost is None or usage.distance_km < MIN_DISTANCE_KM else cost / usage.distance_km

        return cls(
            fuel_l=totals.fuel_l,
            co2_kg=totals.co2_kg,
            energy_kwh=totals.energy_kwh,
            fuel_l_per_100km=totals.fuel_l_per_100km,
            co2_g_per_km=totals.co2_g_per_km,
            energy_wh_per_km=totals.energy_wh_per_km,
            measured_km=totals.covered_km if totals.source_text else None,
            consumption_source=totals.source_text,
            is_estimate=totals.is_estimate,
            model_unit=usage.cost_unit,
            paper_model_per_km=per_km(usage.cost),
            sumo_model_per_km=per_km(usage.sumo_cost) if car.has_sumo_cost else None,
            fitted_model_per_km=per_km(usage.fitted_cost),
        )


class Readings(NamedTuple):
    """What the ledger's measurements gain in each step. The cost is in g of CO2 or in Wh."""

    unit: CostUnit
    cost: Floats
    km: Floats
    seconds: Floats
    kinetic_j_per_kg: Floats

    @classmethod
    def of(cls, meter: ConsumptionMeter, driving_s: Floats) -> "Readings | None":
        """A step that spans a pause of the server gains nothing: nobody knows what the driver saw in it."""
        totals = meter.totals()
        if totals.covered_km < MIN_DISTANCE_KM or len(driving_s) < 2:
            return None
        read_s, *columns = np.array(list(meter.rows())).T
        steps_s = np.diff(driving_s, prepend=driving_s[0])
        is_whole = steps_s < 1.5 * np.median(steps_s[1:])
        at_steps = (np.interp(driving_s, read_s, column) for column in columns)
        gains = (np.diff(each, prepend=each[0]) * is_whole for each in at_steps)
        return cls("Wh/km" if totals.fuel_l is None else "g/km", *gains)

"""Every step of every real car as CSV, with the fleet's figures."""

import csv
from collections.abc import Iterable, Iterator
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import TextIO

from hil_server.advice.costs import CostCatalogue
from hil_server.analysis.export.rows import Progress, real_cars, utc_clock
from hil_server.analysis.text import csv_cell
from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import FleetFigures
from hil_server.recording.reader import Recording
from obd_client.consumption import MIN_DISTANCE_KM

CAR_COLUMNS = (
    *("status", "source", "lat", "lon", "x_m", "y_m", "speed_kmh", "advice_kmh", "limited_by"),
    *("consensus_kmh", "gap_m", "gap_warning", "tracking_error_m", "sample_age_s", "round_trip_s"),
)
# Column name to field. {unit} is g or wh.
FLEET_COLUMNS = {
    "advice_on": "advice_on",
    "fleet_vehicles": "vehicles",
    "fleet_left_out": "left_out",
    "fleet_mean_speed_kmh": "mean_speed_kmh",
    "fleet_mean_consensus_kmh": "consensus_kmh",
    "fleet_optimum_kmh": "optimum_kmh",
    "fleet_{unit}_per_km": "cost_per_km",
    "fleet_{unit}_per_s": "cost_per_s",
    "fleet_sumo_{unit}_per_s": "sumo_cost_per_s",
}
# These follow the fleet's, so that the columns of earlier releases keep their places.
LATER_CAR_COLUMNS = (
    *("driver", "lap", "edge", "withheld", "held_by", "consumption_source", "fuel_rate_lph"),
    *("battery_power_kw", "fuel_l", "co2_kg", "energy_kwh", "cost_unit"),
)
PER_KM_COLUMNS = (
    "co2_g_per_km",
    "energy_wh_per_km",
    "paper_model_per_km",
    "sumo_model_per_km",
    "fitted_model_per_km",
)
DECIMALS = {"lat": 7, "lon": 7, "fuel_l": 5, "co2_kg": 5, "energy_kwh": 5}
GUIDANCE_COLUMNS = ("cue", "red_flag", "hazard", "sign")


def write_csv(recording: Recording, file: TextIO, only_car: str | None, progress: Progress) -> int:
    """A row for each real car and step, with the newest fleet figures. Without a car, one for each round."""
    unit = CostCatalogue(recording.setup.scenario).unit.removesuffix("/km").lower()
    writer, utc_at = csv.writer(file), utc_clock(recording)
    fleet_names = (name.format(unit=unit) for name in FLEET_COLUMNS)
    writer.writerow(
        [
            "t_s",
            "utc",
            "car",
            *CAR_COLUMNS,
            *fleet_names,
            *LATER_CAR_COLUMNS,
            *PER_KM_COLUMNS,
            *GUIDANCE_COLUMNS,
        ]
    )
    no_car = (
        [""] * (1 + len(CAR_COLUMNS)),
        [""] * (len(LATER_CAR_COLUMNS) + len(PER_KM_COLUMNS) + len(GUIDANCE_COLUMNS)),
    )
    records: Iterable[tuple[int, FleetFigures | CarFrame]] = merge(
        _rounds(recording), real_cars(recording, only_car, progress), key=itemgetter(0)
    )
    fleet_cells, rows = [""] * len(FLEET_COLUMNS), 0
    for step, of_step in groupby(records, itemgetter(0)):
        cars = []
        for _, record in of_step:
            if isinstance(record, FleetFigures):
                fleet_cells = [csv_cell(getattr(record, field)) for field in FLEET_COLUMNS.values()]
            else:
                cars.append(_car_cells(record))
        if not cars and only_car is None:
            cars = [no_car]
        t_s = recording.time_of(step)
        writer.writerows([t_s, utc_at(t_s), *first, *fleet_cells, *later] for first, later in cars)
        rows += len(cars)
    return rows


def _rounds(recording: Recording) -> Iterator[tuple[int, FleetFigures]]:
    for figures in recording.figures():
        if 0 <= figures.t_s <= recording.duration_s:
            yield recording.scenario.step_at(figures.t_s), figures


def _car_cells(car: CarFrame) -> tuple[list[str], list[str]]:
    """Those before the fleet's, and those after."""

    def cells(names: Iterable[str]) -> list[str]:
        return [csv_cell(getattr(car, name), DECIMALS.get(name, 3)) for name in names]

    per_km = (
        _per_km(car.co2_kg, car.measured_km, 1000),
        _per_km(car.energy_kwh, car.measured_km, 1000),
        _per_km(car.cost, car.distance_km),
        _per_km(car.sumo_cost, car.distance_km),
        _per_km(car.fitted_cost, car.distance_km),
    )
    return cells(("id", *CAR_COLUMNS)), [
        *cells(LATER_CAR_COLUMNS),
        *map(csv_cell, per_km),
        *cells(GUIDANCE_COLUMNS),
    ]


def _per_km(total: float | None, km: float | None, factor: float = 1) -> float | None:
    return None if total is None or km is None or km < MIN_DISTANCE_KM else factor * total / km

"""A recording as pandas tables. `t_s` is on the session's clock, and NaN stands for what is unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from hil_server.analysis.real_cars.consumption import CarConsumption
from hil_server.analysis.real_cars.recorded_car import read_cars
from hil_server.core.car_frame import CarFrame
from hil_server.core.fleet import NAME_PREFIX
from hil_server.core.frame import Event, FleetFigures
from hil_server.core.inputs import Arrival
from hil_server.recording.reader import Recording
from obd_client.sample import Sample

SNAPSHOT_COLUMNS = ("speed_kmh", "consensus_kmh", "possible_kmh", "heading_deg")


def _is_number(annotation: Any) -> bool:
    return annotation is float or any(map(_is_number, get_args(annotation)))


def _table(kind: type, records: Iterable[object], without: Sequence[str] = ()) -> DataFrame:
    """A column that happens to be empty is still one of numbers."""
    columns = [field for field in fields(kind) if field.name not in without]
    names = [field.name for field in columns]
    table = DataFrame(list(map(attrgetter(*names), records)), columns=names)
    return table.astype({field.name: float for field in columns if _is_number(field.type)})


def cars(recording: Recording) -> DataFrame:
    rows = list(recording.cars())
    table = _table(CarFrame, (car for _, car in rows), without=["ahead"])
    table.insert(0, "t_s", np.array([recording.time_of(step) for step, _ in rows], float))
    return table


def figures(recording: Recording) -> DataFrame:
    return _table(FleetFigures, recording.figures())


def events(recording: Recording) -> DataFrame:
    return _table(Event, recording.events())


def samples(recording: Recording) -> DataFrame:
    """`t_s` is when a sample was measured, and `sample_s` the same by its device's clock."""
    arrivals = [arrival for _, arrival in recording.arrivals()]
    measured = _table(Sample, (arrival.sample for arrival in arrivals)).rename(columns={"t_s": "sample_s"})
    table = _table(Arrival, arrivals, without=["sample"]).join(measured)
    table.insert(0, "t_s", table["measured_s"])
    return table


def consumption(recording: Recording) -> DataFrame:
    recorded = read_cars(recording)
    table = _table(CarConsumption, map(CarConsumption.of, recorded))
    table.insert(0, "car", [car.id for car in recorded])
    table.insert(1, "driver", [recording.drivers.get(car.id) for car in recorded])
    return table


def vehicles(recording: Recording) -> DataFrame:
    snapshots = list(recording.snapshots())
    sizes = [len(snapshot.numbers) for _, snapshot in snapshots]

    def stacked(name: str, absent: float) -> NDArray[Any]:
        arrays = (getattr(snapshot, name) for _, snapshot in snapshots)
        filled = (np.full(size, absent) if a is None else a for a, size in zip(arrays, sizes, strict=True))
        return np.concatenate([np.full(0, absent), *filled])

    numbers = stacked("numbers", 0)
    xy_m = np.concatenate([np.zeros((0, 2)), *(snapshot.xy_m for _, snapshot in snapshots)])
    table = DataFrame({"t_s": np.repeat([recording.time_of(step) for step, _ in snapshots], sizes)})
    table["number"] = numbers
    known = {vehicle.number: vehicle for vehicle in recording.vehicles()}
    names = {n: known[n].name if n in known else f"{NAME_PREFIX}{n}" for n in np.unique(numbers).tolist()}
    table["name"] = table["number"].map(names)
    table["type_id"] = table["number"].map({number: vehicle.type_id for number, vehicle in known.items()})
    table["in_fleet"] = stacked("in_fleet", True)
    table["x_m"], table["y_m"] = xy_m.T
    projection = recording.setup.map.projection
    table["lat"], table["lon"] = projection.to_lat_lon(*xy_m.T) if projection.is_real else (np.nan, np.nan)
    for name in SNAPSHOT_COLUMNS:
        table[name] = stacked(name, np.nan)
    return table

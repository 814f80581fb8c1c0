"""Reads those attributes of `Traffic` that an advisor asks for, and no others."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hil_server.advice.advisors.traffic import Reader, RouteProfile
from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Mask
from hil_server.core.fleet import Fleet, FleetReading
from hil_server.scenario.loading import Setup
from hil_server.simulator.connection import Simulator
from hil_server.simulator.surroundings import Columns, Lookout
from hil_server.simulator.ways_ahead import STRETCHES

ROUTE_STRETCH_M = 30.0


class TrafficReader:
    def __init__(self, setup: Setup, catalogue: CostCatalogue, fleet: Fleet, simulator: Simulator) -> None:
        self._setup, self._catalogue, self._fleet = setup, catalogue, fleet
        self._lookout = Lookout(simulator, setup.map.network)
        self._private: Mask = np.zeros(0, bool)
        self._real_ids: Mapping[int, str] = {}
        parts: dict[str, Callable[[FleetReading], Columns]] = {
            "name": self._names,
            "along_m": lambda cars: {"along_m": fleet.along_m(cars)},
            "edge limit_kmh": self._on_road(self._lookout.lanes),
            "gap_m leader_speed_kmh": self._on_road(self._lookout.leaders),
            "signal_m signal_state green_in_s green_until_s greens_from_s greens_until_s": self._on_road(
                self._lookout.signals
            ),
            "queue standing standing_m": self._on_road(self._lookout.queues),
            "free_speed_kmh accel_mps2": self._habits,
            "ahead_m allowed_kmh grade turn": self._ways,
            "route": lambda _: {"route": self._route},
            "model rates": self._models,
        }
        self._parts = {name: read for names, read in parts.items() for name in names.split()}

    def open(self, cars: FleetReading, private: Mask, real_ids: Mapping[int, str]) -> Reader:
        """For the vehicles of `cars`, until SUMO's next step. `real_ids` are by number."""
        self._lookout.forget()
        self._private, self._real_ids, opened_s = private, real_ids, self._lookout.time_s()
        return lambda name: self._parts[name](cars) if self._lookout.time_s() == opened_s else {}

    @cached_property
    def _route(self) -> RouteProfile | None:
        return self._setup.fit.profile()

    def _names(self, cars: FleetReading) -> Columns:
        return {"name": np.array(list(map(self._real_ids.get, cars.numbers.tolist(), cars.names)), str)}

    def _models(self, cars: FleetReading) -> Columns:
        private, rates = self._private, self._catalogue.rates.select(cars.models)
        rates.terms[:, private] = np.nan
        return {"model": np.where(private, -1, cars.models), "rates": rates}

    def _on_road(self, read: Callable[[list[str]], Columns]) -> Callable[[FleetReading], Columns]:
        """A vehicle that waits to enter is not yet known to SUMO."""

        def for_all(cars: FleetReading) -> Columns:
            columns = read(cars.names[cars.on_road].tolist())
            return {name: _spread(name, values, cars.on_road) for name, values in columns.items()}

        return for_all

    def _habits(self, cars: FleetReading) -> Columns:
        free_kmh, accels_mps2 = self._fleet.habits(cars)
        return {"free_speed_kmh": free_kmh, "accel_mps2": accels_mps2}

    def _ways(self, cars: FleetReading) -> Columns:
        """A fixed route has bends instead of turns, and its stretches are all of one length."""
        if (route := self._route) is None:
            return self._on_road(self._lookout.ways)(cars)
        along_m = np.nan_to_num(self._fleet.along_m(cars))[:, None]
        starts_m = (along_m // ROUTE_STRETCH_M + np.arange(STRETCHES)) * ROUTE_STRETCH_M
        cells = np.arange(math.ceil(ROUTE_STRETCH_M / route.along_m[1]) + 1)
        places = (starts_m[..., None] / route.along_m[1]).astype(np.intp) + cells
        last = len(route.along_m) - 1
        places = places % last if route.closed else places.clip(max=last)
        known = np.where(route.closed | (starts_m < route.length_m), 1.0, np.nan)
        return {
            "ahead_m": known * (starts_m - along_m).clip(min=0),
            "allowed_kmh": known * route.allowed_kmh[places].min(axis=2),
            "grade": known * route.grade[places].mean(axis=2),
            "turn": np.full(starts_m.shape, ""),
        }


def _spread(name: str, values: Any, rows: Mask) -> Any:
    if rows.all():
        return values
    blank = "" if values.dtype.kind == "U" else math.inf if name == "gap_m" else math.nan
    spread = np.full((len(rows), *values.shape[1:]), blank, values.dtype)
    spread[rows] = values
    return spread

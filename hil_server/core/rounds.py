"""An advice round: read the fleet from SUMO, ask the advisor, and bound its answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hil_server.advice.advisors.built_in import built_in_advisor
from hil_server.advice.advisors.traffic import ALWAYS_READ, Advisor, AdvisorFailure, Traffic
from hil_server.advice.costs import CostCatalogue
from hil_server.advice.eco.advisor import AHEAD_M
from hil_server.arrays import Floats, Indexes, Mask
from hil_server.core.fleet import Fleet, FleetReading
from hil_server.core.frame import Advised, FleetFigures, Snapshot, Survey
from hil_server.core.real_car import RealCar
from hil_server.core.traffic_reader import TrafficReader
from hil_server.scenario.loading import Setup
from hil_server.simulator.connection import Simulator
from obd_client.sample import KMH_PER_MPS


class Round(NamedTuple):
    figures: FleetFigures
    snapshot: Snapshot
    advised: Advised | None  # Only from a user's advisor.


class _Census(NamedTuple):
    """The fleet's reading, followed by a row for each real car on the road."""

    cars: FleetReading
    private: Mask
    real_cars: dict[int, RealCar]  # By row.


def _number_of(seat: int) -> int:
    return -1 - seat


class Rounds:
    def __init__(
        self, setup: Setup, catalogue: CostCatalogue, fleet: Fleet, simulator: Simulator, own: Advisor | None
    ) -> None:
        """`own` takes the place of the scenario's algorithm."""
        self._setup, self._catalogue, self._fleet, self._simulator = setup, catalogue, fleet, simulator
        self._built_in, self.own = built_in_advisor(setup.scenario), own
        self.own_from_s = 0.0  # Until then the scenario's algorithm answers.
        self.read_first: Sequence[str] = ALWAYS_READ
        self._reader = TrafficReader(setup, catalogue, fleet, simulator)
        self._plans_kmh: Mapping[int, Floats] = {}
        self._road_top_kmh = float(setup.fit.allowed_kmh.max())
        self._real_advice_kmh: dict[int, float] = {}
        self._last: tuple[FleetReading, Indexes] | None = None
        self.number = -1
        self.failure: str | None = None
        self.set_bounds(setup.scenario.advice.min_kmh, setup.scenario.advice.max_kmh)

    def set_bounds(self, min_kmh: float, max_kmh: float) -> None:
        self.operator_max_kmh = max_kmh
        self._bounds_kmh = min(min_kmh, self._road_top_kmh), min(max_kmh, self._road_top_kmh)

    def advice_kmh(self, seat: int) -> float:
        """NaN for none."""
        low_kmh, high_kmh = self._bounds_kmh
        advice_kmh = self._real_advice_kmh.get(_number_of(seat), math.nan)
        return advice_kmh if math.isnan(advice_kmh) else min(max(advice_kmh, low_kmh), high_kmh)

    def plan_kmh(self, seat: int) -> tuple[Floats, Floats] | None:
        """Distances ahead of the car's place at the newest round, and the speeds planned there."""
        if (plan_kmh := self._plans_kmh.get(_number_of(seat))) is None or math.isnan(self.advice_kmh(seat)):
            return None
        return AHEAD_M, plan_kmh.clip(*self._bounds_kmh)

    def traffic(self, t_s: float, seats: Mapping[int, RealCar]) -> Traffic:
        """What an advisor would be given now. Asking changes nothing. It can be read until the next step."""
        census = self._take_census(self._fleet.read(aside=True), seats)
        traffic = self._traffic(t_s, census, np.flatnonzero(census.cars.equipped), ())
        traffic.fetch(ALWAYS_READ)
        return traffic

    def vacate(self, seat: int) -> None:
        self._real_advice_kmh.pop(_number_of(seat), None)

    def run(self, t_s: float, advice_on: bool, seats: Mapping[int, RealCar]) -> Round:
        reading = self._fleet.read()
        census = self._take_census(reading, seats)
        cars, virtual = census.cars, len(reading.numbers)
        eligible = cars.equipped & (cars.zones >= 0)
        rows = np.flatnonzero(cars.equipped) if advice_on and eligible.any() else np.zeros(0, np.intp)
        advice_kmh, advised = np.full(len(eligible), np.nan), None
        if len(rows):
            answer_kmh, advised = self._ask(t_s, census, rows)
            advice_kmh[rows] = np.clip(answer_kmh, *self._bounds_kmh)
            advice_kmh[~eligible] = np.nan
        self._real_advice_kmh = dict(
            zip(cars.numbers[virtual:].tolist(), advice_kmh[virtual:].tolist(), strict=True)
        )
        snapshot = self._fleet.follow(reading, advice_kmh[:virtual])
        self._last = reading, rows
        self.number += 1
        figures = self._moment(FleetFigures(t_s, advice_on), census)
        return Round(
            self._speeds(figures, cars.models[eligible & ~census.private], advice_kmh), snapshot, advised
        )

    def survey(self) -> Survey:
        assert self._last is not None, "no round has run"
        cars, rows = self._last
        neighbours = np.zeros(max(len(cars.numbers), rows.max(initial=0) + 1))
        if len(rows) and self.own is None:
            neighbours[rows] = self._built_in.neighbours
        columns = cars.speed_kmh, self._fleet.along_m(cars), neighbours[: len(cars.numbers)]
        return Survey(cars.names[cars.on_road].tolist(), *(column[cars.on_road] for column in columns))

    def _take_census(self, reading: FleetReading, seats: Mapping[int, RealCar]) -> _Census:
        rows: list[tuple[Any, ...]] = []
        real_cars = {}
        for seat, car in seats.items():
            if (track := car.track) is not None and car.on_road:
                real_cars[len(reading.numbers) + len(rows)] = car
                along_m = math.nan if (route_m := car.course.route_m(track.along_m)) is None else route_m
                rows.append(
                    (
                        *(_number_of(seat), car.name, True, True, car.model, (track.x_m, track.y_m)),
                        *(
                            track.speed_mps * KMH_PER_MPS,
                            along_m,
                            self._fleet.zone_of_avatar(car.name, along_m),
                        ),
                        self.advice_kmh(seat),
                    )
                )
        if rows:
            columns = zip(reading, zip(*rows, strict=True), strict=True)
            reading = FleetReading._make(
                np.concatenate([old, np.array(new, old.dtype)]) for old, new in columns
            )
        private = np.zeros(len(reading.numbers), bool)
        private[list(real_cars)] = [car.private_terms is not None for car in real_cars.values()]
        return _Census(reading, private, real_cars)

    def _ask(self, t_s: float, census: _Census, rows: Indexes) -> tuple[Floats, Advised | None]:
        self._plans_kmh = {}
        if self.own is None or t_s < self.own_from_s:
            answer_kmh = self._built_in.advise(self._traffic(t_s, census, rows, self._private_terms(census)))
            self._plans_kmh = self._built_in.plans_kmh
            return answer_kmh, None
        traffic = self._traffic(t_s, census, rows, ())
        traffic.fetch(self.read_first)
        try:
            answer_kmh, self.failure = np.asarray(self.own.advise(traffic), np.float64), None
        except AdvisorFailure as failure:
            answer_kmh, self.failure = np.full(len(rows), np.nan), str(failure)
        return answer_kmh, Advised(traffic.number, answer_kmh, self.failure)

    def _traffic(
        self, t_s: float, census: _Census, rows: Indexes, private_terms: tuple[float, ...]
    ) -> Traffic:
        cars, private = census.cars, census.private[rows]
        if len(rows) < len(cars.numbers):
            cars = FleetReading._make(column[rows] for column in cars)
        curves = self._catalogue.curves.select(cars.models)
        curves.coefficients[:, private] = np.nan
        real_ids = {int(census.cars.numbers[row]): car.id for row, car in census.real_cars.items()}
        return Traffic(
            t_s,
            *self._bounds_kmh,
            unit=self._catalogue.unit,
            number=cars.numbers.copy(),
            real=cars.numbers < 0,
            private=private,
            x_m=cars.xy_m[:, 0].copy(),
            y_m=cars.xy_m[:, 1].copy(),
            speed_kmh=cars.speed_kmh.copy(),
            zone=cars.zones.copy(),
            advice_kmh=np.clip(cars.advice_kmh, *self._bounds_kmh),
            curves=curves,
            private_terms=private_terms,
            interval_s=self._setup.scenario.advice.interval_s,
            reader=self._reader.open(cars, private, real_ids),
        )

    def _private_terms(self, census: _Census) -> tuple[float, ...]:
        sent = [
            car.private_terms.usable(self.number, census.cars.advice_kmh[row])
            for row, car in census.real_cars.items()
            if car.private_terms is not None and census.cars.zones[row] >= 0
        ]
        return tuple(map(sum, zip(*filter(None, sent), strict=True)))

    def _moment(self, figures: FleetFigures, census: _Census) -> FleetFigures:
        """The figures of this moment. The ledger adds those that take time."""
        cars, counted = census.cars, census.cars.on_road & ~census.private
        figures = replace(figures, vehicles=int(cars.on_road.sum()), left_out=int(census.private.sum()))
        if not len(speeds_kmh := cars.speed_kmh[counted]):
            return figures
        costs = self._catalogue.curves.select(cars.models[counted]).cost(speeds_kmh)
        return replace(figures, mean_speed_kmh=float(speeds_kmh.mean()), cost_per_km=float(costs.sum()))

    def _speeds(self, figures: FleetFigures, known_models: Indexes, advice_kmh: Floats) -> FleetFigures:
        if len(known_models):
            optimum_kmh = self._catalogue.curves.select(known_models).optimum_kmh(*self._bounds_kmh)
            figures = replace(figures, optimum_kmh=optimum_kmh)
        if not len(speeds_kmh := advice_kmh[~np.isnan(advice_kmh)]):
            return figures
        return replace(
            figures,
            consensus_kmh=float(speeds_kmh.mean()),
            lowest_kmh=float(speeds_kmh.min()),
            highest_kmh=float(speeds_kmh.max()),
        )

"""The fleet's running totals, booked on every step. Every figure is the difference of two readings.

A vehicle's account opens when it is due to enter, and runs until it arrives. A real car keeps its own account
in `CarLedger`, which the fleet's figures add.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Floats, Indexes
from hil_server.core.car_frame import CarFrame
from hil_server.core.fleet import Fleet
from hil_server.core.frame import FleetFigures
from hil_server.simulator.meters import Meters
from obd_client.sample import KMH_PER_MPS

HALTING_MPS = 0.1  # SUMO's own, so that stops agree with its `waitingCount`.
HARD_BRAKING_MPS2 = 3.0  # About 0.3 g.
SHORT_TIME_TO_COLLISION_S = 1.5
# A virtual driver that close to a collision is braking, so only those who brake are asked for their leader.
BRAKING_MPS2 = 1.5
SAME_INCIDENT_S = 2.0
# The fitted model comes from fuel measured over seconds. It would take the jitter that SUMO's drivers have
# from one short step to the next for real speeding up, and count a steady drive far too dear.
ACCELERATION_OVER_S = 1.0
MOST_UNSETTLED_STEPS = 20


class Column(IntEnum):
    """Costs are in the session's unit, g or Wh."""

    SECONDS = 0  # Since it was due to enter, but not while parked.
    KM = 1
    PAPER = 2
    SUMO = 3
    FITTED = 4
    WAITING_S = 5  # The part of SECONDS before it could enter. No cost is booked for it.
    STOPS = 6
    HARD_BRAKINGS = 7
    CONFLICTS = 8  # Short times to collision.
    TELEPORTS = 9
    ARRIVALS = 10
    KINETIC = 11  # J/kg that it has now, so a difference is what it gained.


COSTS = slice(Column.PAPER, Column.FITTED + 1)
_DRIVING = slice(Column.SECONDS, Column.FITTED + 1)


@dataclass(frozen=True, eq=False)
class Accounts:
    """A reading of the ledger: a row for each vehicle so far, in an order that later readings keep."""

    rows: Mapping[str, int]
    models: Indexes
    totals: Floats

    def since(self, earlier: "Accounts") -> "Accounts":
        totals = self.totals.copy()
        totals[: len(earlier.totals)] -= earlier.totals
        return replace(self, totals=totals)

    def of(self, names: Iterable[str]) -> Floats:
        return self.totals[[self.rows[name] for name in names]]


class Ledger:
    """SUMO is read on every step. The arithmetic waits for a reading, which is cheaper and gives the same."""

    def __init__(self, catalogue: CostCatalogue, fleet: Fleet, meters: Meters, step_s: float) -> None:
        self._catalogue, self._fleet, self._meters, self._step_s = catalogue, fleet, meters, step_s
        self._row_of: dict[str, int] = {}
        self._models: Indexes = np.zeros(0, np.intp)
        self._totals: Floats = np.zeros((0, len(Column)))
        # Each vehicle's last booked speeds, the newest last. NaN off the road.
        self._recent_mps: Floats = np.zeros((0, max(round(ACCELERATION_OVER_S / step_s), 1)))
        self._members: Sequence[str] = ()
        self._parked: set[str] = set()
        self._names: list[str] = []
        self._rows: Indexes = np.zeros(0, np.intp)
        self._unsettled: list[tuple[Floats, Floats, Floats | None]] = []
        self._incidents_s: dict[tuple[int, Column], float] = {}
        self._entrances_closed = False
        self._turned_away: set[str] = set()
        self.sampling = fleet.sampling
        self._t_s = 0.0
        self._line_up()
        self.waiting = 0
        self._real_cars: dict[str, Floats] = {}
        self._real_totals = self._last_totals = np.zeros(_DRIVING.stop)
        self._last_round_s = 0.0

    @property
    def under_way(self) -> int:
        """Vehicles that drive, or wait to."""
        return len(self._names) + self.waiting

    def read(self) -> Accounts:
        """After any step. It changes nothing."""
        self._settle()
        count = len(self._row_of)
        totals = self._totals[:count].copy()
        totals[:, Column.KINETIC] = np.nan_to_num(self._recent_mps[:count, -1]) ** 2 / 2
        return Accounts(self._row_of.copy(), self._models[:count], totals)

    def close_entrances(self) -> None:
        """From now on no new trip starts. Those under way, or waiting to enter, go on."""
        self._entrances_closed = True
        self._meters.stop_demand()

    def book_step(self) -> None:
        self._t_s += self._step_s
        happened, members = self._meters.happenings(), self._fleet.members()
        if members is not self._members or happened.parked or happened.unparked:
            self._parked = (self._parked | {*happened.parked}) - {*happened.unparked, *happened.arrived}
            self._members = members
            self._line_up()
        self.waiting = 0
        if happened.waiting or happened.arrived or happened.teleported:
            waiting = self._rows_of(happened.waiting)
            self.waiting = len(waiting)
            self._totals[waiting, Column.WAITING_S] += self._step_s
            self._totals[waiting, Column.SECONDS] += self._step_s
            for column, names in (
                (Column.ARRIVALS, happened.arrived),
                (Column.TELEPORTS, happened.teleported),
            ):
                self._totals[[self._row_of[name] for name in names if name in self._row_of], column] += 1
        if self._names:
            self._read_meters()

    def added_to(self, figures: FleetFigures, real_cars: Iterable[CarFrame]) -> FleetFigures:
        """Call once a round: the rates are means since the last call."""
        self._settle()
        self._add_real_cars(real_cars)
        elapsed_s, self._last_round_s = self._t_s - self._last_round_s, self._t_s
        virtual = self._totals[:, _DRIVING].sum(axis=0)
        virtual[Column.SECONDS] -= self._totals[:, Column.WAITING_S].sum()
        totals = virtual * self.sampling + self._real_totals
        rates, self._last_totals = ((totals - self._last_totals) / elapsed_s).tolist(), totals
        driven_s, km, paper, sumo, fitted = totals.tolist()
        driving = rates[Column.SECONDS] > 1e-6
        _, km_per_s, paper_per_s, sumo_per_s, fitted_per_s = rates if driving else [None] * len(rates)
        return replace(
            figures,
            waiting=round(self.waiting * self.sampling),
            sampled=self.sampling > 1,
            driven_s=driven_s,
            distance_km=km,
            cost=paper,
            sumo_cost=sumo,
            fitted_cost=fitted,
            km_per_s=km_per_s,
            cost_per_s=paper_per_s,
            sumo_cost_per_s=sumo_per_s,
            fitted_cost_per_s=fitted_per_s,
        )

    def _add_real_cars(self, cars: Iterable[CarFrame]) -> None:
        """A car counts while it is on the road and its costs are not private."""
        before, self._real_cars = self._real_cars, {}
        for car in cars:
            if car.cost_unit and (factor := self._catalogue.factor_from(car.cost_unit)):
                costs = [factor * (cost or 0.0) for cost in (car.cost, car.sumo_cost, car.fitted_cost)]
                now = self._real_cars[car.id] = np.array([self._t_s, car.distance_km, *costs])
                if car.id in before and car.cost_per_s is not None:
                    self._real_totals = self._real_totals + now - before[car.id]

    def _rows_of(self, names: Iterable[str]) -> list[int]:
        """Opens an account for each vehicle of the fleet that has none."""
        rows = (self._row_of[name] if name in self._row_of else self._open(name) for name in names)
        return [row for row in rows if row is not None]

    def _open(self, name: str) -> int | None:
        if name in self._turned_away or (model := self._fleet.model_of(name)) is None:
            return None
        if self._entrances_closed:
            self._meters.remove(name)
            self._turned_away.add(name)
            return None
        row = self._row_of[name] = len(self._row_of)
        if row == len(self._totals):
            more = (0, row + 64)
            self._totals, self._models = np.pad(self._totals, (more, (0, 0))), np.pad(self._models, more)
            self._recent_mps = np.pad(self._recent_mps, (more, (0, 0)), constant_values=np.nan)
        self._models[row] = model
        return row

    def _line_up(self) -> None:
        """For the steps until a vehicle enters, leaves or parks."""
        self._settle()
        before, row_of = self._rows, self._row_of
        names = [name for name in self._members if name not in self._parked]
        self._names = [name for name in names if name in row_of or self._open(name) is not None]
        self._rows = np.array([row_of[name] for name in self._names], np.intp)
        staying_mps = self._recent_mps[self._rows]
        self._recent_mps[before] = np.nan
        self._recent_mps[self._rows] = staying_mps
        models = self._models[self._rows]
        self._curves, self._rates = (
            self._catalogue.curves.select(models),
            self._catalogue.rates.select(models),
        )
        self._factors, electric = self._catalogue.factors[models], self._catalogue.electric[models]
        self._electric = electric if electric.any() else None
        self._speeds_mps = staying_mps[:, -1]

    def _read_meters(self) -> None:
        names, meters = self._names, self._meters
        speeds_mps = meters.speeds_mps(names)
        slowing_mps, self._speeds_mps = self._speeds_mps - speeds_mps, speeds_mps
        for place in (slowing_mps >= BRAKING_MPS2 * self._step_s).nonzero()[0].tolist():
            if (speed_mps := float(speeds_mps[place])) < 0:
                continue
            if slowing_mps[place] >= HARD_BRAKING_MPS2 * self._step_s:
                self._incident(self._rows[place], Column.HARD_BRAKINGS)
            within_s = SHORT_TIME_TO_COLLISION_S
            if meters.time_to_collision_s(names[place], speed_mps, within_s) < within_s:
                self._incident(self._rows[place], Column.CONFLICTS)
        self._unsettled.append((speeds_mps, meters.cost_rates(names, self._electric), meters.grades(names)))
        if len(self._unsettled) == MOST_UNSETTLED_STEPS:
            self._settle()

    def _incident(self, row: int, column: Column) -> None:
        self._totals[row, column] += (
            self._t_s - self._incidents_s.get((row, column), -np.inf) > SAME_INCIDENT_S
        )
        self._incidents_s[row, column] = self._t_s

    def _settle(self) -> None:
        if not self._unsettled:
            return
        speeds, sumo_rates, grades = zip(*self._unsettled, strict=True)
        self._unsettled.clear()
        rows, step_s = self._rows, self._step_s
        # A row for each step. A vehicle that is being teleported costs only time.
        history_mps, span = np.vstack([self._recent_mps[rows].T, *speeds]), self._recent_mps.shape[1]
        history_mps[history_mps < 0] = np.nan
        now_mps, before_mps = history_mps[span:], history_mps[span - 1 : -1]
        gained_mps = np.nan_to_num(now_mps - history_mps[:-span], copy=False)
        steps = np.empty((len(now_mps) + 1, _DRIVING.stop, len(rows)))
        rates = steps[1:]
        rates[:, Column.KM] = now_mps / 1000
        rates[:, Column.PAPER] = self._curves.per_s(now_mps * KMH_PER_MPS)
        rates[:, Column.SUMO] = np.array(sumo_rates) * self._factors
        grade = 0.0 if grades[0] is None else np.array(grades)
        rates[:, Column.FITTED] = self._rates.per_s(
            now_mps - gained_mps / 2, gained_mps / (span * step_s), grade
        )
        np.copyto(rates, 0.0, where=np.isnan(now_mps)[:, None])
        rates[:, Column.SECONDS] = 1.0
        rates *= step_s
        steps[0] = self._totals[rows, _DRIVING].T  # Added in order, so no sum depends on when it was read.
        self._totals[rows, _DRIVING] = steps.sum(axis=0).T
        self._totals[rows, Column.STOPS] += ((now_mps <= HALTING_MPS) & (before_mps > HALTING_MPS)).sum(
            axis=0
        )
        self._recent_mps[rows] = history_mps[-span:].T

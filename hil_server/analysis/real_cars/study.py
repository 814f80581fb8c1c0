"""The real car's measured consumption with the advice on, against the driving next to it with the advice off.

Each switch of the advice gives one pair: what was driven just before it, and as much just after it. Anything
that drifts, such as a warming engine or a rising wind, favours the later half of a pair. So the pairs that
switch on and those that switch off are averaged apart, and the drift cancels in the mean of the two.

Each side is charged for the kinetic energy that it used up, and credited with what it handed on.
"""

import math
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from hil_server.analysis.intervals import Change
from hil_server.analysis.real_cars.consumption import Readings
from hil_server.analysis.real_cars.kinetic import kinetic_cost
from hil_server.analysis.real_cars.recorded_car import RecordedCar, read_cars
from hil_server.analysis.stretches import Stretch, stretches_of
from hil_server.analysis.time_series import CarSeries, FleetSeries
from hil_server.arrays import Floats, Indexes, Mask
from hil_server.recording.reader import Recording
from obd_client.cost import CostUnit

MIN_PAIRS = 3
# What the brakes take after a switch is lost, and hard acceleration wastes more. So the start of each lap or
# period is left out: this much, or a quarter of it if that is less.
SETTLE_M, SETTLE_S, SETTLE_SHARE = 300.0, 15.0, 0.25
MIN_COVERED_SHARE = 0.9  # Of a lap's time, on the road and with readings.
MIN_SIDE_KM = 0.1
AT_THE_LINE_SHARE = 0.75  # If this many of the switches come as a lap begins, laps are compared.
PLACES = 12  # The parts of a circuit that periods are matched on.

Piece = Indexes  # The steps of a lap, or of a second of a period.


@dataclass(frozen=True)
class Pair:
    """All but `km` are per km. `off` and `on` allow for kinetic energy."""

    switch_s: float
    on_first: bool
    off: float
    on: float
    km: float
    off_s: float
    on_s: float
    kinetic: float  # What that allowance added to the difference of the two.


@dataclass(frozen=True)
class Study:
    by: Literal["laps", "periods"]
    unit: CostUnit
    pairs: list[Pair]
    change: Change | None  # None with too few pairs, or all in one order: a number would pass for an effect.
    time_change: Change | None  # Of the time that a km took.
    kinetic_pct: float | None  # What the allowance for kinetic energy added to `change`.
    advice_seen: bool
    laps: list[tuple[bool, float]]  # Each that counts: whether the advice was on, and its cost per km.

    @classmethod
    def of(
        cls,
        car: CarSeries,
        readings: Readings,
        stretches: list[Stretch],
        lap_m: float | None,
        advice_seen: bool,
    ) -> "Study":
        """`lap_m` is None unless the road is a circuit."""
        stretch_of_step = np.searchsorted([each.from_s for each in stretches[1:]], car.t_s, side="right")
        into_lap_m = np.where(
            car.has_status("live", "coasting"), car.progress_m - car.lap * (lap_m or 0), np.nan
        )
        place = np.nan_to_num(into_lap_m / (lap_m or math.inf) * PLACES).astype(np.intp) % PLACES
        kinetic = kinetic_cost(readings, car.t_s, place)
        levelled = readings._replace(cost=readings.cost - kinetic.cost)
        drive = _Drive(car, levelled, kinetic.cost, stretches, stretch_of_step, into_lap_m, place)
        by_laps = lap_m is not None and drive.switched_at_the_line(lap_m)
        laps = [] if lap_m is None else drive.laps(lap_m)
        if by_laps:
            pairs = drive.pairs(laps, readings.km)
        else:
            usable = drive.settled_on_road()
            km = readings.km if lap_m is None else drive.km_weighted_by_place(usable, lap_m)
            pairs = drive.pairs(drive.seconds(usable & np.isfinite(km)), km)
            # A period that the run's end cut short would count like a whole one.
            usual_km = float(np.median([pair.km for pair in pairs] or [0]))
            pairs = [pair for pair in pairs if pair.km >= usual_km / 3]
        lap_costs = [
            (stretches[stretch_of_step[lap[0]]].advice_on, float(levelled.cost[lap].sum()) / lap_km)
            for lap in laps
            if (lap_km := float(readings.km[lap].sum())) > 0
        ]
        by: Literal["laps", "periods"] = "laps" if by_laps else "periods"
        return cls(by, readings.unit, pairs, *_changes(pairs, kinetic.relative_error), advice_seen, lap_costs)

    @property
    def shows_effect(self) -> bool:
        return self.advice_seen and self.change is not None and self.change.is_clear

    @property
    def verdict(self) -> str:
        count, what = len(self.pairs), "energy" if self.unit == "Wh/km" else "fuel"
        if count < MIN_PAIRS:
            remedy = "Drive longer with the advice alternating."
            if not self.advice_seen:
                remedy = "Its driver never saw this advice, so more would not show its effect either."
            return (
                f"There are too few {self.by} to tell: {count} {'pair' if count == 1 else 'pairs'} with the "
                f"advice on and off, and it takes {MIN_PAIRS}. {remedy}"
            )
        if self.change is None and len({pair.on_first for pair in self.pairs}) > 1:
            return "The car gained energy with the advice off, so a change in per cent means nothing."
        if self.change is None:
            return (
                f"The order of the {self.by} was not balanced, so the advice cannot be told from warm-up or "
                "wind. Let it alternate in the order off, on, on, off."
            )
        text = (
            f"With the advice on, {what} per km changed by {self.change} and travel time by "
            f"{self.time_change}, over {count} pairs of {self.by}."
        )
        if not self.advice_seen:
            return f"{text} Its driver never saw this advice, so that is not its effect."
        return text if self.shows_effect else f"{text} The change in {what} cannot be told from none."

    def result(self) -> dict[str, object]:
        interval_pct = self.change and self.change.interval_pct
        time_interval_pct = self.time_change and self.time_change.interval_pct
        return {
            "verdict": self.verdict,
            "by": self.by,
            "unit": self.unit,
            "change_pct": self.change and self.change.pct,
            "interval_pct": interval_pct and list(interval_pct),
            "travel_time_pct": self.time_change and self.time_change.pct,
            "travel_time_interval_pct": time_interval_pct and list(time_interval_pct),
            "kinetic_pct": self.kinetic_pct,
            "shows_effect": self.shows_effect,
            "pairs": [asdict(pair) for pair in self.pairs],
        }


def study_of(recording: Recording, car: RecordedCar, stretches: list[Stretch]) -> Study | None:
    """None unless the car told what it used."""
    readings = Readings.of(car.ledger.meter, car.series.driving_s) if stretches else None
    return readings and Study.of(car.series, readings, stretches, recording.setup.map.lap_m, car.advice_seen)


def studies_of(recording: Recording) -> list[Study]:
    stretches = stretches_of(FleetSeries.of(recording.figures()))
    return [study for car in read_cars(recording) if (study := study_of(recording, car, stretches))]


def balanced_change(changes_pct: Floats, on_first: Mask, doubt_pct: float = 0.0) -> Change:
    """The mean of the two orders' means. The spread is taken around the common mean, so a drift widens it.

    `doubt_pct` is a standard error that all pairs share, and that therefore does not show in their spread.
    """
    orders = changes_pct[on_first], changes_pct[~on_first]
    error_pct = float(changes_pct.std(ddof=1)) * math.sqrt(1 / len(orders[0]) + 1 / len(orders[1])) / 2
    mean_pct = float(orders[0].mean() + orders[1].mean()) / 2
    return Change.estimated(mean_pct, math.hypot(error_pct, doubt_pct), len(changes_pct) - 1)


def _changes(pairs: list[Pair], kinetic_error: float) -> tuple[Change | None, Change | None, float | None]:
    """In cost and in time, and the part of the first that is owed to kinetic energy."""
    on_first = np.array([pair.on_first for pair in pairs])
    if len(pairs) < MIN_PAIRS or on_first.all() or not on_first.any():
        return None, None, None
    off, on, off_s, on_s, kinetic = np.array(
        [(pair.off, pair.on, pair.off_s, pair.on_s, pair.kinetic) for pair in pairs]
    ).T
    if off.mean() <= 0:
        return None, None, None
    kinetic_pct = balanced_change(100 * kinetic / off.mean(), on_first).pct
    return (
        balanced_change(100 * (on - off) / off.mean(), on_first, kinetic_error * kinetic_pct),
        balanced_change(100 * (on_s - off_s) / off_s.mean(), on_first),
        kinetic_pct,
    )


class _Drive(NamedTuple):
    car: CarSeries
    readings: Readings  # Without the cost of kinetic energy, which is next.
    kinetic_cost: Floats
    stretches: list[Stretch]
    stretch_of_step: Indexes
    into_lap_m: Floats  # NaN off the road, and without a circuit.
    place: Indexes

    def switched_at_the_line(self, lap_m: float) -> bool:
        switches = np.flatnonzero(np.diff(self.stretch_of_step)) + 1
        at_the_line = int((self.into_lap_m[switches] <= _settle_m(lap_m)).sum())
        # The first switch may be the scenario's start, anywhere on the lap.
        return at_the_line >= AT_THE_LINE_SHARE * (len(switches) - 1)

    def laps(self, lap_m: float) -> list[Piece]:
        """Those that were driven whole, on the road, with readings, and in one state of the advice."""
        car, laps = self.car, []
        counted, on_road = self.into_lap_m > _settle_m(lap_m), car.has_status("live", "coasting")
        for first, end in pairwise(self._lap_starts()):
            steps = first + np.flatnonzero(counted[first:end])
            if len(steps) and np.ptp(self.stretch_of_step[steps]) == 0:
                covered = self.readings.seconds[steps].sum() / (car.driving_s[end] - car.driving_s[steps[0]])
                if min(covered, on_road[first:end].mean()) >= MIN_COVERED_SHARE:
                    laps.append(steps)
        return laps

    def settled_on_road(self) -> Mask:
        settled_s = np.array(
            [each.from_s + min(SETTLE_S, SETTLE_SHARE * (each.to_s - each.from_s)) for each in self.stretches]
        )
        settled = self.car.t_s >= settled_s[self.stretch_of_step]
        return settled & self.car.has_status("live", "coasting") & (self.readings.seconds > 0)

    def seconds(self, usable: Mask) -> list[Piece]:
        steps = np.flatnonzero(usable)
        cuts = (np.diff(np.floor(self.car.t_s[steps])) != 0) | (np.diff(self.stretch_of_step[steps]) != 0)
        return np.split(steps, np.flatnonzero(cuts) + 1) if len(steps) else []

    def km_weighted_by_place(self, usable: Mask, lap_m: float) -> Floats:
        """A km counts by what it usually costs on its part of the circuit.

        Periods can keep step with the laps, so that the advice is always on uphill. A part that was not
        driven in both states is NaN.
        """
        place = self.place
        advised = np.array([each.advice_on for each in self.stretches])[self.stretch_of_step]
        usual = np.zeros(PLACES)
        for steps in (usable & advised, usable & ~advised):
            cost = np.bincount(place[steps], self.readings.cost[steps], PLACES)
            km = np.bincount(place[steps], self.readings.km[steps], PLACES)
            usual += cost / np.where(km >= lap_m / 1000 / PLACES / 2, km, np.nan)
        known = usual[np.isfinite(usual)]
        weights = usual / known.mean() if known.sum() > 0 else usual * np.nan
        return np.asarray(self.readings.km * weights[place], dtype=np.float64)

    def pairs(self, pieces: list[Piece], km: Floats) -> list[Pair]:
        """A stretch gives its first half to the switch before it, and the rest to the one after it."""
        of_stretch: list[list[Piece]] = [[] for _ in self.stretches]
        for piece in pieces:
            of_stretch[self.stretch_of_step[piece[0]]].append(piece)
        pairs, before = [], of_stretch[0]
        for number, (stretch, after) in enumerate(zip(self.stretches[1:], of_stretch[1:], strict=True), 2):
            offered = math.ceil(len(after) / 2) if any(of_stretch[number : number + 1]) else len(after)
            if count := min(len(before), offered):
                sides = np.concatenate(before[-count:]), np.concatenate(after[:count])
                off, on = sides if stretch.advice_on else sides[::-1]
                if min(km[off].sum(), km[on].sum()) >= MIN_SIDE_KM:
                    pairs.append(self._pair(stretch, off, on, km))
            before = after[count:]
        return pairs

    def _lap_starts(self) -> Indexes:
        return np.flatnonzero(np.diff(np.fmax.accumulate(self.car.lap)) > 0) + 1

    def _pair(self, later: Stretch, off: Piece, on: Piece, km: Floats) -> Pair:
        def per_km(values: Floats, by_km: Floats) -> tuple[float, float]:
            return float(values[off].sum() / by_km[off].sum()), float(values[on].sum() / by_km[on].sum())

        readings = self.readings
        off_kinetic, on_kinetic = per_km(self.kinetic_cost, km)
        return Pair(
            later.from_s,
            not later.advice_on,
            *per_km(readings.cost, km),
            float(readings.km[off].sum() + readings.km[on].sum()),
            *per_km(readings.seconds, readings.km),
            off_kinetic - on_kinetic,
        )


def _settle_m(lap_m: float) -> float:
    return min(SETTLE_M, SETTLE_SHARE * lap_m)

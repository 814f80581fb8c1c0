"""Cuts a drive into pairs: what was driven just before a switch of the advice, and as much just after it.

Advice can move cost from one part of a circuit to another, so every part has to weigh the same on both sides.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from hil_server.analysis.real_cars.consumption import Readings
from hil_server.analysis.real_cars.kinetic import kinetic_cost
from hil_server.analysis.stretches import Stretch
from hil_server.analysis.time_series import CarSeries
from hil_server.arrays import Floats, Indexes, Mask

# What the brakes take after a switch is lost, and hard acceleration wastes more. So this much after it is
# left out, or a quarter of the lap or period if that is less.
SETTLE_M, SETTLE_S, SETTLE_SHARE = 300.0, 15.0, 0.25
MIN_COVERED_SHARE = 0.9  # Of a lap's time, on the road and with readings.
MIN_SIDE_KM = 0.1
AT_THE_LINE_SHARE = 0.75  # If this many of the switches come as a lap begins, laps are compared.
PLACES = 12  # The parts of a circuit that periods are matched on.
COST, SECONDS, KINETIC = range(3)  # What is summed. The cost is without the part that KINETIC holds.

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


class Pairing(NamedTuple):
    by: Literal["laps", "periods"]
    pairs: list[Pair]
    laps: list[tuple[bool, float]]  # Each that counts: whether the advice was on, and its cost per km.
    # Standard errors that all pairs share, and that therefore do not show in their spread.
    kinetic_error: float  # As a share of the allowance.
    cost_error: float  # Of a pair's difference, from the parts of the lap that it does not cover itself.
    time_error_s: float
    lap_share: float = 1.0  # How much of a circuit the pairs stand for.


class _Lap(NamedTuple):
    start: Piece  # The part that a switch at the line would disturb.
    rest: Piece
    undisturbed: bool


class _Evened(NamedTuple):
    """Sums with which a part of a lap gives the figures per km of a whole one."""

    sums: Floats
    errors: list[float]  # Of a pair's difference in each.
    lap_share: float = 1.0


def pair_up(car: CarSeries, readings: Readings, stretches: list[Stretch], lap_m: float | None) -> Pairing:
    """`lap_m` is None unless the road is a circuit."""
    drive = _Drive(car, readings, stretches, lap_m)
    laps = drive.laps() if lap_m else []
    evened = drive.evened_laps(laps)
    lap_costs = [
        (bool(drive.advised[lap.rest[0]]), drive.per_km(evened.sums, lap.rest)[COST]) for lap in laps
    ]
    if by_laps := bool(lap_m) and drive.switched_at_the_line():
        pairs = drive.pairs([lap.rest for lap in laps], evened.sums)
    else:
        pairs, evened = drive.pairs_of_periods()
    errors = drive.kinetic_error, evened.errors[COST], evened.errors[SECONDS]
    return Pairing("laps" if by_laps else "periods", pairs, lap_costs, *errors, evened.lap_share)


class _Drive:
    def __init__(
        self, car: CarSeries, readings: Readings, stretches: list[Stretch], lap_m: float | None
    ) -> None:
        self._car, self._km, self._stretches, self._lap_m = car, readings.km, stretches, lap_m or 0.0
        self._stretch_of_step = np.searchsorted(
            [each.from_s for each in stretches[1:]], car.t_s, side="right"
        )
        self.advised: Mask = np.array([each.advice_on for each in stretches])[self._stretch_of_step]
        self._on_road = car.has_status("live", "coasting")
        self._into_lap_m = np.where(self._on_road, car.progress_m - car.lap * self._lap_m, np.nan)
        self._settle_m = min(SETTLE_M, SETTLE_SHARE * self._lap_m)
        self._place = np.nan_to_num(self._into_lap_m / (lap_m or math.inf) * PLACES).astype(np.intp) % PLACES
        kinetic, self.kinetic_error = kinetic_cost(readings, car.t_s, self._place)
        self._sums = np.array([readings.cost - kinetic, readings.seconds, kinetic])

    def switched_at_the_line(self) -> bool:
        switches = np.flatnonzero(np.diff(self._stretch_of_step)) + 1
        at_the_line = int((self._into_lap_m[switches] <= self._settle_m).sum())
        # The first switch may be the scenario's start, anywhere on the lap.
        return at_the_line >= AT_THE_LINE_SHARE * (len(switches) - 1)

    def laps(self) -> list[_Lap]:
        """Those that were driven whole, on the road, with readings, and in one state of the advice."""
        car, stretch, laps = self._car, self._stretch_of_step, []
        for first, end in pairwise(np.flatnonzero(np.diff(np.fmax.accumulate(car.lap)) > 0) + 1):
            rest = first + np.flatnonzero(self._into_lap_m[first:end] > self._settle_m)
            if self._km[rest].sum() <= 0 or np.ptp(stretch[rest]) > 0:
                continue
            covered = self._sums[SECONDS, first:end].sum() / (car.driving_s[end] - car.driving_s[first])
            if min(covered, self._on_road[first:end].mean()) >= MIN_COVERED_SHARE:
                start = np.arange(first, rest[0])
                earlier = first - len(start)
                laps.append(_Lap(start, rest, bool(earlier >= 0 and stretch[earlier] == stretch[rest[0]])))
        return laps

    def evened_laps(self, laps: list[_Lap]) -> _Evened:
        """Half of the laps start with a switch. What a start adds is taken from the others of its state."""
        sums, deviations, weight = self._sums.copy(), [np.zeros((0, 3))], 0.0
        for advised in (False, True):
            alike = [lap for lap in laps if self.advised[lap.rest[0]] == advised]
            if known := [lap for lap in alike if lap.undisturbed] or alike:
                whole = [self.per_km(self._sums, np.r_[lap.start, lap.rest]) for lap in known]
                added = np.subtract(whole, [self.per_km(self._sums, lap.rest) for lap in known])
                sums += np.outer(added.mean(axis=0), self._km * (self.advised == advised))
                deviations.append(added - added.mean(axis=0))
                weight += 1 / len(known)
        pooled = np.concatenate(deviations)
        return _Evened(sums, np.sqrt(weight * (pooled**2).sum(axis=0) / max(len(pooled) - 2, 1)).tolist())

    def pairs_of_periods(self) -> tuple[list[Pair], _Evened]:
        t_s, evened = self._car.t_s, _Evened(self._sums, [0.0] * 3)
        settled_s = np.array(
            [
                each.from_s + min(SETTLE_S, SETTLE_SHARE * (each.to_s - each.from_s))
                for each in self._stretches
            ]
        )
        usable = (t_s >= settled_s[self._stretch_of_step]) & self._on_road & (self._sums[SECONDS] > 0)
        if self._lap_m:
            usable, evened = self._evened_places(usable)
        steps = np.flatnonzero(usable)
        cuts = (np.diff(np.floor(t_s[steps])) != 0) | (np.diff(self._stretch_of_step[steps]) != 0)
        pairs = self.pairs(np.split(steps, np.flatnonzero(cuts) + 1) if len(steps) else [], evened.sums)
        # A period that the run's end cut short would count like a whole one.
        usual_km = float(np.median([pair.km for pair in pairs] or [0]))
        return [pair for pair in pairs if pair.km >= usual_km / 3], evened

    def pairs(self, pieces: list[Piece], sums: Floats) -> list[Pair]:
        """A stretch gives its first half to the switch before it, and the rest to the one after it."""
        of_stretch: list[list[Piece]] = [[] for _ in self._stretches]
        for piece in pieces:
            of_stretch[self._stretch_of_step[piece[0]]].append(piece)
        pairs, before = [], of_stretch[0]
        for number, (stretch, after) in enumerate(zip(self._stretches[1:], of_stretch[1:], strict=True), 2):
            offered = math.ceil(len(after) / 2) if any(of_stretch[number : number + 1]) else len(after)
            if count := min(len(before), offered):
                sides = np.concatenate(before[-count:]), np.concatenate(after[:count])
                if min(sides_km := [float(self._km[side].sum()) for side in sides]) >= MIN_SIDE_KM:
                    off, on = (
                        self.per_km(sums, side) for side in (sides if stretch.advice_on else sides[::-1])
                    )
                    costs, times_s = (off[COST], on[COST]), (off[SECONDS], on[SECONDS])
                    switch, kinetic = (stretch.from_s, not stretch.advice_on), off[KINETIC] - on[KINETIC]
                    pairs.append(Pair(*switch, *costs, sum(sides_km), *times_s, kinetic))
            before = after[count:]
        return pairs

    def per_km(self, sums: Floats, steps: Piece) -> list[float]:
        return [float(total / self._km[steps].sum()) for total in sums[:, steps].sum(axis=1)]

    def _evened_places(self, usable: Mask) -> tuple[Mask, _Evened]:
        """Periods can keep step with the laps, so that the advice is always on uphill.

        A place counts only if it was driven in both states, and none does unless half of them were.
        """
        cell = self._place + PLACES * self.advised
        km, *totals = (
            np.bincount(cell[usable], values[usable], 2 * PLACES).reshape(2, PLACES)
            for values in (self._km, *self._sums)
        )
        known = km.min(axis=0) >= self._lap_m / 1000 / PLACES / 2
        if known.sum() < PLACES / 2:
            return usable & False, _Evened(self._sums, [0.0] * 3)
        sums, errors, km = self._sums.copy(), [], km[:, known]
        for row, total in enumerate(totals):
            per_km, unusual = total[:, known] / km, np.zeros(PLACES)
            unusual[known] = per_km.mean(axis=0) - per_km.mean()
            as_driven = np.average(per_km - unusual[known], axis=1, weights=km)
            sums[row] += self._km * (
                (per_km.mean(axis=1) - as_driven)[1 * self.advised] - unusual[self._place]
            )
            # The missing places lie side by side, so together they may be as untypical as any one is.
            errors.append(float((per_km[1] - per_km[0]).std(ddof=1) * (1 - known.mean())))
        return usable & known[self._place], _Evened(sums, errors, float(known.mean()))

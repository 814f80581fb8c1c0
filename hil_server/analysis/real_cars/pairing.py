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
    cost_error: float  # Of a pair's difference, from the starts of laps.
    time_error_s: float


class _Lap(NamedTuple):
    start: Piece  # The part that a switch at the line would disturb.
    rest: Piece
    undisturbed: bool


def pair_up(car: CarSeries, readings: Readings, stretches: list[Stretch], lap_m: float | None) -> Pairing:
    """`lap_m` is None unless the road is a circuit."""
    drive = _Drive(car, readings, stretches, lap_m)
    laps = drive.laps() if lap_m else []
    sums, errors = drive.standing_for_whole_laps(laps)
    lap_costs = [
        (bool(drive.advised[lap.rest[0]]), float(sums[COST, lap.rest].sum() / readings.km[lap.rest].sum()))
        for lap in laps
    ]
    if lap_m and drive.switched_at_the_line():
        pairs = drive.pairs([lap.rest for lap in laps], sums, readings.km, readings.km)
        return Pairing("laps", pairs, lap_costs, drive.kinetic_error, errors[COST], errors[SECONDS])
    return Pairing("periods", drive.pairs_of_periods(), lap_costs, drive.kinetic_error, 0.0, 0.0)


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
                laps.append(_Lap(start, rest, stretch[max(first - len(start), 0)] == stretch[rest[0]]))
        return laps

    def standing_for_whole_laps(self, laps: list[_Lap]) -> tuple[Floats, list[float]]:
        """Sums with which the rest of each lap gives a whole lap's figures per km, and their errors.

        Half of the laps start with a switch. What the start adds is taken from the others of the same state.
        """
        sums, deviations, weight = self._sums.copy(), [np.zeros((0, 3))], 0.0
        for advised in (False, True):
            alike = [lap for lap in laps if self.advised[lap.rest[0]] == advised]
            if known := [lap for lap in alike if lap.undisturbed] or alike:
                added = np.array(
                    [self._per_km(np.r_[lap.start, lap.rest]) - self._per_km(lap.rest) for lap in known]
                )
                sums += np.outer(added.mean(axis=0), self._km * (self.advised == advised))
                deviations.append(added - added.mean(axis=0))
                weight += 1 / len(known)
        pooled = np.concatenate(deviations)
        return sums, np.sqrt(weight * (pooled**2).sum(axis=0) / max(len(pooled) - 2, 1)).tolist()

    def pairs_of_periods(self) -> list[Pair]:
        settled_s = np.array(
            [
                each.from_s + min(SETTLE_S, SETTLE_SHARE * (each.to_s - each.from_s))
                for each in self._stretches
            ]
        )
        t_s = self._car.t_s
        usable = (t_s >= settled_s[self._stretch_of_step]) & self._on_road & (self._sums[SECONDS] > 0)
        weights, usual = self._weights_by_place(usable) if self._lap_m else (1.0 * usable, 1.0 * usable)
        if not len(steps := np.flatnonzero(usable & (weights > 0))):
            return []
        cuts = (np.diff(np.floor(t_s[steps])) != 0) | (np.diff(self._stretch_of_step[steps]) != 0)
        seconds, km = np.split(steps, np.flatnonzero(cuts) + 1), self._km * weights
        pairs = self.pairs(seconds, self._sums * weights, km, km * usual)
        # A period that the run's end cut short would count like a whole one.
        usual_km = float(np.median([pair.km for pair in pairs] or [0]))
        return [pair for pair in pairs if pair.km >= usual_km / 3]

    def pairs(self, pieces: list[Piece], sums: Floats, km: Floats, costed_km: Floats) -> list[Pair]:
        """A stretch gives its first half to the switch before it, and the rest to the one after it."""
        of_stretch: list[list[Piece]] = [[] for _ in self._stretches]
        for piece in pieces:
            of_stretch[self._stretch_of_step[piece[0]]].append(piece)

        def per_km(side: Piece) -> list[float]:
            cost, seconds, kinetic = sums[:, side].sum(axis=1).tolist()
            by_cost_km = float(costed_km[side].sum())
            return [cost / by_cost_km, seconds / float(km[side].sum()), kinetic / by_cost_km]

        pairs, before = [], of_stretch[0]
        for number, (stretch, after) in enumerate(zip(self._stretches[1:], of_stretch[1:], strict=True), 2):
            offered = math.ceil(len(after) / 2) if any(of_stretch[number : number + 1]) else len(after)
            if count := min(len(before), offered):
                sides = np.concatenate(before[-count:]), np.concatenate(after[:count])
                if min(costed_km[side].sum() for side in sides) >= MIN_SIDE_KM:
                    off, on = map(per_km, sides if stretch.advice_on else sides[::-1])
                    driven_km, kinetic = (
                        float(self._km[np.concatenate(sides)].sum()),
                        off[KINETIC] - on[KINETIC],
                    )
                    costs, times_s = (off[COST], on[COST]), (off[SECONDS], on[SECONDS])
                    pairs.append(
                        Pair(stretch.from_s, not stretch.advice_on, *costs, driven_km, *times_s, kinetic)
                    )
            before = after[count:]
        return pairs

    def _per_km(self, steps: Piece) -> Floats:
        return np.asarray(self._sums[:, steps].sum(axis=1) / self._km[steps].sum())

    def _weights_by_place(self, usable: Mask) -> tuple[Floats, Floats]:
        """For each step: a weight that evens out how often its place was driven, and that place's usual cost.

        Periods can keep step with the laps, so that the advice is always on uphill. Unless every place was
        driven in both states, nothing counts.
        """
        weights, usual = np.zeros(len(usable)), np.zeros(PLACES)
        for steps in (usable & self.advised, usable & ~self.advised):
            km = np.bincount(self._place[steps], self._km[steps], PLACES)
            if km.min() < self._lap_m / 1000 / PLACES / 2:
                return 0 * weights, weights
            weights[steps] = (km.mean() / km)[self._place[steps]]
            usual += np.bincount(self._place[steps], self._sums[COST, steps], PLACES) / km
        return weights, (usual / usual.mean())[self._place] if usual.mean() > 0 else 0 * weights

"""The one rule for how fast a place may be driven.

A place allows its speed limit, and no more than the speed at which its bend gives `lateral_accel_mps2`. It
also allows no more than the speed from which braking at `braking_mps2` meets both at every place further on.
"""

import math
from typing import Self

import numpy as np

from hil_server.arrays import Floats, Indexes, Mask
from hil_server.settings import DisplaySettings
from obd_client.sample import KMH_PER_MPS
from sumo_net.road import Road
from sumo_net.route import Route

CELL_M = 2.0
# A bend is measured between two chords. Long ones keep a kink in a map from reading as a hairpin, but they
# reach beyond a tight bend and flatten it, so short ones count where the turn is too sharp to cut.
LONG_CHORD_M, SHORT_CHORDS_M = 15.0, (11.0, 8.0, 6.0, 4.5)
CORNER_CUT_M = 0.5  # How far a car may stray from the line to round off a kink.


class SpeedRule:
    """Distances are along `line`, and wrap around if it is closed.

    `limits_kmh[i]` holds from `starts_m[i]` to the next start. The first start is 0. `bend_margin` is the
    network's.
    """

    def __init__(
        self,
        line: Route,
        starts_m: Floats,
        limits_kmh: Floats,
        settings: DisplaySettings,
        bend_margin: float = 0.0,
    ) -> None:
        self.line = line
        self._cells = max(1, math.ceil(line.length_m / CELL_M))
        self._cell_m = line.length_m / self._cells
        borders_m = np.linspace(0, line.length_m, self._cells + 1, dtype=np.float64)
        curvatures = _curvatures_per_m(line, borders_m)
        self._rightward = curvatures[:-1] + curvatures[1:] > 0
        sharpest = np.maximum(np.maximum(np.abs(curvatures[:-1]), np.abs(curvatures[1:])), 1e-9)
        self._in_bend_kmh = np.sqrt(settings.lateral_accel_mps2 / sharpest) * KMH_PER_MPS * (1 - bend_margin)
        posted_kmh = limits_kmh[starts_m.searchsorted(borders_m[:-1], side="right") - 1].astype(np.float64)
        np.minimum.at(posted_kmh, np.minimum(self._cell(starts_m), self._cells - 1), limits_kmh)
        # Networks store limits in m/s to two places: 8.33 is a posted 30.
        self._posted_kmh = posted_kmh.round(1)
        self._allowed_kmh = np.minimum(
            self._braking_for(posted_kmh, settings.braking_mps2).round(1),
            self._braking_for(self._in_bend_kmh, settings.braking_mps2),
        )

    @classmethod
    def of_road(cls, road: Road, settings: DisplaySettings) -> Self:
        starts_m, limits_kmh = np.array([(edge.start_m, edge.limit_kmh) for edge in road.edges]).T
        return cls(road.route, starts_m, limits_kmh, settings, road.network.bend_margin)

    def allowed_kmh(self, along_m: Floats, reach_m: Floats | float = 0.0) -> Floats:
        """For each place, the lowest between it and `reach_m` further on: give what a command will cover."""
        first, last = self._cell(along_m), self._cell(along_m + reach_m)
        lowest_kmh = self._allowed_kmh[self._within(first)]
        for offset in range(1, min(int((last - first).max(initial=0)), self._cells) + 1):
            further_kmh = self._allowed_kmh[self._within(np.minimum(first + offset, last))]
            lowest_kmh = np.minimum(lowest_kmh, further_kmh)
        return np.asarray(lowest_kmh)

    def own_caps(self, along_m: Floats) -> tuple[Floats, Floats, Mask]:
        """At each place and without braking: its limit, its bend's speed, and whether that turns right."""
        cells = self._within(self._cell(along_m))
        return self._posted_kmh[cells], self._in_bend_kmh[cells], self._rightward[cells]

    def _cell(self, along_m: Floats) -> Indexes:
        return np.floor(along_m / self._cell_m).astype(np.intp)

    def _within(self, cells: Indexes) -> Indexes:
        return cells % self._cells if self.line.closed else np.clip(cells, 0, self._cells - 1)

    def _braking_for(self, caps_kmh: Floats, braking_mps2: float) -> Floats:
        """At each cell's end, the highest speed that meets its own cap and all later ones."""
        # A second lap lets the end of a circuit see what follows its start.
        squares = np.tile(caps_kmh / KMH_PER_MPS, 2 if self.line.closed else 1) ** 2
        shed = 2 * braking_mps2 * self._cell_m * np.arange(len(squares))
        entering = np.minimum.accumulate((squares + shed)[::-1])[::-1] - shed
        leaving = np.minimum(squares, np.append(entering[1:], math.inf))
        return np.asarray(np.sqrt(leaving[: self._cells]) * KMH_PER_MPS)


def _curvatures_per_m(line: Route, along_m: Floats) -> Floats:
    """Positive to the right."""
    sharpest = _turns_rad(line, along_m, LONG_CHORD_M) / LONG_CHORD_M
    for chord_m in SHORT_CHORDS_M:
        turns_rad = _turns_rad(line, along_m, chord_m)
        # An arc that cuts a corner of angle a by c has a radius of about 8c / a².
        sizes = np.minimum(np.abs(turns_rad) / chord_m, turns_rad**2 / (8 * CORNER_CUT_M))
        sharpest = np.where(sizes > np.abs(sharpest), np.copysign(sizes, turns_rad), sharpest)
    return sharpest


def _turns_rad(line: Route, along_m: Floats, chord_m: float) -> Floats:
    if not line.closed:
        chord_m = min(chord_m, line.length_m / 2)
        along_m = np.clip(along_m, chord_m, line.length_m - chord_m)
    behind, here, ahead = (line.points_at(along_m + shift_m) for shift_m in (-chord_m, 0, chord_m))
    turns_rad = np.arctan2(*(ahead - here).T) - np.arctan2(*(here - behind).T)
    return np.asarray((turns_rad + math.pi) % math.tau - math.pi)

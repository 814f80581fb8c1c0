"""Cuts a drive into short intervals, each with its mean speed, change of energy and consumption."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from hil_server.analysis.calibration.drives import Drive
from hil_server.arrays import Floats, Indexes
from obd_client.consumption import OBD_SPEED_HOLDS_S, is_false_zero
from obd_client.cost import GRAVITY_MPS2
from obd_client.sample import KMH_PER_MPS

MOVING_KMH = 5.0  # An interval's mean. Creeping below it says no more about a curve than standing does.
STEADY_MPS2 = 0.15
SHORTEST_S = 2.0  # Over less, a speed in whole km/h says little about acceleration.
SPEED_SMOOTHING_S = 1.0
ALTITUDE_SMOOTHING_S = 8.0
LAGS_S = np.arange(-2, 3.01, 0.25)  # Tried between speed and consumption.
STEEPEST_GRADE = 0.2
HARDEST_ACCELERATION_MPS2 = 10.0
MISSED_READINGS = 3  # A longer silence than this many usual steps is a gap.
SPIKE_FACTOR = 3.0  # Times the 99th percentile of the rate: a fault of the reading.


@dataclass(frozen=True)
class Intervals:
    """A row for each interval, in order of drive and time."""

    drive: Indexes
    duration_s: Floats
    speed_kmh: Floats
    speeding_up_w_per_kg: Floats
    climbing_w_per_kg: Floats  # 0 where altitude is unknown.
    rate: Floats  # L/h or kW.

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, rows: NDArray[Any]) -> "Intervals":
        return Intervals(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def of(cls, drives: Sequence[Drive]) -> "Intervals":
        parts = [_cut(drive, number) for number, drive in enumerate(drives)]
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        )

    @property
    def acceleration_mps2(self) -> Floats:
        return self.speeding_up_w_per_kg / np.maximum(self.speed_kmh / KMH_PER_MPS, 1.0)

    @property
    def is_steady(self) -> NDArray[np.bool_]:
        return (np.abs(self.acceleration_mps2) < STEADY_MPS2) & (self.speed_kmh > MOVING_KMH)


class _Channel:
    """One quantity over time, taken as straight between its readings."""

    def __init__(self, readings: list[tuple[float, float]]) -> None:
        times_s, values = np.array(readings).reshape(-1, 2).T
        self.times_s, first = np.unique(times_s, return_index=True)
        self._values = values[first]
        self.is_empty = len(self.times_s) < 2
        self.step_s = 0.0 if self.is_empty else float(np.median(np.diff(self.times_s)))

    def mean(self, from_s: Floats, to_s: Floats) -> Floats:
        times_s = np.unique(np.concatenate([self.times_s, from_s, to_s]))
        sums = cumulative_trapezoid(np.interp(times_s, self.times_s, self._values), times_s, initial=0)
        return np.asarray(
            (np.interp(to_s, times_s, sums) - np.interp(from_s, times_s, sums)) / (to_s - from_s)
        )

    def around(self, times_s: Floats, span_s: float) -> Floats:
        return self.mean(times_s - span_s / 2, times_s + span_s / 2)

    def covers(self, from_s: Floats, to_s: Floats) -> NDArray[np.bool_]:
        times_s = np.concatenate([[-np.inf], self.times_s, [np.inf]])
        gaps_so_far = np.cumsum(np.diff(times_s, prepend=0) > MISSED_READINGS * max(self.step_s, 1.0))
        before, after = times_s.searchsorted(from_s, side="right") - 1, times_s.searchsorted(to_s)
        return np.asarray(gaps_so_far[before] == gaps_so_far[after])


def _speeds(drive: Drive) -> list[tuple[float, float]]:
    """The GPS speed counts only away from the car's own, since the two differ by a few per cent."""
    own, by_gps = [], [(-np.inf, 0.0)]
    for sample in drive.samples:
        if sample.gps_speed_kmh is not None:
            by_gps.append((sample.t_s, sample.gps_speed_kmh))
        gps_kmh = by_gps[-1][1] if sample.t_s - by_gps[-1][0] <= OBD_SPEED_HOLDS_S else 0.0
        if sample.obd_speed_kmh is not None and not is_false_zero(sample.obd_speed_kmh, gps_kmh):
            own.append((sample.t_s, sample.obd_speed_kmh))
    own_s = np.array([t_s for t_s, _ in own])
    return own + [
        (t_s, speed_kmh)
        for t_s, speed_kmh in by_gps[1:]
        if own_s.searchsorted(t_s - OBD_SPEED_HOLDS_S) == own_s.searchsorted(t_s + OBD_SPEED_HOLDS_S)
    ]


def _in_step(rates_by_lag: list[Floats], speed_kmh: Floats, speeding_up: Floats) -> Floats:
    """The one that the motion explains best. A lag of a second between the two moves the optimum far."""
    rates = np.column_stack(rates_by_lag)
    motion = np.column_stack([np.vander(speed_kmh / 100, 3), speeding_up, speeding_up.clip(min=0)])
    errors = rates - motion @ np.linalg.lstsq(motion, rates)[0]
    return rates_by_lag[int((errors.var(axis=0) / (rates.var(axis=0) + 1e-12)).argmin())]


def _cut(drive: Drive, number: int) -> Intervals:
    def channel(name: str) -> _Channel:
        return _Channel([(s.t_s, getattr(s, name)) for s in drive.samples if getattr(s, name) is not None])

    speed, altitude = _Channel(_speeds(drive)), channel("altitude_m")
    rate = channel("battery_power_kw" if drive.is_electric else "fuel_rate_lph")
    nothing = Intervals(np.empty(0, np.intp), *[np.empty(0)] * 5)
    if speed.is_empty or rate.is_empty:
        return nothing
    step_s = max(SHORTEST_S, speed.step_s, rate.step_s)
    # Laid out from the readings, so that a clock that jumps by years costs nothing.
    slots = np.unique(np.floor((rate.times_s - rate.times_s[0]) / step_s)[:, None] + np.arange(2))
    from_s = rate.times_s[0] + slots * step_s
    from_s = from_s[speed.covers(from_s, from_s + step_s) & rate.covers(from_s, from_s + step_s)]
    if not len(from_s):
        return nothing
    to_s = from_s + step_s
    speed_kmh = speed.mean(from_s, to_s)
    first_mps, last_mps = (speed.around(t_s, SPEED_SMOOTHING_S) / KMH_PER_MPS for t_s in (from_s, to_s))
    speeding_up_w_per_kg = (last_mps**2 - first_mps**2) / 2 / step_s
    mean_rate = _in_step([rate.mean(from_s + s, to_s + s) for s in LAGS_S], speed_kmh, speeding_up_w_per_kg)
    climb_mps = np.zeros_like(from_s)
    if not altitude.is_empty:
        first_m, last_m = (altitude.around(t_s, ALTITUDE_SMOOTHING_S) for t_s in (from_s, to_s))
        steepest_mps = STEEPEST_GRADE * speed_kmh / KMH_PER_MPS
        climb_mps = np.clip((last_m - first_m) / step_s, -steepest_mps, steepest_mps)
        climb_mps *= altitude.covers(from_s, to_s)
    intervals = Intervals(
        drive=np.full(len(from_s), number),
        duration_s=np.full(len(from_s), step_s),
        speed_kmh=speed_kmh,
        speeding_up_w_per_kg=speeding_up_w_per_kg,
        climbing_w_per_kg=GRAVITY_MPS2 * climb_mps,
        rate=mean_rate,
    )
    highest_rate = SPIKE_FACTOR * np.quantile(np.abs(mean_rate), 0.99)
    is_possible = np.abs(last_mps - first_mps) <= HARDEST_ACCELERATION_MPS2 * step_s
    return intervals[is_possible & (np.abs(mean_rate) <= highest_rate)]

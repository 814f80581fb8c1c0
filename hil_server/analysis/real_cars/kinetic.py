"""What a car pays for kinetic energy, from its own readings.

A car that enters a stretch fast and leaves it slowly has driven part of it on fuel that it burnt before.
After a switch of the advice that happens every time, and always in favour of the slower side.
"""

import math
from typing import NamedTuple

import numpy as np

from hil_server.analysis.calibration.intervals import LAGS_S
from hil_server.analysis.real_cars.consumption import Readings
from hil_server.arrays import Floats, Indexes
from obd_client.consumption import S_PER_H

LAG_WINDOW_S = 2.0
PRICE_WINDOW_S = 8.0  # Long against the rounding of speeds, and short against a switch.
DRIVEN_SHARE = 0.3  # Of the usual rate. Below it the fuel is cut off, or a battery is charged.
LEAST_ERROR = 0.1  # Assumed for an engine's efficiency, which changes with gear and load.


class KineticCost(NamedTuple):
    """The part of each step's cost that went into kinetic energy; negative where it came out of it."""

    cost: Floats
    relative_error: float  # The standard error of its price.


class _Fit(NamedTuple):
    relative_error: float
    price: float  # In g of CO2, or Wh, for each J/kg.
    lag_s: float  # A car's fuel readings can be seconds behind its speed.


def kinetic_cost(readings: Readings, t_s: Floats, place: Indexes) -> KineticCost:
    """By least squares over short windows. Each `place` has its own cost a km, which takes up the hills."""
    lag_fit = _fit(readings, t_s, place, LAG_WINDOW_S, LAGS_S.tolist())
    fit = lag_fit and _fit(readings, t_s, place, PRICE_WINDOW_S, [lag_fit.lag_s])
    if fit is None:
        return KineticCost(np.zeros_like(t_s), 0.0)
    cost = fit.price * _gains_j_per_kg(readings, t_s, fit.lag_s)
    return KineticCost(cost, math.hypot(fit.relative_error, LEAST_ERROR))


def _gains_j_per_kg(readings: Readings, t_s: Floats, lag_s: float) -> Floats:
    so_far = np.interp(t_s - lag_s, t_s, np.cumsum(readings.kinetic_j_per_kg))
    return np.diff(so_far, prepend=0.0) * (readings.seconds > 0)


def _fit(
    readings: Readings, t_s: Floats, place: Indexes, window_s: float, lags_s: list[float]
) -> _Fit | None:
    """With the lag that fits best. None if the readings do not rise with kinetic energy, or are too few."""
    steps = np.flatnonzero(readings.km > 0)
    rates = readings.cost[steps] / readings.seconds[steps]
    steps = steps[rates > DRIVEN_SHARE * max(float(np.median(rates)), 0.0)] if len(steps) else steps
    windows, window = np.unique(t_s[steps] // window_s, return_inverse=True)
    places = np.unique(place[steps])
    if (degrees_of_freedom := len(windows) - len(places) - 6) < 1:
        return None

    def summed(values: Floats) -> Floats:
        return np.bincount(window, values[steps]).astype(np.float64)

    seconds, km, so_far = summed(readings.seconds), summed(readings.km), np.linspace(0, 1, len(windows))
    others = np.column_stack(
        [
            *(summed(readings.km * (place == each)) for each in places),
            seconds,  # Idling.
            km * (km / seconds * S_PER_H / 100) ** 2,  # Drag.
            km * so_far,  # Warming up, and the wind.
            km * so_far**2,
        ]
    )
    gains = (_gains_j_per_kg(readings, t_s, lag_s) for lag_s in lags_s)
    columns = np.column_stack([summed(each) for each in (readings.cost, *gains)])
    cost, *by_lag = (columns - others @ np.linalg.lstsq(others, columns)[0]).T
    fits = []
    for lag_s, kinetic in zip(lags_s, by_lag, strict=True):
        spread = float(kinetic @ kinetic)
        if spread > 1e-9 and (price := float(kinetic @ cost) / spread) > 0:
            error = float(np.linalg.norm(cost - price * kinetic)) / math.sqrt(degrees_of_freedom * spread)
            fits.append(_Fit(error / price, price, lag_s))
    return min(fits, default=None)

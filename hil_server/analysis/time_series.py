"""A recording's rows as arrays over time, and the thinning that lets a browser draw hours of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import get_args

import numpy as np

from hil_server.arrays import Floats, Indexes, Mask
from hil_server.core.frame import FleetFigures
from obd_client.messages import CarStatus

STATUSES: tuple[CarStatus, ...] = get_args(CarStatus)
MEAN_STEPS = 20  # The paper's window, in its steps of 1 s.
LARGEST = 1e15  # No recorded number comes near; one beyond it is damage.


@dataclass(frozen=True)
class FleetSeries:
    """The fields of `FleetFigures`, an entry for each advice round. NaN stands for None."""

    t_s: Floats
    advice_on: Floats
    vehicles: Floats
    left_out: Floats
    mean_speed_kmh: Floats
    cost_per_km: Floats
    driven_s: Floats  # From here on, the ledger's totals.
    distance_km: Floats
    cost: Floats
    sumo_cost: Floats
    fitted_cost: Floats

    @classmethod
    def of(cls, figures: Sequence[FleetFigures]) -> "FleetSeries":
        names = [column.name for column in fields(cls)]
        rows = [attrgetter(*names)(each) for each in figures if abs(each.t_s) < LARGEST]
        return cls(*sane(np.array(rows, dtype=np.float64).reshape(-1, len(names))).T)

    @property
    def counted(self) -> Floats:
        """How many cars the costs and the mean speed cover."""
        return self.vehicles - self.left_out


@dataclass(frozen=True)
class CarSeries:
    """An entry for each step in which the session knew the car. NaN stands for None."""

    id: str
    t_s: Floats
    status: Floats  # An index into STATUSES.
    driving_s: Floats  # These three are the ledger's.
    lap: Floats
    progress_m: Floats
    speed_kmh: Floats
    advice_kmh: Floats
    x_m: Floats
    y_m: Floats
    fix_x_m: Floats
    fix_y_m: Floats
    tracking_error_m: Floats
    sample_age_s: Floats
    round_trip_s: Floats
    gap_warning: Floats
    private: Floats
    passes: Floats

    def has_status(self, *statuses: CarStatus) -> Mask:
        return np.isin(self.status, [STATUSES.index(status) for status in statuses])

    def known(self, values: Floats) -> Floats:
        """NaN while the car is lost: its avatar then stands, but the car may not."""
        return np.where(self.has_status("waiting", "lost"), np.nan, values)

    def each_second(self) -> Indexes:
        return np.unique(np.floor(self.t_s + 1e-6), return_index=True)[1]


def trailing_mean(values: Floats, count: int = MEAN_STEPS) -> Floats:
    """Of each value and those before it. NaN unless all `count` are there."""
    means = np.full(len(values), np.nan)
    if len(values) >= count:
        means[count - 1 :] = np.lib.stride_tricks.sliding_window_view(values, count).mean(axis=1)
    return means


def thinned(values: Floats, max_points: int) -> Indexes:
    """The lowest and highest of each stretch, and a hole if it has one, so that peaks and gaps survive."""
    if len(values) <= max_points:
        return np.arange(len(values))
    width = math.ceil(3 * len(values) / max_points)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    holes = np.isnan(stretches)
    picks = (
        np.where(holes, np.inf, stretches).argmin(axis=1),
        np.where(holes, -np.inf, stretches).argmax(axis=1),
        holes.argmax(axis=1),
    )
    return np.unique(np.minimum(np.stack(picks) + width * np.arange(len(stretches)), len(values) - 1))


def sane(table: Floats) -> Floats:
    table[~(np.abs(table) < LARGEST)] = np.nan
    return table

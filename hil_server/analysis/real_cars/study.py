"""The real car's measured consumption with the advice on, against the driving next to it with the advice off.

Each switch of the advice gives one pair: what was driven just before it, and as much just after it. Anything
that drifts, such as a warming engine or a rising wind, favours the later half of a pair. So the pairs that
switch on and those that switch off are averaged apart, and the drift cancels in the mean of the two.

Each side is charged for the kinetic energy that it used up, and credited with what it handed on.
"""

import math
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from hil_server.analysis.intervals import Change
from hil_server.analysis.real_cars.consumption import Readings
from hil_server.analysis.real_cars.pairing import Pair, Pairing, pair_up
from hil_server.analysis.real_cars.recorded_car import RecordedCar, read_cars
from hil_server.analysis.stretches import Stretch, stretches_of
from hil_server.analysis.time_series import CarSeries, FleetSeries
from hil_server.arrays import Floats, Mask
from hil_server.recording.reader import Recording
from obd_client.cost import CostUnit

MIN_PAIRS = 3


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
    lap_share: float  # Below 1 if periods left parts of a circuit out.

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
        pairing = pair_up(car, readings, stretches, lap_m)
        return cls(
            pairing.by,
            readings.unit,
            pairing.pairs,
            *_changes(pairing),
            advice_seen,
            pairing.laps,
            pairing.lap_share,
        )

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
        if self.lap_share < 1:
            text += (
                f" That holds for only {100 * self.lap_share:.0f} % of the lap, as the rest was not "
                "driven in both states. Alternate by laps, or drive longer."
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
            "lap_share": self.lap_share,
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


def _changes(pairing: Pairing) -> tuple[Change | None, Change | None, float | None]:
    """In cost and in time, and the part of the first that is owed to kinetic energy."""
    pairs = pairing.pairs
    on_first = np.array([pair.on_first for pair in pairs])
    if len(pairs) < MIN_PAIRS or on_first.all() or not on_first.any():
        return None, None, None
    off, on, off_s, on_s, kinetic = np.array(
        [(pair.off, pair.on, pair.off_s, pair.on_s, pair.kinetic) for pair in pairs]
    ).T
    if off.mean() <= 0:
        return None, None, None
    kinetic_pct = balanced_change(100 * kinetic / off.mean(), on_first).pct
    doubt_pct = math.hypot(pairing.kinetic_error * kinetic_pct, 100 * pairing.cost_error / off.mean())
    return (
        balanced_change(100 * (on - off) / off.mean(), on_first, doubt_pct),
        balanced_change(
            100 * (on_s - off_s) / off_s.mean(), on_first, 100 * pairing.time_error_s / off_s.mean()
        ),
        kinetic_pct,
    )

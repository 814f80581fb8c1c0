"""A run's fleet figures over time, and their means over a stretch of it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats
from hil_server.core.frame import Frame
from hil_server.jobs.job import JobWarning

Series = dict[str, list[float | None]]


def warn_of_failures(frame: Frame) -> None:
    for event in frame.events:
        if event.kind == "advisor_failed":
            warnings.warn(f"at {event.t_s:g} s: {event.text}.", JobWarning, stacklevel=1)


def final_advice(series: Series, at: int = -1) -> tuple[dict[str, float | None], str]:
    """The consensus and the optimum, and both in words."""
    consensus_kmh, optimum_kmh = series["consensus_kmh"][at], series["optimum_kmh"][at]
    text = "none" if consensus_kmh is None else f"{consensus_kmh:.2f} km/h; optimum {optimum_kmh:.2f}"
    return {"consensus_kmh": consensus_kmh, "optimum_kmh": optimum_kmh}, text


def collect(frames: Iterable[Frame]) -> Series:
    """A value for each advice round. With a real car, its speed and advice too."""
    series: Series = {}
    for frame in frames:
        warn_of_failures(frame)
        if frame.round is not None:
            values = asdict(frame.figures)
            del values["period"], values["sampled"]
            for car in frame.cars[:1]:
                values |= {"car_speed_kmh": car.speed_kmh, "car_advice_kmh": car.advice_kmh}
            for name, value in values.items():
                series.setdefault(name, []).append(None if value is None else round(float(value), 4))
    return series


def column(series: Mapping[str, Sequence[float | None]], name: str) -> Floats:
    return np.array(series[name], dtype=np.float64)


def moving_average(values: Floats, window: int) -> Floats:
    """Of the last `window` values, or of all so far while there are fewer."""
    sums = np.convolve(np.nan_to_num(values), np.ones(window))[: len(values)]
    return np.asarray(sums / np.minimum(np.arange(1, len(values) + 1), window), dtype=np.float64)


class Means(NamedTuple):
    fleet_per_km: float  # The paper's Σ f(speed), scaled to the whole fleet if some are off the road.
    car_per_km: float  # The same model, over the distance driven.
    sumo_car_per_km: float
    speed_kmh: float


def means(series: Series, from_s: float, to_s: float) -> Means:
    times_s = column(series, "t_s")
    within = (times_s >= from_s) & (times_s < to_s) & (column(series, "vehicles") > 0)
    vehicles, speed_kmh, per_km = (
        column(series, name)[within] for name in ("vehicles", "mean_speed_kmh", "cost_per_km")
    )
    km, cost, sumo_cost = (
        float(np.diff(column(series, name)[within][[0, -1]])[0])
        for name in ("distance_km", "cost", "sumo_cost")
    )
    return Means(
        float((per_km / vehicles).mean() * column(series, "vehicles").max()),
        cost / max(km, 1e-9),
        sumo_cost / max(km, 1e-9),
        float(speed_kmh.mean()),
    )

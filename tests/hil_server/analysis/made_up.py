"""A made-up track day, a second a step, whose true effect is known."""

import math
import random
from dataclasses import fields

import numpy as np

from hil_server.analysis.real_cars.consumption import Readings
from hil_server.analysis.real_cars.study import Study
from hil_server.analysis.stretches import stretches_of
from hil_server.analysis.time_series import STATUSES, CarSeries, FleetSeries
from hil_server.core.frame import FleetFigures
from obd_client.consumption import ConsumptionMeter
from obd_client.sample import Sample

LAP_M = 1000.0
LITRES_PER_KM = 0.06
LITRES_PER_J = 1 / (0.3 * 32e6)
KWH_PER_LITRE = 2.6  # Makes an electric car of it.


def car_series(steps, **columns):
    blank = {field.name: np.full(steps, np.nan) for field in fields(CarSeries)}
    known = {"t_s": np.arange(steps), "driving_s": np.arange(steps)}
    known |= {"status": np.full(steps, STATUSES.index("live"))} | columns
    return CarSeries(**blank | {name: np.array(each, float) for name, each in known.items()} | {"id": "car"})


def balanced(period):
    return period % 4 in (1, 2)


def every(seconds):
    return lambda lap, t_s: balanced(t_s // seconds)


def study_of(
    seed,
    laps,
    effect_pct=0.0,
    advice_on=lambda lap, t_s: balanced(lap),
    speeds_kmh=(50, 50),
    time_constant_s=1,
    *,
    mass_kg=1500,
    noise=1,
    moved_share=0,
    drift_pct_per_lap=0,
    electric=False,
    pit_lap=None,
    open_road=False,
    advice_seen=True,
):
    """The engine warms up, the wind wanders, and half of the lap is uphill. `speeds_kmh` is off, then on.

    A steady km costs the same at any speed. Speeds are read in whole km/h. `pit_lap` has a stop off the road.
    The advice moves `moved_share` of a lap's cost from its last three quarters into its first.
    """
    chance = random.Random(seed)
    rows, meter, figures = [], ConsumptionMeter(), []
    driven_m, speed_mps, wind, pit_s = 0.8 * LAP_M, speeds_kmh[0] / 3.6, chance.gauss(0, 0.03), 0
    while (lap := int(driven_m // LAP_M)) <= laps or driven_m % LAP_M < 50:
        t_s = len(rows)
        on = lap > 0 and advice_on(lap - 1, t_s)
        in_pit = lap == pit_lap and driven_m % LAP_M > 500 and (pit_s := pit_s + 1) < 60
        before_mps, wanted_mps2 = speed_mps, (speeds_kmh[on] / 3.6 - speed_mps) / time_constant_s
        speed_mps = 0 if in_pit else speed_mps + min(max(wanted_mps2, -1.5), 1.5)
        wind = 0.995 * wind + chance.gauss(0, 0.003)
        hill = 0 if open_road else 0.3 * math.sin(2 * math.pi * driven_m / LAP_M)
        factor = 1 + hill + noise * (0.25 * math.exp(-t_s / 300) + wind + chance.gauss(0, 0.1))
        factor += drift_pct_per_lap / 100 * driven_m / LAP_M
        factor += on * moved_share * (4 if driven_m % LAP_M < LAP_M / 4 else -4 / 3)
        litres = LITRES_PER_KM * speed_mps / 1000 * factor * (1 + on * effect_pct / 100)
        litres += mass_kg * (speed_mps**2 - before_mps**2) / 2 * LITRES_PER_J + in_pit * 0.001
        rate = {"fuel_rate_lph": 3600 * max(litres, 0)}
        if electric:
            rate = {"battery_power_kw": 3600 * KWH_PER_LITRE * max(litres, 0.6 * litres)}
        meter.add(Sample(t_s, round(3.6 * speed_mps), **rate))
        status = STATUSES.index("off_route" if in_pit else "live")
        rows.append((status, lap, driven_m, speeds_kmh[1] if on else math.nan))
        figures.append(FleetFigures(t_s, on))
        driven_m += speed_mps
    columns = dict(zip(("status", "lap", "progress_m", "advice_kmh"), np.array(rows).T, strict=True))
    car, stretches = car_series(len(rows), **columns), stretches_of(FleetSeries.of(figures))
    return Study.of(car, Readings.of(meter, car.t_s), stretches, None if open_road else LAP_M, advice_seen)

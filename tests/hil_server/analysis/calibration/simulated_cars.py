"""Drives of cars whose true curves are known, with the errors of real sensors."""

import numpy as np

from obd_client.cost import BUILT_IN_MODELS, GRAVITY_MPS2, ElectricModel
from obd_client.sample import Sample

EV = ElectricModel(mass_kg=1600, ancillary_kw=1.5, drag_area_m2=0.65)
STEADY_DRIVE_KMH = (30, 50, 70, 90, 110, 0, 110, 90, 70, 50, 30, 0)


def true_model(car):
    return (EV if car == "EV" else BUILT_IN_MODELS[car]).cost_model()


def true_optimum_kmh(car):
    return min(np.arange(5, 130, 0.1), key=true_model(car).cost)


def drive(
    car,
    targets_kmh=STEADY_DRIVE_KMH,
    hold_s=60,
    seed=0,
    hill_m=0.0,
    altitude_error_m=None,
    lag_s=0,
    unrest=0.03,
):
    """A sample a second. Speed is in whole km/h, and the rate errs by 5 %."""
    random = np.random.default_rng(seed)
    speeds_kmh = [0.0]
    for target_kmh in np.repeat(targets_kmh, hold_s):
        wanted_kmh = target_kmh * (1 + random.normal(0, unrest))
        speeds_kmh.append(speeds_kmh[-1] + np.clip((wanted_kmh - speeds_kmh[-1]) / 4, -7, 5))
    speeds_kmh = np.array(speeds_kmh)
    altitudes_m = hill_m * np.sin(np.cumsum(speeds_kmh / 3.6) / 300)
    work_w_per_kg = np.gradient((speeds_kmh / 3.6) ** 2 / 2 + GRAVITY_MPS2 * altitudes_m)
    steady = np.polyval(true_model(car).coefficients[::-1], speeds_kmh)
    if car == "EV":
        base_w = true_model(car).coefficients[0]
        wheels_w = steady - base_w + work_w_per_kg * EV.loaded_mass_kg / EV.drivetrain_efficiency
        name, rates = "battery_power_kw", (base_w + np.where(wheels_w < 0, 0.55, 1) * wheels_w) / 1000
    else:
        name, rates = "fuel_rate_lph", np.maximum(steady / 2350 + 0.5 * work_w_per_kg, 0)
    rates = np.roll(rates, lag_s) * random.normal(1, 0.05, len(rates))
    if altitude_error_m is not None:
        altitudes_m = altitudes_m + random.normal(0, altitude_error_m, len(rates))
    return [
        Sample(
            float(t_s),
            float(round(speeds_kmh[t_s])),
            altitude_m=None if altitude_error_m is None else float(altitudes_m[t_s]),
            fuel_type=None if car == "EV" else "petrol",
            consumption_source="battery" if car == "EV" else "fuel_rate",
            **{name: float(rates[t_s])},
        )
        for t_s in range(len(rates))
    ]

"""A fitted curve as a cost model file."""

from pathlib import Path

import numpy as np
import tomli_w

from hil_server.analysis.calibration.calibration import Calibration
from hil_server.analysis.calibration.curve import HARD_ACCELERATION, RECOVERY, SPEEDING_UP
from obd_client.consumption import S_PER_H
from obd_client.cost import (
    AIR_DENSITY_KG_M3,
    GRAVITY_MPS2,
    WH_PER_KM_PER_NEWTON,
    AverageSpeedModel,
    ElectricModel,
    ModelSettings,
)
from obd_client.errors import InputError
from obd_client.files.settings import check_settings, read_toml
from obd_client.sample import KMH_PER_MPS

EFFICIENCY = ElectricModel().drivetrain_efficiency  # A drive cannot tell it from mass and drag.
MASSES_KG = (300.0, 60_000.0)


def _rounded(values: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.6g}") for key, value in values.items()}


def model_of(calibration: Calibration) -> ModelSettings:
    c0, c1, c2, c3 = calibration.curve.steady_coefficients * calibration.cost_per_amount
    speeding_up, hard = calibration.curve.values[[SPEEDING_UP, HARD_ACCELERATION]] * (
        calibration.cost_per_amount / S_PER_H
    )
    origin = "The fitted curve is not a road car's. Check the units with `hil inspect`"
    if not calibration.curve.form.electric:
        terms = {"a": c0, "b": c1, "c": c2, "d": c3, "speeding_up": speeding_up, "hard_acceleration": hard}
        return check_settings(AverageSpeedModel, _rounded(terms), origin)
    mass_kg = np.clip(speeding_up * S_PER_H * EFFICIENCY, *MASSES_KG)
    newtons_per_wh_per_km = EFFICIENCY / WH_PER_KM_PER_NEWTON
    fitted = {
        "mass_kg": mass_kg,
        "ancillary_kw": c0 / 1000,
        "rolling_resistance": c1 * newtons_per_wh_per_km / (mass_kg * GRAVITY_MPS2),
        "drag_area_m2": c3 * newtons_per_wh_per_km * 2 * KMH_PER_MPS**2 / AIR_DENSITY_KG_M3,
        "recovery": calibration.curve.values[RECOVERY],
        "hard_acceleration": hard,
    }
    return check_settings(
        ElectricModel, {**_rounded(fitted), "passengers": 0, "drivetrain_idle_kw": 0}, origin
    )


def model_toml(calibration: Calibration) -> str:
    low_kmh, high_kmh = calibration.optimum_range_kmh
    heading = (
        f"# Fitted by `hil calibrate`, in {calibration.cost_unit}. Least at "
        f"{calibration.curve.optimum_kmh:.0f} km/h; the data allows {low_kmh:.0f} to {high_kmh:.0f}.\n"
    )
    model = model_of(calibration)
    keys = {"version": model.version, "kind": model.kind, **model.model_dump(exclude_unset=True)}
    return heading + tomli_w.dumps(keys)


def refuse_to_replace_other_files(output: Path) -> None:
    """A slip such as `-o *.csv` must not cost a log or a scenario."""
    if not output.is_file() or not output.stat().st_size:
        return
    try:
        is_model = "kind" in read_toml(output)
    except InputError:
        is_model = False
    if not is_model:
        raise InputError(f"{output}: exists and is not a cost model, so it is kept. Choose another name.")

"""How a simulated person drives, and what the car's sensors get wrong."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from obd_client.errors import InputError

RANGES = {
    "reaction_s": (0, 10),
    "speed_change_s": (0.5, 60),
    "acceleration_mps2": (0.1, 10),
    "braking_mps2": (0.5, 10),
    "compliance": (0, 1),
    "wander_kmh": (0, 30),
    "free_speed_kmh": (5, 250),
    "gps_error_m": (0, 50),
    "speedometer_error_pct": (-20, 20),
    "sample_interval_s": (0.01, 10),
}


@dataclass(frozen=True, kw_only=True)
class Driver:
    """A simulated person in the scenario's first real car, for `simulate` and `sweep`.

    The driver sees the road's bends and limits, and otherwise only what the page shows. The car burns fuel,
    or drains its battery, by the fitted rate of its cost model, and reports that as a measurement.

    Args:
        reaction_s: How late the driver acts on anything that the page shows.
        speed_change_s: The time constant with which the speed nears the wanted one.
        acceleration_mps2: The most that the driver uses.
        braking_mps2: The most, unless something is in the way.
        compliance: The share of the time in which the driver heeds the advice, in spells of 20 s.
        wander_kmh: The standard deviation of the speed about the wanted one.
        free_speed_kmh: The speed without advice. By default the middle of `fleet.free_speed_kmh`.
        gps_error_m: The standard deviation of the fixes, to the east and to the north.
        speedometer_error_pct: By how much the car's own speed reads high.
        sample_interval_s: The time between two samples.
        reads_ahead: Whether the driver speeds up out of a bend on "Then 40", or waits for the number.

    Raises:
        InputError: A value is out of range.
    """

    reaction_s: float = 1.5
    speed_change_s: float = 1.5
    acceleration_mps2: float = 1.5
    braking_mps2: float = 3.0
    compliance: float = 1.0
    wander_kmh: float = 2.5
    free_speed_kmh: float | None = None
    gps_error_m: float = 1.8
    speedometer_error_pct: float = 1.5
    sample_interval_s: float = 0.5
    reads_ahead: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.reads_ahead, bool):
            raise InputError(f"driver.reads_ahead: should be true or false, not {self.reads_ahead!r}.")
        for field in (field for field in fields(self) if field.name in RANGES):
            value, (low, high) = getattr(self, field.name), RANGES[field.name]
            number = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
            if value is not field.default and not low <= float(number) <= high:
                raise InputError(f"driver.{field.name}: should be from {low:g} to {high:g}, not {value!r}.")

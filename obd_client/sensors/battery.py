"""Turns a battery's volts and amps into the power that the car draws.

Makers disagree on the current's sign, even in the standard PID. Two things tell it. The voltage sags as more
is drawn, on any slope. And until the current has varied enough to show that, a car that moves without slowing
down is taken to draw power. No power is stated before one of them has spoken.
"""

import math
from collections import deque

from obd_client.obd_table import TABLE

LIMITS = TABLE["battery"]
SAG_SWING_A = 20.0  # Through a pack's 0.05 to 0.1 Ω that makes a volt or more, well above the resolution.
SAG_CORRELATION = 0.5
READINGS_TO_TELL = 3
MOVING_KMH = 5.0  # Clearly more than standing, so that the car cannot be at a charger.


def wrong_voltage(volts: float) -> str | None:
    if LIMITS["min_v"] <= volts <= LIMITS["max_v"]:
        return None
    return f"{volts:.0f} V, where a traction battery has {LIMITS['min_v']} to {LIMITS['max_v']} V"


def wrong_power(power_kw: float, speed_kmh: float | None = None) -> str | None:
    """The slope is what a heavy car's tyres can pass on to the road."""
    by_speed_kw = math.inf if speed_kmh is None else LIMITS["standing_kw"] + LIMITS["kw_per_kmh"] * speed_kmh
    if abs(power_kw) <= (limit_kw := min(LIMITS["max_kw"], by_speed_kw)):
        return None
    at = "" if speed_kmh is None else f" at {speed_kmh:.0f} km/h"
    return f"{abs(power_kw):.0f} kW{at}, where a car draws up to {limit_kw:.0f} kW"


class BatteryMeter:
    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._speeds_kmh: deque[float] = deque(maxlen=READINGS_TO_TELL)
        # Sums over the changes from one reading to the next, which the falling charge does not sway.
        self._changes = 0
        self._volts_by_amps = self._volts_squared = self._amps_squared = 0.0
        self._driven_readings = 0
        self._driven_amps = 0.0

    def power_kw(self, volts: float, amps: float, speed_kmh: float | None) -> float | None:
        """Positive while the battery discharges. None while the sign is unknown, and at a charger."""
        if self._last is not None:
            more_v, more_a = volts - self._last[0], amps - self._last[1]
            self._changes += 1
            self._volts_by_amps += more_v * more_a
            self._volts_squared += more_v**2
            self._amps_squared += more_a**2
        self._last = volts, amps
        if speed_kmh is not None:
            if len(self._speeds_kmh) > 1 and speed_kmh >= max(MOVING_KMH, *self._speeds_kmh):
                self._driven_readings += 1
                self._driven_amps += amps
            self._speeds_kmh.append(speed_kmh)
        evidence = self._by_sag() or (self._driven_amps if self._driven_readings >= READINGS_TO_TELL else 0)
        power_kw = volts * amps / math.copysign(1000, evidence)
        return None if (amps and not evidence) or (power_kw < 0 and speed_kmh == 0) else power_kw

    def _by_sag(self) -> float:
        """Positive if a positive current discharges, 0 if unknown."""
        has_varied = self._changes >= READINGS_TO_TELL and self._amps_squared >= SAG_SWING_A**2
        needed = SAG_CORRELATION * math.sqrt(self._volts_squared * self._amps_squared)
        return -self._volts_by_amps if has_varied and abs(self._volts_by_amps) >= needed else 0

"""How far a car has moved, and the unit that this shows its speed to be in. For logs and live uploads."""

import math

from obd_client.sample import KMH_PER_UNIT

EARTH_RADIUS_M = 6_371_008.8


def great_circle_m(start: tuple[float, float], end: tuple[float, float]) -> float:
    """Each is a latitude and a longitude."""
    north, east = math.radians(end[0] - start[0]) / 2, math.radians(end[1] - start[1]) / 2
    narrowing = math.cos(math.radians(start[0])) * math.cos(math.radians(end[0]))
    share = math.sin(north) ** 2 + narrowing * math.sin(east) ** 2
    return 2 * EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(share)))


def unit_mismatch(kmh_per_number: float, unit: str) -> float:
    """`kmh_per_number` is the movement's speed for a stated speed of 1. The result is a ratio's logarithm."""
    return abs(math.log(kmh_per_number / KMH_PER_UNIT[unit]))


def fitting_unit(kmh_per_number: float, within: float = math.inf) -> str | None:
    """The unit with the least mismatch, if that is `within` the limit."""
    mismatch, unit = min((unit_mismatch(kmh_per_number, unit), unit) for unit in KMH_PER_UNIT)
    return unit if mismatch <= within else None

"""The number that will follow a bend, told shortly before the bend ends.

The number itself may rise only once the bend is surely behind, and the driver reacts later still. A driver
who knows it beforehand can judge the bend's end by eye, as one without advice does.
"""

import math

from hil_server.core.guidance.road_bound import LASTS_S, Place

TOLD_BEFORE_S = 2.5  # A reaction time, and a second in which a driver begins to speed up.
LARGEST_ERROR_M = 20.0  # A car that is placed worse might be told before the bend has begun.
LEAST_GAIN_KMH = 4.0


def past_bend(place: Place) -> Place:
    """Where the car will be when the number can rise, if the bend ends `TOLD_BEFORE_S` from here."""
    return place._replace(along_m=place.along_m + place.error_m + place.speed_mps * TOLD_BEFORE_S)


class PaceNote:
    def __init__(self) -> None:
        self.kmh: float | None = None
        self._after_kmh = math.nan
        self._until_m = self._ended_s = -math.inf

    def may_be_told(self, t_s: float, place: Place) -> bool:
        return self.kmh is None and place.error_m <= LARGEST_ERROR_M and t_s - self._ended_s >= LASTS_S

    def tell(self, kmh: float, shown_kmh: float, place: Place) -> None:
        if kmh >= shown_kmh + LEAST_GAIN_KMH:
            self.kmh, self._after_kmh = kmh, shown_kmh
            self._until_m = past_bend(place).along_m + place.error_m

    def check(self, t_s: float, shown_kmh: float, place: Place, at_most_kmh: float) -> None:
        """It never changes. It ends with the number that it follows, or when it can no longer be kept."""
        if self.kmh and (
            shown_kmh != self._after_kmh or self.kmh > at_most_kmh or place.along_m > self._until_m
        ):
            self.end(t_s)

    def end(self, t_s: float) -> None:
        if self.kmh:
            self.kmh, self._ended_s = None, t_s

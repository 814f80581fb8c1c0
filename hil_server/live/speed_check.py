"""Checks the speed that an app reports against the movement of its own fixes.

The drive is cut into legs that are long against the error of a fix. Each gives a ratio of the distance
moved to the distance reported. The median of the newest is not swayed by a jump or a hairpin.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median

from obd_client.movement import fitting_unit, great_circle_m, unit_mismatch
from obd_client.sample import KMH_PER_MPS, KMH_PER_UNIT, Sample

SHORTEST_LEG_M, LEG_IN_ACCURACIES = 30.0, 6.0
LINES_IN_LEG = 2  # More would follow a bend better, but add up the error of the fixes.
LONGEST_LEG_S = 30.0  # A standing phone's fix wanders, and that is no movement.
LONGEST_GAP_S = 11.0
LEGS_KEPT, LEGS_TO_CONFIRM, LEGS_TO_CORRECT = 9, 2, 4
STANDING_BELOW = 1.0  # In any of the units, that is a walk at most.
# As logarithms of a ratio. Fixes cut corners and speedometers read high, so only a large mismatch counts.
AGREES_WITHIN, FITS_WITHIN, FITS_CLOSELY = 0.25, 0.12, 0.025
FITTING_SHARE = 0.75


@dataclass
class _Leg:
    started_s: float
    corner: tuple[float, float]  # The path is taken as straight lines between such places.
    moved_m: float = 0.0
    reported: float = 0.0  # The reported number, summed over seconds.


class SpeedCheck:
    def __init__(self, stated_unit: str, needs_proof: bool) -> None:
        """With `needs_proof`, the stated unit is unclear until the movement has confirmed it."""
        self.stated_unit = self.unit = stated_unit
        self.unclear = False
        self._needs_proof = needs_proof
        self._scales: deque[float] = deque(maxlen=LEGS_KEPT)  # The km/h that 1 stood for.
        self._leg: _Leg | None = None
        self._last: tuple[float, float] | None = None  # Its time and number.

    def corrected_kmh(self, sample: Sample, stated_kmh: float) -> float:
        """Takes each sample in turn, with its speed as read in the stated unit."""
        number = stated_kmh / KMH_PER_UNIT[self.stated_unit]
        self._measure(sample, number)
        if len(self._scales) >= LEGS_TO_CORRECT:
            self.unit = self._clear_unit() or self.unit
        if len(self._scales) >= LEGS_TO_CONFIRM:
            self.unclear = unit_mismatch(median(self._scales), self.unit) > AGREES_WITHIN
        else:
            self.unclear = self._needs_proof and number >= STANDING_BELOW
        return stated_kmh if self.unit == self.stated_unit else number * KMH_PER_UNIT[self.unit]

    def _measure(self, sample: Sample, number: float) -> None:
        last, leg, place = self._last, self._leg, sample.position
        if last is not None and -LONGEST_GAP_S <= sample.t_s - last[0] <= 0:
            return
        self._last = sample.t_s, number
        if (
            leg is None
            or last is None
            or abs(sample.t_s - last[0]) > LONGEST_GAP_S
            or sample.t_s - leg.started_s > LONGEST_LEG_S
        ):
            self._leg = _Leg(sample.t_s, place) if place else None
            return
        leg.reported += (number + last[1]) / 2 * (sample.t_s - last[0])
        if place is None:
            return
        leg_m = max(SHORTEST_LEG_M, LEG_IN_ACCURACIES * (sample.accuracy_m or 0))
        if (line_m := great_circle_m(leg.corner, place)) >= leg_m / LINES_IN_LEG:
            leg.corner, leg.moved_m = place, leg.moved_m + line_m
        if leg.moved_m >= leg_m:
            self._scales.append(leg.moved_m * KMH_PER_MPS / max(leg.reported, 1e-3))
            self._leg = _Leg(sample.t_s, place)

    def _clear_unit(self) -> str | None:
        scale = median(self._scales)
        unit = fitting_unit(scale) or self.unit
        # Knots and mph are so alike that it takes more and better legs to tell them apart.
        alike = unit_mismatch(scale, self.unit) <= AGREES_WITHIN
        if alike and len(self._scales) < LEGS_KEPT:
            return None
        within = FITS_CLOSELY if alike else FITS_WITHIN
        fitting = sum(unit_mismatch(leg, unit) <= 2 * within for leg in self._scales)
        clear = unit_mismatch(scale, unit) <= within and fitting >= FITTING_SHARE * len(self._scales)
        return unit if clear else None

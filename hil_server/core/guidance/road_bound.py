"""How the road's limits, bends and give-ways hold the number down, as road signs would.

A number has to be safe wherever the car may be for as long as a phone may show it. Towards a bend, that
lifetime shrinks to a driver's reaction time. Then the number falls in one step to the speed of what lies
ahead. It rises in one step too, to the number that gains the most time before the next fall.
"""

import math
from typing import NamedTuple

import numpy as np

from hil_server.advice.permission import ADVICE_LIFETIME_S
from hil_server.arrays import Floats
from hil_server.core.guidance.bound import Bound, Sign
from hil_server.core.guidance.outlook import GIVE_WAY_KMH, Outlook
from obd_client.sample import KMH_PER_MPS

LASTS_S = 3.0  # A number that would go sooner is not shown: a glance takes up to 2 s.
LOOKS_AHEAD_S, STEADY_S = 20.0, 25.0
# Out of a bend, a rise waits for a higher number that is this close, and keeps this share of the gain.
WAITS_S, WAITS_M, WAITING_KEEPS = 1.0, 8.0, 0.8
WORTH_S = 0.5  # The least time that a rise has to gain.
REACTION_S = 1.5
COASTS_OFF_KMH = 2.0  # What a coasting car loses in that time.
DEEP_FALL = 2.4  # To a crawl from this many times its speed takes two steps, or the crawl would be long.
PAST_FOOT_M = 4  # A descent is over once it has not gone on for this far.
LARGEST_ERROR_M = 50.0  # A car that is placed worse than this cannot be told where to stop.
REASONS = {"limit": "limit", "give_way": "junction", "bend_left": "bend", "bend_right": "bend"}


class Place(NamedTuple):
    """Where a car is on its course, and how far from there it may truly be."""

    along_m: float
    speed_mps: float
    error_m: float  # To either side.
    spare_m: float  # Ahead, at the end of a number's lifetime: the error, and what speeding up can add.
    measured_mps: float = 0.0  # The newest reading, of which `speed_mps` is a continuation.
    lifetime_s: float = ADVICE_LIFETIME_S  # Of a number.

    @property
    def reach_m(self) -> float:
        """How far the car may get while a number is shown."""
        return self.spare_m + self.speed_mps * self.lifetime_s


class RoadBound:
    def __init__(self, outlook: Outlook, place: Place, planned: bool = False) -> None:
        """A `planned` speed changes less, so the number can afford to keep closer to the road."""
        self._longest, place = place, place._replace(lifetime_s=REACTION_S)
        self._outlook, self._place, self._planned = outlook, place, planned
        self._rows = outlook.rows(place.along_m - place.error_m, place.along_m + place.reach_m)
        self.now_kmh = float(outlook.allowed_kmh[self._rows].min())

    def lifetime_s(self, kmh: float) -> float:
        """For how long a phone may show a number that is no higher than `now_kmh`."""
        shortest, longest = self._place, self._longest
        rows = slice(self._rows.stop, self._outlook.row(longest.along_m + longest.reach_m) + 1)
        too_slow = self._outlook.allowed_kmh[rows] < kmh
        if not too_slow.any():
            return longest.lifetime_s
        share = int(too_slow.argmax()) / len(too_slow)
        return (
            math.floor(10 * (shortest.lifetime_s + share * (longest.lifetime_s - shortest.lifetime_s))) / 10
        )

    def falling(self) -> Bound:
        """For a number above `now_kmh`: the foot of the descent, and what is there."""
        allowed_kmh, first = self._outlook.allowed_kmh, self._rows.start
        foot, seen = first, self._rows.stop
        while True:
            foot += int(allowed_kmh[foot:seen].argmin())
            lasts_m = 0 if self._planned else round(allowed_kmh[foot] / KMH_PER_MPS * LASTS_S)
            needed = max(foot + PAST_FOOT_M, self._rows.stop) + lasts_m
            if seen >= needed:
                break
            seen = needed
        sign: Sign = self._outlook.sign_at(foot, kmh := float(allowed_kmh[foot]))
        if kmh <= GIVE_WAY_KMH and self.now_kmh >= DEEP_FALL * kmh:
            kmh = round(math.sqrt(kmh * self.now_kmh) / 5) * 5 or kmh
        return Bound(REASONS[sign.kind], self.now_kmh, min(kmh, self.now_kmh), sign=sign)

    def coasting_to(self, to_m: float, planned_kmh: float) -> list[Bound]:
        """Announces the bend or limit that a plan coasts to, if any, so that the number falls only once."""
        rows = self._outlook.rows(self._place.along_m, to_m + self._place.error_m)
        foot = rows.start + int(self._outlook.allowed_kmh[rows].argmin())
        if (kmh := float(self._outlook.allowed_kmh[foot])) > planned_kmh + 1:
            return []
        sign = self._outlook.sign_at(foot, kmh)
        return [Bound(REASONS[sign.kind], kmh, kmh, kmh, sign)]

    def unbraked_kmh(self) -> float:
        """The speed up to which the driver need not brake yet."""
        place = self._place
        rows = self._outlook.rows(place.along_m, place.along_m + place.speed_mps * REACTION_S)
        return float(self._outlook.allowed_kmh[rows].min()) + COASTS_OFF_KMH

    def lasts(self, kmh: float) -> bool:
        to_m = self._place.along_m + self._place.reach_m + self._place.speed_mps * LASTS_S
        return bool(kmh <= self._outlook.allowed_kmh[self._rows.start : self._outlook.row(to_m) + 1].min())

    def steady_kmh(self, top_kmh: float) -> float:
        """The highest number up to `top_kmh` that nothing in sight would lower."""
        place = self._place
        to_m = place.along_m + place.reach_m + top_kmh / KMH_PER_MPS * STEADY_S
        return min(
            top_kmh, float(self._outlook.allowed_kmh[self._rows.start : self._outlook.row(to_m) + 1].min())
        )

    @property
    def here_kmh(self) -> float:
        """With no margin."""
        return float(self._outlook.allowed_kmh[self._outlook.row(self._place.along_m)])

    @property
    def limit_kmh(self) -> float:
        return float(self._outlook.limit_kmh[self._rows].min())

    def rise_kmh(self, shown_kmh: float, least_kmh: float, top_kmh: float) -> float:
        """The best number from `least_kmh` to `top_kmh`, or `shown_kmh` if none is worth a change now."""
        now_kmh, now_s = self._best(shown_kmh, least_kmh, top_kmh, 0.0)
        if shown_kmh < now_kmh < top_kmh:
            after_m = max(self._place.speed_mps * WAITS_S, WAITS_M)
            later_kmh, later_s = self._best(shown_kmh, least_kmh, top_kmh, after_m)
            if later_kmh >= now_kmh + 1 and later_s > WAITING_KEEPS * now_s:
                return shown_kmh
        return min(now_kmh, self.now_kmh)

    def still_needs(self, sign: Sign) -> bool:
        """Whether what was announced still lies ahead. A roaming car may have turned off before it."""
        rows = self._outlook.rows(self._place.along_m, sign.to_m)
        return sign.from_m > self._place.along_m and self._outlook.allowed_kmh[rows].min() < sign.kmh + 2

    def _best(
        self, shown_kmh: float, least_kmh: float, top_kmh: float, after_m: float
    ) -> tuple[float, float]:
        """A number to show `after_m` further on, and the seconds that it gains."""
        place, shown_mps = self._place, max(shown_kmh / KMH_PER_MPS, 1.0)
        from_m, top_mps = place.along_m + after_m, max(top_kmh / KMH_PER_MPS, place.speed_mps)
        rows = self._outlook.rows(
            from_m - place.error_m, place.along_m + place.spare_m + top_mps * LOOKS_AHEAD_S
        )
        numbers_kmh = np.minimum(np.minimum.accumulate(self._outlook.allowed_kmh[rows]), top_kmh)
        numbers_mps = np.maximum(numbers_kmh / KMH_PER_MPS, 0.1)
        speeds_mps = np.maximum((numbers_mps + place.speed_mps) / 2, place.speed_mps)
        ahead_m: Floats = self._outlook.from_m + np.arange(rows.start, rows.stop) - from_m
        lasts_m = ahead_m - place.spare_m - speeds_mps * place.lifetime_s
        lasting = (lasts_m >= speeds_mps * LASTS_S) & (numbers_kmh >= least_kmh)
        # Beyond the next bend the number can rise anew, so that counts only if nothing lasts before it.
        beyond = (numbers_kmh < numbers_kmh[0]) & (self._outlook.allowed_kmh[rows] > numbers_kmh + 1)
        if (before := lasting & ~np.logical_or.accumulate(beyond)).any():
            lasting = before
        gains_s = np.where(lasting, lasts_m * (1 / shown_mps - 1 / numbers_mps), 0.0)
        best = int(gains_s.argmax())
        all_the_way = gains_s[-1] > 0 and numbers_kmh[-1] >= top_kmh
        if gains_s[best] < WORTH_S and not all_the_way:
            return shown_kmh, 0.0
        return float(numbers_kmh[best]), float(gains_s[best])

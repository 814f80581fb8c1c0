"""The number and the cue that a driver sees.

A bound on anything real lowers the number at once. Every other change is a choice, and is made only while the
last minute has had few enough.
"""

import math
from collections import deque
from collections.abc import Sequence

from hil_server.core.car_frame import Cue
from hil_server.core.guidance.bound import Bound, Sign
from hil_server.core.guidance.road_bound import LASTS_S, RoadBound
from hil_server.core.guidance.wish import GENTLE_FALL_KMH, GENTLE_FALL_S

CHANGES_A_MINUTE = 10
KEPT_FOR_FALLS = 3  # A rise is followed by a fall, and by two before a stop.
LEAST_RISE_KMH = 5.0  # Unless it reaches the advisor's speed, or a limit that goes on.
CRAWL_KMH = 10.0  # No number rises to less, and one below it does not wait its turn.
RESUMES_WITHIN_S = 5.0  # After a shorter gap the same number comes back.
KMH_PER_MPH = 1.609344

CUE_FROM_KMH, CUE_UNTIL_KMH = 4.0, 2.0
HELD_STRICTER_KMH = 2.0  # Above a limit or a bend's speed, "hold" has less room.
CLEARLY_ABOVE_KMH = 5.0  # A smaller excess has to last a moment.
CUE_LASTS_S = 2.0


class ShownNumber:
    def __init__(self, step_kmh: float) -> None:
        self._step_kmh = step_kmh
        self._changes_s: deque[float] = deque([-math.inf] * CHANGES_A_MINUTE, maxlen=CHANGES_A_MINUTE)
        self._updated_s = -math.inf
        self.kmh = math.nan
        self.held_by: str | None = None
        self.sign: Sign | None = None

    def forget(self) -> None:
        self._updated_s = -math.inf

    def update(
        self,
        t_s: float,
        wish_kmh: float,
        speed_kmh: float,
        road: RoadBound,
        bounds: Sequence[Bound],
        rises_to_kmh: float,
        first_kmh: float,
        told_kmh: float | None,
    ) -> None:
        """Never above `road` or a bound that is not gentle.

        Before a junction, `rises_to_kmh` holds back a rise, and `first_kmh` a number that newly appears.
        `told_kmh` was promised for after a bend, and suits all but the road.
        """
        wish_kmh = self.rounded(wish_kmh)
        if t_s - self._updated_s > RESUMES_WITHIN_S:
            self._change(t_s, wish_kmh, None, None)
            if first_kmh < wish_kmh:
                self._change(t_s, self.floored(first_kmh), "junction", None)
            self._start(t_s, self.kmh, speed_kmh, road, bounds)
        self._updated_s = t_s
        broken = [bound for bound in bounds if bound.now_kmh < self.kmh]
        hard = [bound for bound in broken if not bound.gentle]
        if road.now_kmh < self.kmh:
            hard.append(road.falling())
        if hard:
            self._fall(t_s, min(hard, key=lambda bound: bound.then_kmh), wish_kmh)
        elif wish_kmh < self.kmh:
            if self._rested(t_s, LASTS_S / 2, 0):
                self._change(t_s, wish_kmh, None, None)
        elif broken:
            if self._rested(t_s, GENTLE_FALL_S, 1):
                bound = min(broken, key=lambda bound: bound.then_kmh)
                eased_kmh = max(bound.then_kmh, (min(self.kmh, speed_kmh + 1) - GENTLE_FALL_KMH + 4) // 5 * 5)
                self._fall(t_s, bound._replace(then_kmh=eased_kmh), wish_kmh)
        elif told_kmh:
            if told_kmh <= min(road.now_kmh, wish_kmh):
                self._change(
                    t_s, told_kmh, "limit" if told_kmh == self.floored(road.limit_kmh) else "bend", None
                )
        elif rise := self.rise(t_s, wish_kmh, road, bounds, rises_to_kmh):
            self._change(t_s, *rise, None)
        if self.sign and not self.sign.kmh and not any(bound.sign for bound in bounds):
            self.sign = None  # The car has turned off before the stop.
        if self.kmh >= wish_kmh:
            self.held_by = None

    def _start(
        self, t_s: float, wish_kmh: float, speed_kmh: float, road: RoadBound, bounds: Sequence[Bound]
    ) -> None:
        for bound in bounds:
            if bound.now_kmh < self.kmh:
                at_once_kmh = (
                    max(bound.then_kmh, min(speed_kmh, self.kmh)) if bound.gentle else bound.then_kmh
                )
                self._fall(t_s, bound._replace(then_kmh=at_once_kmh), wish_kmh)
        if not road.lasts(self.kmh):
            self._fall(t_s, road.falling(), self.kmh)

    def _fall(self, t_s: float, bound: Bound, at_most_kmh: float) -> None:
        kmh = self.floored(bound.then_kmh)
        self._change(t_s, min(kmh, at_most_kmh), bound.reason or None, bound.sign)

    def rise(
        self, t_s: float, wish_kmh: float, road: RoadBound, bounds: Sequence[Bound], rises_to_kmh: float
    ) -> tuple[float, str | None] | None:
        """The number to rise to at that time and place, if any, and what would hold it down."""
        wish_kmh = self.rounded(wish_kmh)
        if wish_kmh <= self.kmh or not self._rested(t_s, LASTS_S, KEPT_FOR_FALLS * (self.kmh >= CRAWL_KMH)):
            return None
        lowest = min(bounds, key=lambda bound: bound.lasting_kmh)
        top_kmh = min(wish_kmh, lowest.lasting_kmh, rises_to_kmh)
        if self.floored(min(top_kmh, road.now_kmh)) <= self.kmh or (
            self.sign and road.still_needs(self.sign)
        ):
            return None
        least_kmh = min(max(self.kmh + LEAST_RISE_KMH, CRAWL_KMH), wish_kmh)
        # A small rise has to be the last for a while. Behind a car, it would only be taken back.
        nearest_kmh = min(rises_to_kmh, lowest.lasting_kmh if lowest.reason else math.inf)
        if nearest_kmh < max(self.kmh + LEAST_RISE_KMH, CRAWL_KMH):
            return None
        if (steady_kmh := self.floored(road.steady_kmh(top_kmh))) > self.kmh:
            least_kmh = min(least_kmh, steady_kmh)
        if (kmh := self.floored(road.rise_kmh(self.kmh, least_kmh, top_kmh))) < least_kmh:
            # A car that the number has stopped would never reach a better place.
            kmh = self.floored(min(top_kmh, road.falling().then_kmh))
            if not self.kmh < min(kmh, CRAWL_KMH):
                return None
        reason = "junction" if top_kmh == rises_to_kmh else lowest.reason
        if kmh < self.floored(top_kmh):
            reason = "limit" if kmh == self.floored(road.limit_kmh) else "bend"
        return kmh, reason or None

    def _rested(self, t_s: float, for_s: float, spare_changes: int) -> bool:
        """Whether the number has stayed so long, and the last minute has room for so many changes."""
        has_room = not spare_changes or t_s - self._changes_s[spare_changes - 1] >= 60
        return has_room and t_s - self._changes_s[-1] >= for_s

    def _change(self, t_s: float, kmh: float, held_by: str | None, sign: Sign | None) -> None:
        if kmh != self.kmh and t_s > self._changes_s[-1]:
            self._changes_s.append(t_s)
        self.kmh, self.held_by, self.sign = kmh, held_by, sign

    def rounded(self, kmh: float) -> float:
        return kmh if _is_in_mph(kmh) else max(round(kmh / self._step_kmh), 1) * self._step_kmh

    def floored(self, kmh: float) -> float:
        return kmh if _is_in_mph(kmh) else float(kmh // self._step_kmh * self._step_kmh or math.floor(kmh))


def _is_in_mph(kmh: float) -> bool:
    """A limit such as 30 mph is shown as it is, because 48 km/h would read 29."""
    return kmh == round(kmh, 1) and abs(math.remainder(kmh, 5 * KMH_PER_MPH)) < 0.06


class ShownCue:
    def __init__(self) -> None:
        self._cue: Cue | None = None
        self._since_s = self._below_s = -math.inf

    def clear(self) -> None:
        self._cue, self._since_s = None, -math.inf

    def update(
        self, t_s: float, above_kmh: float, held: bool, may_hasten: bool, may_coast: bool
    ) -> Cue | None:
        """`above_kmh` is the car's speed less the number."""
        slowing = self._cue in ("slower", "lift")
        cue: Cue | None = "hold"
        if above_kmh > (CUE_UNTIL_KMH if slowing else CUE_FROM_KMH) - HELD_STRICTER_KMH * held / (
            1 + slowing
        ):
            nearly_there = self._cue == "lift" and above_kmh < CUE_FROM_KMH  # "Slower" would only flash up.
            cue = "lift" if (may_coast and self._cue != "slower") or nearly_there else "slower"
        elif -above_kmh > (CUE_UNTIL_KMH if self._cue in ("faster", None) else CUE_FROM_KMH):
            cue = "faster" if may_hasten else None
        if cue == "faster" and self._cue is None and -above_kmh <= CUE_FROM_KMH:
            cue = "hold"
        if cue not in ("slower", "lift"):
            self._below_s = t_s
        elif not slowing and above_kmh < CLEARLY_ABOVE_KMH and t_s - self._below_s < CUE_LASTS_S / 2:
            cue = "hold"
        # Only a call for more speed can wait: every other cue would be wrong if it stayed.
        if cue == "faster" and self._cue != "faster" and t_s - self._since_s < CUE_LASTS_S:
            cue = None if slowing else self._cue
        if cue != self._cue:
            self._cue, self._since_s = cue, t_s
        return cue

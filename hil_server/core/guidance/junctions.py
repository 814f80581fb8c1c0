"""What the junctions ahead mean for the number.

The server cannot see whether a junction is clear. So the number comes down for a stop, and near any place
where the car may have to wait it does not rise: a rise could be taken as a sign to go.
"""

import math
from collections.abc import Sequence

from hil_server.advice.permission import ADVICE_LIFETIME_S
from hil_server.advice.way_ahead import Junction
from hil_server.core.guidance.bound import Bound, Sign
from hil_server.core.guidance.following import before_stop, stopping_mps
from hil_server.core.guidance.outlook import Outlook
from hil_server.core.guidance.road_bound import Place
from hil_server.core.guidance.shown import CRAWL_KMH
from hil_server.tracking.standing import STANDING_KMH
from obd_client.sample import KMH_PER_MPS

NEAR_M = 40.0  # Beyond the car's reach. This close, a junction counts at any speed.
SAME_LINE_M = 5.0  # Each way that a roaming car may take has its own copy of a junction.


class JunctionsAhead:
    def __init__(self, outlook: Outlook, place: Place, braking_mps2: float) -> None:
        self._place, self._braking_mps2 = place, braking_mps2
        self._junctions = [j for j in outlook.junctions if j.to_m >= place.along_m - place.error_m]

    def any_within(self, distance_m: float) -> bool:
        first = next((j for j in self._junctions if j.kind != "road_end"), None)
        return first is not None and first.from_m <= self._place.along_m + distance_m

    def next_wait(self, but_signals: bool = False) -> Junction | None:
        """The next at which the car may have to wait."""
        passable = ("priority", "signal") if but_signals else ("priority",)
        waits = [junction for junction in self._junctions if junction.kind not in passable]
        same = (junction for junction in waits if junction.from_m <= waits[0].from_m + SAME_LINE_M)
        return max(same, key=lambda j: (j.kind == "stop", j.kind != "road_end", j.to_m), default=None)

    def urges_to_kmh(self, junction: Junction | None) -> float:
        """The most that a driver may be urged to, who may have to stop at this junction."""
        if junction is None:
            return math.inf
        room_m = junction.from_m - self._place.along_m
        if room_m < self._place.reach_m + NEAR_M:
            return 0.0
        return stopping_mps(room_m - self._place.spare_m, ADVICE_LIFETIME_S, self._braking_mps2) * KMH_PER_MPS

    def stops(self) -> list[Bound]:
        """For each road end, and each stop sign whose line is still ahead."""
        place, bounds = self._place, []
        for junction in self._junctions:
            if junction.kind == "road_end" or (junction.kind == "stop" and junction.from_m > place.along_m):
                reason = "junction" if junction.kind == "stop" else "road_end"
                room_m = junction.from_m - place.along_m - place.spare_m
                bound = before_stop(reason, room_m, place.speed_mps, self._braking_mps2)
                # A driver who may yet turn off before a dead end must not be stopped for it.
                least_kmh = CRAWL_KMH if place.along_m < junction.last_fork_m + place.error_m else 0.0
                now_kmh, then_kmh, lasting_kmh = (max(kmh, least_kmh) for kmh in bound[1:4])
                sign = Sign(junction.kind, junction.from_m, junction.to_m, 0.0)
                bounds.append(Bound(reason, now_kmh, then_kmh, lasting_kmh, sign))
        return bounds


def is_for_driver(junction: Junction, place: Place, shown_kmh: float, bounds: Sequence[Bound]) -> bool:
    """Whether the number has stopped the car near a junction, and would now have to send it off."""
    if junction.kind == "road_end":
        return False
    if junction.kind == "stop":
        if junction.from_m <= place.along_m:
            return True
        if place.speed_mps * KMH_PER_MPS < STANDING_KMH:
            bounds = [bound for bound in bounds if not bound.sign or bound.sign.kind != "stop"]
    return shown_kmh < CRAWL_KMH <= min(bound.lasting_kmh for bound in bounds)

"""Which of a car's three witnesses of speed feeds the odometer: OBD, the receiver, or its positions."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from hil_server.tracking.cadence import Cadence
from hil_server.tracking.odometer import MAX_ACCELERATION_MPS2, Odometer
from hil_server.tracking.standing import STANDING_KMH
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH, Sample

SOURCE_SILENT_S = 1.5  # The slowest adapters answer once a second. After this, the next witness takes over.
STRIDE_S = 0.9  # Just under a second. Over less, the distance between two fixes is mostly noise.
# With positions alone, these show a car that stands.
STANDING_S, STANDING_SDS = 4.0, 0.8  # The fixes stay within their own error for several strides.
WANDERING_SHARE, WANDERING_SDS = 0.5, 4.0  # Or they zigzag to and fro, and stay as near as noise can be.


class Position(NamedTuple):
    """As reported, at the time that it was stamped with."""

    t_s: float
    x_m: float
    y_m: float
    sd_m: float

    def distance_m(self, other: "Position") -> float:
        return math.hypot(self.x_m - other.x_m, self.y_m - other.y_m)


class Speedometer:
    def __init__(self) -> None:
        self.odometer = Odometer()
        self._obd, self._reported = Cadence(), Cadence()
        self._strides: deque[Position] = deque(maxlen=math.ceil(STANDING_S / STRIDE_S) + 1)

    def by_obd(self, t_s: float, within_s: float = SOURCE_SILENT_S) -> bool:
        return self._obd.current(t_s, within_s)

    def by_positions(self, t_s: float) -> bool:
        return not self._reported.current(t_s, SOURCE_SILENT_S)

    def observe(self, sample: Sample, t_s: float, uses_obd: bool) -> None:
        if not uses_obd and self.by_obd(t_s):
            self._obd, self._reported = Cadence(), Cadence()
        if sample.obd_speed_kmh is not None and uses_obd:
            self._obd.note(t_s)
            speed_kmh = sample.obd_speed_kmh
        elif sample.gps_speed_kmh is not None and not self.by_obd(t_s):
            speed_kmh = sample.gps_speed_kmh if sample.gps_speed_kmh > STANDING_KMH else 0.0
        else:
            return
        self._reported.note(t_s)
        self.odometer.add(t_s, speed_kmh / KMH_PER_MPS)

    def observe_position(self, position: Position) -> None:
        """For sources that give positions only."""
        base = self._strides[-1] if self._strides else None
        if base is not None and position.t_s - base.t_s < STRIDE_S:
            return
        self._strides.append(position)
        if base is None or not self.by_positions(position.t_s):
            return
        speed_mps = 0.0 if self._wandering() else position.distance_m(base) / (position.t_s - base.t_s)
        known_s = self.odometer.newest_s
        change_mps = abs(speed_mps - self.odometer.speed_mps(position.t_s))
        believable = known_s is None or change_mps <= MAX_ACCELERATION_MPS2 * (position.t_s - known_s)
        if believable and speed_mps * KMH_PER_MPS <= MAX_SPEED_KMH / 2:
            self.odometer.add(position.t_s, speed_mps)

    def forget_positions(self) -> None:
        self._strides.clear()

    def _wandering(self) -> bool:
        *earlier, newest = self._strides
        first = max((i for i, at in enumerate(earlier) if newest.t_s - at.t_s >= STANDING_S - 0.1), default=0)
        recent = [*earlier[first:], newest]
        net_m = newest.distance_m(recent[0])
        if net_m <= STANDING_SDS * newest.sd_m * min((newest.t_s - recent[0].t_s) / STANDING_S, 1):
            return True
        path_m = sum(one.distance_m(other) for one, other in pairwise(recent))
        return net_m < min(WANDERING_SHARE * path_m, WANDERING_SDS * newest.sd_m)

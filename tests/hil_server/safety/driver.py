"""A driver, and where the car truly is."""

import math
from collections import deque
from typing import NamedTuple

from tests.hil_server.safety.world import CELL_M

STEP_S = 0.1
CAR_M, NEAREST_M = 4.5, 15.0


class Truth(NamedTuple):
    along_m: float
    left_m: float
    speed_mps: float  # Negative against the way.


class Driver:
    """Follows the number 1 to 1.5 s late, or ignores it and may well speed. `detour` interrupts either."""

    def __init__(self, world, chance, seconds, detour, pit_m):
        self._world, self._chance, self._detour = world, chance, detour
        self.pit_m = pit_m
        self._follows = chance.random() < 0.6
        self._pace = chance.uniform(0.5, 1.25)
        self._accel_mps2, self._decel_mps2 = chance.uniform(1, 3), chance.uniform(2.5, 6)
        self._detour_s = chance.uniform(0, seconds - 50)
        self._reversing_mps = chance.uniform(1, 6)
        self._seen = deque([None] * (late := chance.randint(10, 15)), maxlen=late)
        along_m = chance.uniform(0, min(len(world.points_m) * CELL_M, world.length_m / 2))
        self.history = [Truth(along_m, 0.0, chance.choice([0, 0.8]) * self._own_mps(along_m))]

    def at(self, t_s):
        """Before the start, the car was coming along at its first speed."""
        if t_s < 0:
            first = self.history[0]
            return first._replace(along_m=first.along_m + first.speed_mps * t_s)
        step = min(int(t_s / STEP_S), len(self.history) - 1)
        truth = self.history[step]
        return truth._replace(along_m=truth.along_m + truth.speed_mps * (t_s - step * STEP_S))

    def step(self, t_s, shown_kmh, ahead=None):
        """`ahead` is another car's truth. Whatever is shown, the driver does not run into it."""
        self._seen.append(shown_kmh)
        along_m, left_m, speed_mps = self.history[-1]
        wanted_mps, wanted_left_m = self._own_mps(along_m), 0.0
        if self._follows and self._seen[0] is not None:
            wanted_mps = min(self._seen[0] / 3.6, 1.25 * self._own_mps(along_m) / self._pace)
        if self._detour and 0 <= t_s - self._detour_s < 40:
            if self._detour == "pit":
                wanted_left_m = -self.pit_m
                wanted_mps = 0.0 if left_m == wanted_left_m else min(max(wanted_mps, 4), 10)
            else:
                wanted_mps = -self._reversing_mps if self._detour == "wrong_way" else 0.0
        speed_mps += min(max(wanted_mps - speed_mps, -self._decel_mps2 * STEP_S), self._accel_mps2 * STEP_S)
        if ahead and ahead.along_m - along_m < NEAREST_M + CAR_M:
            speed_mps = min(speed_mps, max(ahead.speed_mps, 0.0))
        sideways_m = 0.4 * abs(speed_mps) * STEP_S
        aside_m = min(max(wanted_left_m - left_m, -sideways_m), sideways_m)
        onward_m = math.copysign(math.sqrt((speed_mps * STEP_S) ** 2 - aside_m**2), speed_mps)
        left_m = wanted_left_m if abs(wanted_left_m - left_m) <= sideways_m else left_m + aside_m
        self.history.append(Truth(along_m + onward_m, left_m, speed_mps))

    def _own_mps(self, along_m):
        """It rolls over a stop line at walking pace."""
        safe_mps = float(self._world.safe_mps[self._world.cell(along_m)])
        return self._pace * max(safe_mps, 2.0 * (along_m < self._world.length_m - 5))


class CarAhead:
    """Another real car, which stops as hard as it can. It then drives on, falls silent or comes back."""

    def __init__(self, world, chance, seconds, trouble, from_m):
        self._world, self._trouble, self._pace = world, trouble, chance.uniform(0.5, 0.9)
        self.stops_s = chance.uniform(20, seconds - 40)
        self.silent_s = self.stops_s + chance.uniform(0, 6) if trouble == "silent" else math.inf
        self.history = [Truth(from_m + chance.uniform(60, 150), 0.0, 0.0)]

    at = Driver.at

    def step(self, t_s, behind):
        along_m, _, speed_mps = self.history[-1]
        wanted_mps = self._pace * min(max(self._world.safe_mps[self._world.cell(along_m)], 2.0), 20.0)
        if t_s >= self.stops_s and (self._trouble != "stopped" or t_s < self.stops_s + 25):
            comes_back = self._trouble == "wrong_way" and t_s > self.stops_s + 5
            wanted_mps = -5.0 if comes_back and along_m - behind.along_m > NEAREST_M + CAR_M + 6 else 0.0
        speed_mps += min(max(wanted_mps - speed_mps, -8 * STEP_S), 2.5 * STEP_S)
        self.history.append(Truth(along_m + speed_mps * STEP_S, 0.0, speed_mps))

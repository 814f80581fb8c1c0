"""When a kind of reading last came, and how long a silence is normal for it."""

import math
from collections import deque
from statistics import median

SLOWEST_INTERVAL_S = 10.0  # A longer silence is an outage, and not the source's habit.
NORMAL_INTERVALS = 1.5  # A reading may be late by half an interval, but not be missed.


class Cadence:
    def __init__(self) -> None:
        self.newest_s = -math.inf
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._normal_s = 0.0

    def note(self, t_s: float) -> None:
        if t_s > self.newest_s:
            if t_s - self.newest_s <= SLOWEST_INTERVAL_S + 1:
                self._intervals_s.append(t_s - self.newest_s)
                self._normal_s = NORMAL_INTERVALS * median(self._intervals_s)
            self.newest_s = t_s

    def current(self, t_s: float, at_least_s: float) -> bool:
        return t_s - self.newest_s <= max(at_least_s, self._normal_s)

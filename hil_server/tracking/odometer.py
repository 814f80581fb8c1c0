"""Speed readings, in any order, turned into distance between any two recent times."""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise

import numpy as np

from hil_server.arrays import Floats

HISTORY_S = 40.0  # More than the 30 s for which the tracker leaves an estimate where it is.
TREND_BASE_S = 0.5  # Speeds are whole km/h: over less than this their differences are mostly rounding.
TREND_S = 1.0  # A driver's acceleration says little about the time after this.
MAX_ACCELERATION_MPS2 = 10.0  # About 1 g, which is all that road tyres give.


class Odometer:
    """Speed is linear between readings. After the last it follows the trend briefly, then holds."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._speeds_mps: list[float] = []
        self._distances_m: list[float] = []
        self._trend_mps2 = 0.0

    @property
    def newest_s(self) -> float | None:
        return self._times_s[-1] if self._times_s else None

    def add(self, t_s: float, speed_mps: float) -> None:
        times, speeds, distances = self._times_s, self._speeds_mps, self._distances_m
        place = bisect_left(times, t_s)
        if (place < len(times) and times[place] == t_s) or (place == 0 and times):
            return
        times.insert(place, t_s)
        speeds.insert(place, speed_mps)
        distances.insert(place, 0.0)
        for i in range(max(place, 1), len(times)):
            distances[i] = distances[i - 1] + (speeds[i - 1] + speeds[i]) / 2 * (times[i] - times[i - 1])
        expired = bisect_left(times, times[-1] - HISTORY_S) - 1
        if expired > 0:
            del times[:expired], speeds[:expired], distances[:expired]
        self._trend_mps2 = self._agreed_trend_mps2()

    def speed_mps(self, t_s: float) -> float:
        return self._read(t_s)[1]

    def distance_m(self, from_s: float, to_s: float) -> float:
        return self._read(to_s)[0] - self._read(from_s)[0]

    def distances_m(self, from_s: Floats, to_s: Floats) -> Floats:
        """Coarser than `distance_m`, and far quicker. Outside the readings the nearest speed holds."""
        times, speeds, distances = self._times_s, self._speeds_mps, self._distances_m
        known_s = [times[0] - HISTORY_S, *times, times[-1] + HISTORY_S]
        known_m = [distances[0] - speeds[0] * HISTORY_S, *distances, distances[-1] + speeds[-1] * HISTORY_S]
        start_m, end_m = np.interp([from_s, to_s], known_s, known_m)
        return np.asarray(end_m - start_m)

    def longest_gap_s(self, from_s: float, to_s: float) -> float:
        """The longest stretch between the two times without a reading."""
        times = self._times_s
        marks = [from_s, *times[bisect_right(times, from_s) : bisect_left(times, to_s)], to_s]
        return max(later - earlier for earlier, later in pairwise(marks))

    def _read(self, t_s: float) -> tuple[float, float]:
        times, speeds = self._times_s, self._speeds_mps
        if not times:
            return 0.0, 0.0
        i = max(bisect_right(times, t_s) - 1, 0)
        elapsed_s = t_s - times[i]
        if elapsed_s <= 0:
            acceleration, changing_s = 0.0, 0.0
        elif i + 1 < len(times):
            acceleration, changing_s = (speeds[i + 1] - speeds[i]) / (times[i + 1] - times[i]), elapsed_s
        else:
            acceleration, changing_s = self._trend_mps2, min(elapsed_s, TREND_S)
            if acceleration < 0:
                changing_s = min(changing_s, speeds[i] / -acceleration)
        speed_mps = max(speeds[i] + acceleration * changing_s, 0.0)
        distance_m = (speeds[i] + speed_mps) / 2 * changing_s + speed_mps * (elapsed_s - changing_s)
        return self._distances_m[i] + distance_m, speed_mps

    def _agreed_trend_mps2(self) -> float:
        """The gentler of the last two accelerations, and none if they differ in sign: a jump is no trend."""
        times, speeds = self._times_s, self._speeds_mps
        middle = bisect_right(times, times[-1] - TREND_BASE_S) - 1
        first = bisect_right(times, times[middle] - TREND_BASE_S) - 1
        if middle < 0 or first < 0:
            return 0.0
        earlier = (speeds[middle] - speeds[first]) / (times[middle] - times[first])
        later = (speeds[-1] - speeds[middle]) / (times[-1] - times[middle])
        if earlier * later <= 0:
            return 0.0
        return math.copysign(min(abs(earlier), abs(later), MAX_ACCELERATION_MPS2), later)

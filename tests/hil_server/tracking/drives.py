"""Made-up drives through the tracker alone."""

import math
import random
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hil_server.settings import Scenario
from hil_server.tracking.route_course import RouteCourse
from hil_server.tracking.tracker import Tracker
from sumo_net.from_line.build import build_road
from tests.sessions import arrival, sample_on


class Seen(NamedTuple):
    track: object
    absence: str | None
    doubt: str | None
    fix_problem: str | None
    error_m: float | None
    stretch_m: tuple[float, float] | None  # Where the car may be within the next 2.5 s.


@cache
def straight(lanes=1):
    """Due east, so that north is to the left."""
    return build_road(np.array([[0, 0], [6000.0, 0]]), (50, 8), False, lanes)


def moved(road, sample, east_m, north_m):
    x_m, y_m = road.projection.to_xy(sample.lat, sample.lon)
    lat, lon = road.projection.to_lat_lon(x_m + east_m, y_m + north_m)
    return replace(sample, lat=lat, lon=lon)


def noisy(samples, sd_m, seed=0):
    noise = random.Random(seed)
    return [moved(straight(), sample, noise.gauss(0, sd_m), noise.gauss(0, sd_m)) for sample in samples]


def watch(road, seconds, arrivals, delay=lambda t_s: 0.0, interrupt_s=None):
    """What the tracker says at every 0.1 s. `arrivals` may be bare samples."""
    course = RouteCourse(road, Scenario())
    tracker = Tracker(course, road.projection, Scenario().tracking)
    arrivals = [item if hasattr(item, "sample") else arrival(item) for item in arrivals]
    waiting = sorted(((a.measured_s + delay(a.measured_s), a) for a in arrivals), key=lambda entry: entry[0])[
        ::-1
    ]
    seen = {}
    for t_s in (step / 10 for step in range(round(seconds * 10) + 1)):
        if t_s == interrupt_s:
            tracker.interrupt(t_s)
        while waiting and waiting[-1][0] <= t_s + 1e-9:
            tracker.observe(waiting.pop()[1], t_s)
        track = tracker.advance(t_s, 0.1)
        stretch_m = track and tracker.stretch_m(track, t_s, 2.5)
        seen[t_s] = Seen(
            track, course.absence, tracker.doubt(t_s), tracker.fix_problem(t_s), tracker.error_m, stretch_m
        )
    return seen


def during(seen, from_s, to_s=math.inf):
    return [one for t_s, one in seen.items() if from_s <= t_s <= to_s]


def statuses(seen, from_s, to_s=math.inf):
    return {one.track.status for one in during(seen, from_s, to_s)}


def never_reverses(tracks):
    return all(later.along_m >= earlier.along_m for earlier, later in pairwise(tracks))


class Drive:
    """Along `straight()`, at speeds that are linear between the given (time, m/s) pairs."""

    def __init__(self, *speeds, from_m=100.0):
        self.seconds = speeds[-1][0]
        self._times_s = np.arange(0, self.seconds + 0.01, 0.01)
        self._speeds_mps = np.interp(self._times_s, *zip(*speeds, strict=True))
        self._along_m = from_m + np.r_[0, np.cumsum(self._speeds_mps[1:] + self._speeds_mps[:-1]) * 0.005]

    def along_m(self, t_s):
        return float(np.interp(t_s, self._times_s, self._along_m))

    def kmh(self, t_s):
        return abs(float(np.interp(t_s, self._times_s, self._speeds_mps))) * 3.6

    def samples(self, per_s=1, lag_s=0.0, north_m=lambda t_s: 0.0):
        """With OBD speed in whole km/h, and no heading."""
        return [
            replace(
                sample_on(
                    straight(), t_s, self.along_m(t_s - lag_s), round(self.kmh(t_s)), north_m(t_s), None
                ),
                heading_deg=None,
            )
            for t_s in (number / per_s for number in range(round(self.seconds * per_s) + 1))
        ]

    def stays_within_its_stretch(self, seen):
        """Whenever there could be advice."""
        return all(
            one.stretch_m[0] <= self.along_m(t_s) and self.along_m(t_s + 2.5) <= one.stretch_m[1]
            for t_s, one in seen.items()
            if one.track and one.track.fresh and not one.doubt
        )

    def worst_m(self, seen, from_s, to_s=math.inf):
        return max(abs(one.track.along_m - self.along_m(t)) for t, one in seen.items() if from_s <= t <= to_s)

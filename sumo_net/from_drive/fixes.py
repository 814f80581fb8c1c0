"""The trustworthy positions of a drive while it moves, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS, Sample
from sumo_net.polyline import interpolate, steps_m
from sumo_net.projection import Projection
from sumo_net.route import Floats

Flags = NDArray[np.bool_]

MAX_INACCURACY_M = 50.0  # Worse than this comes from WiFi or a cell tower, not from satellites.
MOVING_MPS = 1.0  # Above the tracker's standing speed: a crawl adds more noise than shape to a road.
MAX_SPEED_AGE_S = 6.0  # A measured speed counts for the fixes this close to it.
MAX_STEP_S = 2.5  # Over a longer step, the speeds at its ends say little about its length.
MIN_DRIVE_M = 50.0  # A parked receiver wanders less than this.
MAX_DRIVE_M = 10_000_000.0  # A 24-hour race covers half of this.
# Without a measured speed, a fix stands if the position changes little over this time on either side.
STANDSTILL_WINDOW_S = 5.0
STANDSTILL_DRIFT_M = 12.0
MAX_ACCELERATION_MPS2 = 8.0
SPIKE_NEIGHBOURS = 3  # On each side.
SPIKE_MAJORITY = 0.6
# A step is a jump when it is longer than the pace around it explains.
JUMP_PACE_FACTOR = 1.5
JUMP_MARGIN_MPS = 8.0
JUMP_MARGIN_M = 20.0
PACE_WINDOW_STEPS = 11
MAX_EXCURSION_S = 30.0  # Fixes that jump away and are back within this time are wild.
MAX_EXCURSION_JUMPS = 12
MAX_STRAY_FIXES = 5


@dataclass(frozen=True)
class Fixes:
    t_s: Floats
    points_m: Floats  # East and north of the origin.
    origin_lat_lon: tuple[float, float]
    driven_m: Floats  # Up to each fix, by the measured speed. Across a gap, or without one, it is the chord.
    speeds_mps: Floats  # As measured, or NaN.
    altitudes_m: Floats  # Or NaN.
    rejected_share: float  # Of the log's fixes, as inaccurate or wild. Standstill does not count.

    @property
    def has_speeds(self) -> bool:
        return bool(np.isfinite(self.speeds_mps).mean() > 0.5)


def positions(samples: Sequence[Sample], origin: str) -> Floats:
    """Rows of time, latitude and longitude in order of time, without the inaccurate ones."""
    rows = np.array(
        [(s.t_s, *position, s.accuracy_m or 0.0) for s in samples if (position := s.position)],
        dtype=np.float64,
    ).reshape(-1, 4)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise InputError(f"{origin}: has no GPS positions, so it shows no road. Use a log that has them.")
    rows = rows[rows[:, 3] <= max(MAX_INACCURACY_M, float(np.quantile(rows[:, 3], 0.25)))]
    return rows[np.argsort(rows[:, 0], kind="stable"), :3]


def _middle(rows: Floats) -> tuple[float, float]:
    """A fix in the middle of the drive. Not a mean, which wild fixes or the date line would spoil."""
    offsets = np.abs(rows[:, 1:] - np.quantile(rows[:, 1:], 0.5, axis=0, method="lower")).sum(axis=1)
    _, lat, lon = rows[offsets.argmin()]
    return round(float(lat), 5), round(float(lon), 5)


def _measured_speeds_mps(samples: Sequence[Sample], t_s: Floats) -> Floats:
    """At each time; NaN where none was measured."""
    rows = np.array([(s.t_s, speed) for s in samples if (speed := s.speed_kmh) is not None]).reshape(-1, 2)
    if not (rows[:, 1] > MOVING_MPS * KMH_PER_MPS).any():  # Some loggers write 0 for "unknown".
        return np.full(len(t_s), np.nan)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    nearest = np.rint(np.interp(t_s, rows[:, 0], np.arange(len(rows)))).astype(int)
    fresh = np.abs(rows[nearest, 0] - t_s) <= MAX_SPEED_AGE_S
    return np.where(fresh, rows[nearest, 1] / KMH_PER_MPS, np.nan)


def _altitudes_m(samples: Sequence[Sample], t_s: Floats) -> Floats:
    known = {sample.t_s: sample.altitude_m for sample in samples if sample.altitude_m is not None}
    return np.array([known.get(at_s, np.nan) for at_s in t_s.tolist()])


def _without_spikes(t_s: Floats, points_m: Floats) -> Flags:
    """False for a fix that no car could reach between most pairs of the fixes around it."""
    here = np.arange(len(t_s))
    objections = np.zeros(len(t_s))
    for back, on in product(range(1, SPIKE_NEIGHBOURS + 1), repeat=2):
        before, after = np.maximum(here - back, 0), np.minimum(here + on, len(t_s) - 1)
        since_s, until_s = t_s - t_s[before], t_s[after] - t_s
        share = (since_s / (since_s + until_s))[:, None]
        off_m = np.hypot(*(points_m[before] * (1 - share) + points_m[after] * share - points_m).T)
        objections += off_m > JUMP_MARGIN_M + MAX_ACCELERATION_MPS2 * since_s * until_s / 2
    return objections < SPIKE_MAJORITY * SPIKE_NEIGHBOURS**2


def _without_excursions(t_s: Floats, points_m: Floats) -> Flags:
    """False for fixes that jump off the path and back, and for strays at either end."""
    lengths_m, durations_s = steps_m(points_m), np.diff(t_s)
    pace_mps = median_filter(lengths_m / durations_s, PACE_WINDOW_STEPS, mode="mirror")
    reach_mps = JUMP_PACE_FACTOR * pace_mps + JUMP_MARGIN_MPS
    jumps = np.flatnonzero(lengths_m > reach_mps * durations_s + JUMP_MARGIN_M)
    keep = np.ones(len(t_s), dtype=np.bool_)
    explained_to = -1
    for number, before in enumerate(jumps):
        if before < explained_to:
            continue
        for after in jumps[number + 1 : number + 1 + MAX_EXCURSION_JUMPS] + 1:
            if t_s[after - 1] - t_s[before + 1] > MAX_EXCURSION_S:
                break
            direct_m = np.hypot(*(points_m[after] - points_m[before]))
            if direct_m <= reach_mps[before] * (t_s[after] - t_s[before]) + JUMP_MARGIN_M:
                keep[before + 1 : after] = False
                explained_to = after
                break
        if before >= explained_to and len(t_s) > 4 * MAX_STRAY_FIXES:
            if before < MAX_STRAY_FIXES:
                keep[: before + 1] = False
            elif before >= len(t_s) - 1 - MAX_STRAY_FIXES:
                keep[before + 1 :] = False
    return keep


def _moving(t_s: Floats, points_m: Floats, speeds_mps: Floats) -> Flags:
    def mean_position_m(side: int) -> Floats:
        shifts_s = side * STANDSTILL_WINDOW_S * np.linspace(0.4, 1.6, 7)
        return np.asarray(
            np.mean([interpolate(t_s + shift_s, t_s, points_m) for shift_s in shifts_s], axis=0)
        )

    before_m, after_m = mean_position_m(-1), mean_position_m(1)
    travels = np.hypot(*(after_m - before_m).T) > STANDSTILL_DRIFT_M
    # At the tip of a U-turn, before and after are the same place.
    turns_back = np.hypot(*((after_m + before_m) / 2 - points_m).T) > 2 * STANDSTILL_DRIFT_M
    # A speed that has dropped out often reads 0, while the positions go on.
    nearer_m = np.minimum(np.hypot(*(points_m - before_m).T), np.hypot(*(after_m - points_m).T))
    measured = (speeds_mps > MOVING_MPS) | (nearer_m > 2 * STANDSTILL_DRIFT_M)
    return np.asarray(np.where(np.isnan(speeds_mps), travels | turns_back, measured), dtype=np.bool_)


def _driven_m(t_s: Floats, points_m: Floats, speeds_mps: Floats) -> Floats:
    durations_s = np.diff(t_s)
    by_speed_m = durations_s * (speeds_mps[:-1] + speeds_mps[1:]) / 2
    is_known = np.isfinite(by_speed_m) & (durations_s <= max(MAX_STEP_S, 1.5 * np.median(durations_s)))
    return np.concatenate([[0.0], np.cumsum(np.where(is_known, by_speed_m, steps_m(points_m)))])


def moving_fixes(samples: Sequence[Sample], origin: str) -> Fixes:
    rows = positions(samples, origin)
    accurate_share = len(rows) / sum(sample.position is not None for sample in samples)
    # Loggers repeat the last fix until the next one comes.
    rows = rows[np.r_[True, np.diff(rows[:, 1:], axis=0).any(axis=1)]]
    rows = rows[np.r_[True, np.diff(rows[:, 0]) > 0]]
    middle = _middle(rows)
    points_m = np.column_stack(Projection.around(*middle).to_xy(rows[:, 1], rows[:, 2]))
    keep = np.isfinite(points_m).all(axis=1)
    t_s, points_m = rows[keep, 0], points_m[keep]
    if len(t_s) > 1:
        for rule in (_without_spikes, _without_spikes, _without_excursions):  # One spike can hide another.
            keep = rule(t_s, points_m)
            t_s, points_m = t_s[keep], points_m[keep]
    rejected_share = 1 - accurate_share * len(t_s) / len(rows)
    if len(t_s) > 1:
        keep = _moving(t_s, points_m, _measured_speeds_mps(samples, t_s))
        t_s, points_m = t_s[keep], points_m[keep]
    if len(t_s) < 2 or np.hypot(*np.ptp(points_m, axis=0)) < MIN_DRIVE_M:
        raise InputError(
            f"{origin}: the car never moves more than {MIN_DRIVE_M:.0f} m, so the log shows no road. "
            "Use a log of a drive."
        )
    if (length_m := steps_m(points_m).sum()) > MAX_DRIVE_M:
        raise InputError(
            f"{origin}: its positions are {length_m / 1000:,.0f} km apart in all, which is no drive. "
            "Check the position columns with `hil inspect`."
        )
    speeds_mps = _measured_speeds_mps(samples, t_s)
    driven_m, altitudes_m = _driven_m(t_s, points_m, speeds_mps), _altitudes_m(samples, t_s)
    return Fixes(t_s, points_m, middle, driven_m, speeds_mps, altitudes_m, rejected_share)

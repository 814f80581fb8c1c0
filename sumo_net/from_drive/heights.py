"""A lap's heights, from a drive's altitudes.

A receiver's altitude wanders by metres within a minute, which passes for hills. Only what comes back lap
after lap is the road's, so a single pass gives no heights.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sumo_net.route import Floats, Route

CELL_M = 10.0
SMOOTHING_M = 30.0  # A standard deviation.
ON_LAP_M = 25.0
FEWEST_PASSES = 2
COVERED_SHARE = 0.9  # Of the lap, by that many passes.
# The standard error of the laps' mean grade. The first is half of a car's rolling resistance.
MAX_GRADE_ERROR, MAX_ERROR_SHARE = 0.005, 0.5


def _progress_m(lap: Route, points_m: Floats) -> Floats:
    """The distance along the lap, which grows lap by lap. NaN off it."""
    progress_m, last_m = np.full(len(points_m), np.nan), None
    for row, (x, y) in enumerate(points_m.tolist()):
        if passes := lap.matches(x, y, ON_LAP_M):
            from_m = passes[0].along_m if last_m is None else last_m
            progress_m[row] = last_m = from_m + min(
                (lap.ahead_m(from_m, at.along_m) for at in passes), key=abs
            )
    return progress_m


def lap_heights_m(lap: Route, points_m: Floats, altitudes_m: Floats) -> tuple[Floats, Floats] | None:
    """Distances along the lap and their heights above its lowest point, if the laps agree."""
    known = np.isfinite(altitudes_m)
    if known.sum() < 2:
        return None
    progress_m = _progress_m(lap, points_m[known])
    onward = progress_m > np.fmax.accumulate(np.r_[-np.inf, progress_m[:-1]])
    progress_m, altitudes_m = progress_m[onward], altitudes_m[known][onward]
    if len(progress_m) < 2 or np.ptp(progress_m) < FEWEST_PASSES * COVERED_SHARE * lap.length_m:
        return None
    count = max(round(lap.length_m / CELL_M), 3)
    cell_m = lap.length_m / count
    cells = np.arange(np.ceil(progress_m[0] / cell_m), progress_m[-1] // cell_m + 1).astype(int)
    driven_m = np.interp(cells * cell_m, progress_m, altitudes_m)
    grades = gaussian_filter1d(np.gradient(driven_m, cell_m), SMOOTHING_M / cell_m)
    passes = np.bincount(cells % count, minlength=count)
    if np.mean(passes >= FEWEST_PASSES) < COVERED_SHARE:
        return None
    mean = np.bincount(cells % count, grades, count) / np.maximum(passes, 1)
    variance = ((grades - mean[cells % count]) ** 2).sum() / (len(cells) - count)
    error = np.sqrt(variance / passes.mean())
    if not error < min(MAX_GRADE_ERROR, MAX_ERROR_SHARE * mean.std()):
        return None
    heights_m = np.cumsum(mean - mean.mean()) * cell_m  # A lap ends as high as it began.
    return (np.arange(count) + 0.5) * cell_m, heights_m - heights_m.min()

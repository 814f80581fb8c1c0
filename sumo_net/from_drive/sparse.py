"""Cautious speeds for a road whose fixes are too far apart to show its bends exactly.

At one fix a second, noise makes a bend a little wider or tighter than it is, so bends get a margin. Between
sparser fixes a whole bend can hide, and the line through them says nothing of how fast the road may be
driven. The speed at which it was driven does.
"""

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d
from scipy.spatial import cKDTree

from obd_client.sample import KMH_PER_MPS
from sumo_net.from_drive.fixes import Fixes, Flags
from sumo_net.polyline import distances_along_m, interpolate, steps_m
from sumo_net.route import Floats, Route

LONG_STEP_S, LONG_STEP_M = 1.8, 6.0  # One fix a second shows a kart track. A shorter step is mostly noise.
AMONG_STEPS = 9  # Most of this many in a row have to be long.
# Any of these suggests bends between two fixes.
SHARP_TURN_RAD = 0.9  # From one step to the next.
CUT_SHARE = 0.06  # Of the distance driven, over three steps. A speedometer reads less than this too high.
SLOW_MPS = 8.0  # A slalom can be as straight and as long as its fixes, and show only in its pace.
EASY_LATERAL_MPS2 = 3.0  # A drive that corners harder is no example to follow.
PROBE_M, NEAR_M = 5.0, 20.0
DOUBTED_SHARE = 0.25  # Of the passes by a place. One lap's gap spoils nothing if the others show the road.
STEP_KMH, LOWEST_KMH = 5.0, 10.0
# Made-up laps with 1 to 3 m of error need this much for no number to be too high in the closed-loop test.
BEND_MARGIN = 0.12
FULL_MARGIN_INTERVAL_S, FULL_MARGIN_SCATTER_M = 1.0, 0.5
MAX_SCATTER_PROBES = 300
SCATTER_FROM_LAPS = 1.8  # A single pass lies on its own line, however wrong that is.


def _turns_rad(points_m: Floats) -> Floats:
    """For each step, the sharper of the turns at its ends."""
    headings_rad = np.arctan2(*np.diff(points_m, axis=0).T)
    turns_rad = np.pad(np.abs((np.diff(headings_rad) + np.pi) % (2 * np.pi) - np.pi), 1)
    return np.asarray(np.maximum(turns_rad[:-1], turns_rad[1:]))


def _doubted_steps(fixes: Fixes) -> tuple[Flags, Floats]:
    """Which steps may hide a bend, and for each a speed that the drive has shown to be easy."""
    lengths_m, durations_s = steps_m(fixes.points_m), np.diff(fixes.t_s)
    turns_rad, means_mps = _turns_rad(fixes.points_m), lengths_m / durations_s
    long = (durations_s > LONG_STEP_S) & (lengths_m > LONG_STEP_M)
    # A lone gap is an outage. If it hides a bend, a car there is off the road and is shown no number.
    long &= uniform_filter1d(long.astype(np.float64), AMONG_STEPS, mode="constant") > 0.5
    cut = uniform_filter1d(lengths_m, 3) < (1 - CUT_SHARE) * uniform_filter1d(np.diff(fixes.driven_m), 3)
    doubted = long & binary_dilation(long & (cut | (turns_rad > SHARP_TURN_RAD) | (means_mps < SLOW_MPS)))
    if not doubted.any():
        return doubted, means_mps
    lateral_mps2 = float(np.quantile((means_mps * turns_rad / durations_s)[long], 0.9))
    slowest_mps = np.fmin(means_mps, np.fmin(fixes.speeds_mps[:-1], fixes.speeds_mps[1:]))
    return doubted, slowest_mps * np.sqrt(EASY_LATERAL_MPS2 / max(lateral_mps2, EASY_LATERAL_MPS2))


def bend_margin(fixes: Fixes, line: Route) -> float:
    """The share by which bends' speeds are lowered. It shrinks with quick fixes and with laps that agree."""
    doubt = min(float(np.median(np.diff(fixes.t_s))) / FULL_MARGIN_INTERVAL_S, 1.0)
    if line.closed and fixes.driven_m[-1] > SCATTER_FROM_LAPS * line.length_m:
        probes_m = fixes.points_m[:: 1 + len(fixes.t_s) // MAX_SCATTER_PROBES].tolist()
        offsets_m = [found[0].off_m for x, y in probes_m if (found := line.matches(x, y, NEAR_M))]
        doubt *= min(float(np.median(offsets_m or NEAR_M)) / FULL_MARGIN_SCATTER_M, 1.0)
    return round(BEND_MARGIN * doubt, 2)


def cautious_kmh(fixes: Fixes, places_m: Floats) -> Floats:
    """For each place on the road. Infinite where the fixes show it well enough."""
    caps_kmh = np.full(len(places_m), np.inf)
    doubted, easy_mps = _doubted_steps(fixes)
    if not doubted.any():
        return caps_kmh
    along_m = distances_along_m(fixes.points_m)
    probes_m = np.arange(0, along_m[-1], PROBE_M, dtype=np.float64)
    steps = along_m.searchsorted(probes_m, side="right") - 1
    points_m = interpolate(probes_m, along_m, fixes.points_m)
    # Each pass's doubted steps have their own straight line, which may lie well off the road.
    everywhere = cKDTree(points_m)
    nearest_m, gaps_m = everywhere.query(places_m)[0], cKDTree(points_m[doubted[steps]]).query(places_m)[0]
    for place in np.flatnonzero(gaps_m <= nearest_m + NEAR_M):
        near = steps[everywhere.query_ball_point(places_m[place], nearest_m[place] + NEAR_M)]
        if doubted[near].mean() >= DOUBTED_SHARE:
            caps_kmh[place] = np.quantile(easy_mps[near[doubted[near]]], 0.25) * KMH_PER_MPS
    return np.asarray(np.maximum(np.floor(caps_kmh / STEP_KMH) * STEP_KMH, LOWEST_KMH))

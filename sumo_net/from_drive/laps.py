"""Finds the lap in a drive.

Wherever the path comes back to a place with the same heading, the stretch between is a candidate. A
crossing or the way back along a road has another heading, so neither closes a lap. The winner explains
the most of the drive for its length, which rules out laps through the pits, double laps and half a
figure of eight. It is then moved to the middle of all the passes along it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.spatial import cKDTree

from sumo_net.from_drive.fixes import Flags
from sumo_net.from_drive.smoothing import PATH_SPACING_M, Path
from sumo_net.polyline import directions, left_normals, resample, resample_curve, steps_m
from sumo_net.route import Floats

Indexes = NDArray[np.intp]

MIN_LAP_M = 80.0  # Shorter is a turning circle.
SAME_ROAD_M = 25.0  # A track's width plus a phone's error, twice.
# Points are compared in four dimensions, with the direction scaled so that 60° counts as SAME_ROAD_M.
HEADING_SCALE_M = SAME_ROAD_M
ANCHORS = 48  # Places at which candidates start. A fixed number keeps the time linear.
MAX_PROBES = 3000
COARSE_STRIDE = 3  # Candidates are compared by every third point.
NEAR_BEST_SHARE = 0.8
LENGTH_PENALTY = 2.0  # A detour belongs to the lap only if it was driven more often than this.
MAX_OPEN_SHARE = 0.05  # Of a single lap, this much may be missing between the log's end and its start.
MAX_OPEN_M = 150.0
SEAM_M = 60.0  # The two ends of a lap are drawn together over this distance.
MAX_REPEATED_SHARE = 0.4  # Two loops may share a straight, but a lap that mostly repeats itself is two.
ODD_PASS_M = 10.0
SMOOTHING_WIDTHS_M = (9.0, 6.0, 4.0, 2.5, 1.5)  # The widest that keeps the lap's length is used.
MAX_SHRINKAGE = 0.002
TIGHT_RADIUS_WIDTHS = (3.0, 6.0)  # Smoothing widens a bend below the first, and none above the second.
CENTRING_ROUNDS = 2


@dataclass(frozen=True)
class Lap:
    points_m: Floats  # From where the drive first joins it. The first point is not repeated.
    share: float  # Of the drive's distance, on the lap.
    times_driven: float


def _poses(points_m: Floats, closed: bool = False) -> Floats:
    return np.hstack([points_m, HEADING_SCALE_M * directions(points_m, closed)])


def _nearest(line_poses: Floats, poses: Floats) -> tuple[Floats, Indexes, Flags]:
    gaps_m, nearest = cKDTree(line_poses).query(poses, distance_upper_bound=SAME_ROAD_M)
    return gaps_m, nearest, np.isfinite(gaps_m)


def _passes(poses: Floats, anchor: int) -> list[int]:
    """The closest point of each visit to the anchor."""
    near = np.flatnonzero(np.abs(poses[:, 0] - poses[anchor, 0]) < SAME_ROAD_M)
    gaps_m = np.linalg.norm(poses[near] - poses[anchor], axis=1)
    near, gaps_m = near[gaps_m < SAME_ROAD_M], gaps_m[gaps_m < SAME_ROAD_M]
    breaks = np.flatnonzero(np.diff(near) * PATH_SPACING_M > MIN_LAP_M - 2 * SAME_ROAD_M) + 1
    visits = zip(np.split(near, breaks), np.split(gaps_m, breaks), strict=True)
    closest = [(float(gaps.min()), int(visit[gaps.argmin()])) for visit, gaps in visits]
    # On a kart track, the next straight but one runs the same way nearby. A true pass comes much closer.
    limit_m = sorted(gap_m for gap_m, _ in closest)[:2][-1] + ODD_PASS_M
    return [index for gap_m, index in closest if gap_m <= limit_m]


def _joined_m(stretch_m: Floats) -> Floats:
    """Closes a stretch whose last point lies beside its first."""
    count = min(int(SEAM_M / PATH_SPACING_M), len(stretch_m) // 2)
    pull_m = np.outer((1 + np.cos(np.linspace(0, np.pi, count))) / 4, stretch_m[-1] - stretch_m[0])
    lap_m = stretch_m.copy()
    lap_m[:count] += pull_m
    lap_m[-count:] -= pull_m[::-1]
    return lap_m[:-1]


def _evenly_m(lap_m: Floats) -> Floats:
    return resample_curve(np.vstack([lap_m, lap_m[:1]]), PATH_SPACING_M)[:-1]


def _stops_just_short(path_m: Floats) -> bool:
    """Whether the drive is one lap whose end is heading for its start."""
    gap_m = path_m[0] - path_m[-1]
    width_m = float(np.hypot(*gap_m))
    reach = int(SAME_ROAD_M / 2 / PATH_SPACING_M)
    leaving, arriving = (directions(ends_m)[0] for ends_m in (path_m[[0, reach]], path_m[[-1 - reach, -1]]))
    if width_m < SAME_ROAD_M:  # The start may be in a bend, but not at the end of a dead end.
        return bool(leaving @ arriving > -0.5)
    allowed_m = min(MAX_OPEN_M, max(2 * SAME_ROAD_M, MAX_OPEN_SHARE * len(path_m) * PATH_SPACING_M))
    return width_m < allowed_m and min(leaving @ gap_m, arriving @ gap_m) > width_m / 2


def _candidates(path_m: Floats, poses: Floats) -> Iterator[Floats]:
    # The golden ratio spreads anchors evenly without falling in step with the laps.
    shares = np.r_[1.0, np.arange(ANCHORS) * (np.sqrt(5) - 1) / 2 % 1]
    spans = set()
    for anchor in (shares * (len(path_m) - 1)).astype(int).tolist():
        passes = _passes(poses, anchor)
        here = min(int(np.abs(np.array(passes) - anchor).argmin()), len(passes) - 2)
        if here >= 0 and (passes[here + 1] - passes[here]) * PATH_SPACING_M >= MIN_LAP_M:
            spans.add((passes[here], passes[here + 1]))
    for first, last in sorted(spans):
        yield _joined_m(path_m[first : last + 1])
    if _stops_just_short(path_m):
        beside = np.hypot(*(path_m[0] - path_m[-1])) < SAME_ROAD_M
        yield _joined_m(path_m) if beside else resample(np.vstack([path_m, path_m[:1]]), PATH_SPACING_M)[:-1]


def _repeated_share(lap_poses: Floats) -> float:
    """How much of a candidate runs along another part of itself."""
    count, reach = len(lap_poses), int(SAME_ROAD_M / PATH_SPACING_M / COARSE_STRIDE) + 1
    probes = np.arange(0, count, 1 + count // MAX_PROBES)
    gaps_m, others = cKDTree(lap_poses).query(
        lap_poses[probes], 2 * reach + 2, distance_upper_bound=SAME_ROAD_M
    )
    apart = np.abs((others - probes[:, None] + count // 2) % count - count // 2)
    return float((np.isfinite(gaps_m) & (apart > 2 * reach)).any(axis=1).mean())


def _best_candidate(path_m: Floats, poses: Floats) -> Floats | None:
    probes = poses[:: 1 + len(poses) // MAX_PROBES]
    scored = []
    for lap_m in _candidates(path_m, poses):
        lap_poses = _poses(lap_m, closed=True)[::COARSE_STRIDE]
        if _repeated_share(lap_poses) > MAX_REPEATED_SHARE:
            continue
        gaps_m, _, on_lap = _nearest(lap_poses, probes)
        fit = float((1 - gaps_m[on_lap] / (2 * SAME_ROAD_M)).sum()) / len(probes)
        scored.append((float(on_lap.mean()), fit - LENGTH_PENALTY * len(lap_m) / len(path_m), lap_m))
    if not scored:
        return None
    enough = NEAR_BEST_SHARE * max(share for share, _, _ in scored)
    return max((entry for entry in scored if entry[0] >= enough), key=lambda entry: entry[1])[2]


def _medians_m(offsets_m: Floats, nearest: Indexes) -> Floats:
    """For each offset, the median of those that share its nearest point."""
    ordered_m = offsets_m[np.lexsort((offsets_m, nearest))]
    counts = np.bincount(nearest)
    starts, sizes = (np.cumsum(counts) - counts)[nearest], counts[nearest]
    return (ordered_m[starts + (sizes - 1) // 2] + ordered_m[starts + sizes // 2]) / 2


def _covered(nearest: Indexes, count: int) -> Floats:
    """How many of a lap's points each one of a pass stands for. Outside a bend it has more, inside fewer."""
    steps = (np.diff(nearest, prepend=nearest[:1], append=nearest[-1:]) + count // 2) % count - count // 2
    return np.asarray(np.clip((steps[:-1] + steps[1:]) / 2, 0.01, 3))


def _centred_m(lap_m: Floats, poses: Floats, weights: Floats, excess: float) -> Floats:
    """Moves each point sideways to the mean of the passes. Odd ones count less."""
    _, nearest, on_lap = _nearest(_poses(lap_m, closed=True), poses)
    nearest, normals = nearest[on_lap], left_normals(lap_m, closed=True)
    offsets_m = ((poses[on_lap, :2] - lap_m[nearest]) * normals[nearest]).sum(axis=1)
    oddness = (offsets_m - _medians_m(offsets_m, nearest)) / ODD_PASS_M
    weights = weights[on_lap] * _covered(nearest, len(lap_m)) / (1 + oddness**2)
    weighted_m, totals = (
        gaussian_filter1d(np.bincount(nearest, values, len(lap_m)), 1.5, mode="wrap")
        for values in (weights * offsets_m, weights)
    )
    return _evenly_m(_smoothed_m(lap_m + (weighted_m / np.maximum(totals, 1e-9))[:, None] * normals, excess))


def _smoothed_m(lap_m: Floats, excess: float) -> Floats:
    """Tight bends stay as they are: one that came out wider would get too high a speed."""
    for width_m in SMOOTHING_WIDTHS_M:
        smooth_m, width = np.zeros_like(lap_m), width_m / PATH_SPACING_M
        for _ in range(
            3
        ):  # Smoothing what a round took away, and adding it back, keeps bends from shrinking.
            smooth_m += gaussian_filter1d(lap_m - smooth_m, width, axis=0, mode="wrap")
        if steps_m(smooth_m).sum() > (1 - MAX_SHRINKAGE - excess) * steps_m(lap_m).sum():
            break
    if excess > MAX_SHRINKAGE:  # So much noise has tight bends of its own.
        return smooth_m
    chords = np.diff(smooth_m @ [1, 1j], append=smooth_m[0] @ [1, 1j])
    radii_m = np.abs(chords) / np.maximum(np.abs(np.angle(chords / np.roll(chords, 1))), 1e-9)
    tight = np.interp(radii_m / width_m, TIGHT_RADIUS_WIDTHS, (1.0, 0.0))
    kept = gaussian_filter1d(maximum_filter1d(tight, int(5 * width) | 1, mode="wrap"), width, mode="wrap")
    return np.asarray(smooth_m + kept[:, None] * (lap_m - smooth_m))


def find_lap(path: Path, weights: Floats) -> Lap | None:
    """`weights` says how much each point of the path pulls on the lap."""
    path_m = path.points_m
    if steps_m(path_m).sum() < MIN_LAP_M:
        return None
    poses = _poses(path_m)
    lap_m = _best_candidate(path_m, poses)
    if lap_m is None:
        return None
    for _ in range(CENTRING_ROUNDS):
        lap_m = _centred_m(lap_m, poses, weights, path.excess)
    _, nearest, on_lap = _nearest(_poses(lap_m, closed=True), poses)
    lap_m = np.roll(lap_m, -nearest[on_lap.argmax()], axis=0)
    return Lap(lap_m, float(on_lap.mean()), float(on_lap.sum() / len(lap_m)))

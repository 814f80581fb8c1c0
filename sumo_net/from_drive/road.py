"""The road that a recorded drive shows."""

from collections.abc import Sequence

import numpy as np
from pyproj import Geod
from scipy.spatial import cKDTree

from obd_client.errors import InputError
from obd_client.sample import Sample
from sumo_net.from_drive.fixes import Fixes, moving_fixes, positions
from sumo_net.from_drive.heights import lap_heights_m
from sumo_net.from_drive.laps import SEAM_M, find_lap
from sumo_net.from_drive.smoothing import PATH_SPACING_M, Path, smooth_path
from sumo_net.from_drive.sparse import bend_margin, cautious_kmh
from sumo_net.from_line.build import DEFAULT_LIMIT_KMH, EDGE_LENGTH_M, build_road, check_road_options
from sumo_net.polyline import simplify, steps_m
from sumo_net.projection import Projection
from sumo_net.road import MAX_ROUTE_M, Road
from sumo_net.route import Floats, Route
from sumo_net.street_map import StreetMap

# A loop is a lap if it is most of the drive, or was driven about twice.
MOST_OF_DRIVE_SHARE = 0.6
REPEATED_LAPS = 1.8
MAX_ROUNDABOUT_M = 150.0
# A road for the whole drive is the lap only if little is left over: a pit lane, or what poor GPS
# makes of many laps.
NEARLY_ALL_SHARE = 0.9
MANY_LAPS = 3.5
MANY_LAPS_SHARE = 0.7
PIT_LANE_MPS = 22.0  # The usual limit there is 60 or 80 km/h.
SHAPE_TOLERANCE_M = 0.05
CAPPED_EDGE_M, MAX_CAPPED_EDGES = 30.0, 2000  # An edge has one limit, so a cautious road needs short ones.
NEAR_ROAD_M = 100.0
MIN_NEAR_SHARE = 0.05  # A log may hold the journey to the track as well.
MAX_PROBES = 5000


def driven_line(fixes: Fixes, whole_drive: bool = False) -> tuple[Floats, bool]:
    """The lap and True, or the whole path and False, in the fixes' own metres."""
    path = smooth_path(fixes)
    path_m = path.points_m
    # A road for the whole drive keeps near the pit lane as well.
    lap = find_lap(path, np.ones(len(path_m)) if whole_drive else _track_weights(path))
    if lap is None:
        return path_m, False
    if whole_drive:
        is_circuit = lap.share >= (MANY_LAPS_SHARE if lap.times_driven >= MANY_LAPS else NEARLY_ALL_SHARE)
    else:
        is_circuit = lap.share >= MOST_OF_DRIVE_SHARE or (
            lap.times_driven >= REPEATED_LAPS and steps_m(lap.points_m).sum() > MAX_ROUNDABOUT_M
        )
    return (lap.points_m, True) if is_circuit else (path_m, False)


def _track_weights(path: Path) -> Floats:
    """The track is where the car was fast. The drive's ends fade out, or each would leave a kink."""
    from_start_m = PATH_SPACING_M * np.arange(1, len(path.points_m) + 1)
    fading = np.minimum(np.minimum(from_start_m, from_start_m[::-1]) / SEAM_M, 1)
    return np.asarray(np.minimum(path.speeds_mps, PIT_LANE_MPS) ** 2 * fading)


def road_from_drive(
    samples: Sequence[Sample],
    lanes: int = 1,
    limit_kmh: float = DEFAULT_LIMIT_KMH,
    whole_drive: bool = False,
    origin: str = "the log",
    left_hand: bool = False,
    warnings: list[str] | None = None,
) -> Road:
    """The drive's lap, or an open road along it. With `whole_drive`, a lap has to carry nearly all of it.

    `warnings` gains one if the fixes are too sparse for the bends.
    """
    check_road_options(lanes, limit_kmh)
    fixes = moving_fixes(samples, origin)
    _check_length(float(np.ptp(fixes.points_m, axis=0).max()), origin)  # Before the slow smoothing.
    line_m, closed = driven_line(fixes, whole_drive)
    _check_length(float(steps_m(line_m).sum()), origin)
    line_m = simplify(line_m, SHAPE_TOLERANCE_M)
    line = Route(line_m, closed)
    caps_kmh = np.minimum(cautious_kmh(fixes, line.points_m), limit_kmh)
    heights = lap_heights_m(line, fixes.points_m, fixes.altitudes_m) if closed else None
    is_capped = caps_kmh.min() < limit_kmh
    road = build_road(
        line_m,
        fixes.origin_lat_lon,
        closed,
        lanes,
        limit_kmh,
        max(CAPPED_EDGE_M, line.length_m / MAX_CAPPED_EDGES) if is_capped else EDGE_LENGTH_M,
        left_hand=left_hand,
        caps_kmh=lambda along_m: np.interp(along_m, line.along_m, caps_kmh),
        heights_m=heights and (lambda along_m: np.interp(along_m, *heights, period=line.length_m)),
        bend_margin=bend_margin(fixes, line),
    )
    if is_capped and warnings is not None:
        warnings.append(_sparse_warning(road, limit_kmh))
    return road


def _sparse_warning(road: Road, limit_kmh: float) -> str:
    capped = [edge for edge in road.edges if edge.limit_kmh < round(limit_kmh, 1)] or road.edges
    return (
        f"The fixes are too sparse to show the bends on {sum(e.end_m - e.start_m for e in capped):,.0f} m of "
        "this road, so it may bend more sharply than it is drawn. There its speed limit is a cautious one, "
        f"no higher than the speed driven, and down to {min(edge.limit_kmh for edge in capped):.0f} km/h. "
        "Record again with at least one fix a second, or match the log onto a map with --log."
    )


def _check_length(length_m: float, origin: str) -> None:
    if length_m > MAX_ROUTE_M:
        raise InputError(
            f"{origin}: its positions make a road of {length_m / 1000:,.0f} km, over the limit of "
            f"{MAX_ROUTE_M / 1000:,.0f} km. Check the position columns with `hil inspect`, or use one drive."
        )


def check_drive_is_near(
    lines_m: Floats, projection: Projection, samples: Sequence[Sample], origin: str
) -> None:
    """`lines_m` are closely spaced points on the roads."""
    rows = positions(samples, origin)
    rows = rows[np.r_[True, np.diff(rows[:, 1:], axis=0).any(axis=1)]]
    _, lat, lon = rows[:: 1 + len(rows) // MAX_PROBES].T
    points_m = np.column_stack(projection.to_xy(lat, lon))
    gaps_m, _ = cKDTree(lines_m).query(points_m[np.isfinite(points_m).all(axis=1)])
    if (gaps_m < NEAR_ROAD_M).sum() >= MIN_NEAR_SHARE * len(lat):
        return
    projection.check_is_real()
    # Far from its centre a projection distorts, so the distance to report is measured on the globe.
    typical = np.argsort(lat)[len(lat) // 2]
    road_lat, road_lon = projection.to_lat_lon(lines_m[:, 0], lines_m[:, 1])
    log_lat, log_lon = np.full_like(road_lat, lat[typical]), np.full_like(road_lat, lon[typical])
    away_m = Geod(ellps="WGS84").inv(log_lon, log_lat, road_lon, road_lat)[2]
    nearest = away_m.argmin()
    raise InputError(
        f"{origin}: was recorded somewhere else, around {lat[typical]:.4f}, {lon[typical]:.4f}: "
        f"{away_m[nearest] / 1000:,.1f} km away from the road at "
        f"{road_lat[nearest]:.4f}, {road_lon[nearest]:.4f}. "
        "Use a map of that place, or build the road from the log with `hil circuit LOG`."
    )


def check_drive_is_on(street_map: StreetMap, samples: Sequence[Sample], origin: str) -> None:
    """A log without positions passes: it can be driven along any road."""
    if any(sample.position for sample in samples):
        check_drive_is_near(street_map.drivable_points_m(), street_map.projection, samples, origin)

"""Makes a one-way SUMO network from a line."""

from collections.abc import Callable
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH
from sumo_net.files.binaries import netconvert
from sumo_net.files.xml_files import xml_text
from sumo_net.network.graph import BEND_MARGIN
from sumo_net.polyline import distances_along_m, interpolate, steps_m
from sumo_net.projection import Projection
from sumo_net.road import MAX_ROUTE_EDGES, MAX_ROUTE_M, Road, RoadData
from sumo_net.route import Floats

LANE_WIDTH_M = 3.2
MAX_LANES = 8
EDGE_LENGTH_M = 250.0
DEFAULT_LIMIT_KMH = 100.0
MIN_LIMIT_KMH = 5.0
MIN_ROAD_M = 10.0
MIN_CLOSED_EDGES = 3  # With two, netconvert takes the second for the opposite side of the first.
MIN_STEP_M = 0.2  # netconvert merges points that are closer than 0.1 m.
MAX_MITRE = 2.0  # At a sharp corner, outer lanes move out by at most this many times their offset.
ALONG = 4  # The column of an edge's frames that holds the distance along the line.
CAP_PROBES = 11  # On each edge.
ORIGIN = "the generated road"
NETCONVERT_OPTIONS = (
    "--offset.disable-normalization",
    "--no-internal-links",  # Junctions only join two edges, so cars need no lane to cross them.
    "--no-turnarounds",
    "--default.junctions.radius=0",
    "--junctions.corner-detail=0",
    "--junctions.limit-turn-speed=-1",
)


Profile = Callable[[Floats], Floats]  # A value for each distance along the line.


def check_road_options(lanes: int | None, limit_kmh: float | None) -> None:
    if lanes is not None and not 1 <= lanes <= MAX_LANES:
        raise InputError(f"A road cannot have {lanes} lanes. Give 1 to {MAX_LANES}.")
    if limit_kmh is not None and not MIN_LIMIT_KMH <= limit_kmh <= MAX_SPEED_KMH:
        raise InputError(
            f"The speed limit cannot be {limit_kmh:g} km/h. Give {MIN_LIMIT_KMH:g} to {MAX_SPEED_KMH:g}."
        )


def _corners_m(points_m: Floats, closed: bool) -> Floats:
    """The line without points that nearly repeat. A closed one ends on its first point."""
    line_m = np.asarray(points_m, dtype=np.float64)
    if line_m.shape[1:] != (2,) or len(line_m) < 2 + closed or not np.isfinite(line_m).all():
        raise InputError(f"{ORIGIN}: needs at least {2 + closed} points, each a finite x and y.")
    if closed:
        line_m = np.vstack([line_m, line_m[:1]])
    along_m = distances_along_m(line_m)
    if not MIN_ROAD_M <= along_m[-1] <= MAX_ROUTE_M:
        raise InputError(
            f"{ORIGIN}: would be {along_m[-1]:,.0f} m long. "
            f"Give a line between {MIN_ROAD_M:.0f} m and {MAX_ROUTE_M / 1000:,.0f} km."
        )
    _, firsts = np.unique(along_m // MIN_STEP_M, return_index=True)
    firsts = firsts[along_m[firsts] < along_m[-1] - MIN_STEP_M]
    return np.vstack([line_m[firsts], line_m[-1:]])


def _lane_offsets_m(corners_m: Floats, closed: bool) -> Floats:
    """From each corner to the same corner of a lane on the left."""
    forward = np.diff(corners_m, axis=0) / np.maximum(steps_m(corners_m), 1e-9)[:, None]
    left = np.pad(forward[:, ::-1] * (-1, 1), ((1, 1), (0, 0)), mode="wrap" if closed else "edge")
    mean = (left[:-1] + left[1:]) / 2
    squared = np.maximum((mean**2).sum(axis=1, keepdims=True), 1 / MAX_MITRE**2)
    return np.asarray(LANE_WIDTH_M * mean / squared, dtype=np.float64)


def _edge_frames_m(corners_m: Floats, closed: bool, edge_length_m: float, left_hand: bool) -> list[Floats]:
    """The line cut into equal edges. A row holds a point, its offset to the next lane, and its distance."""
    along_m = distances_along_m(corners_m)
    count = max(MIN_CLOSED_EDGES if closed else 1, round(along_m[-1] / edge_length_m))
    if count > MAX_ROUTE_EDGES:
        raise InputError(f"{ORIGIN}: would have over {MAX_ROUTE_EDGES:,} edges. Make them longer.")
    frames_m = np.hstack(
        [corners_m, _lane_offsets_m(corners_m, closed) * (-1 if left_hand else 1), along_m[:, None]]
    )
    joints_m = np.linspace(0, along_m[-1], count + 1)
    ends_m = interpolate(joints_m, along_m, frames_m)
    firsts = along_m.searchsorted(joints_m[:-1] + MIN_STEP_M)
    lasts = along_m.searchsorted(joints_m[1:] - MIN_STEP_M)
    return [
        np.vstack([ends_m[number], frames_m[firsts[number] : lasts[number]], ends_m[number + 1]])
        for number in range(count)
    ]


def _lane_m(frames_m: Floats, lane: float) -> Floats:
    return frames_m[:, :2] + lane * frames_m[:, 2:ALONG]


def _shape(points_m: Floats) -> str:
    """Heights go to the millimetre, because SUMO takes its slope from one point to the next."""
    return " ".join(
        ",".join(f"{value:.{2 + axis // 2}f}" for axis, value in enumerate(point))
        for point in points_m.tolist()
    )


def _plain_network(
    frames_m: list[Floats], closed: bool, lanes: int, limits_kmh: Floats
) -> dict[str, Element]:
    """netconvert's node, edge and connection files."""
    nodes, edges, connections = Element("nodes"), Element("edges"), Element("connections")
    centres_m = [_lane_m(frames, (lanes - 1) / 2) for frames in frames_m]
    places_m = [centre_m[0] for centre_m in centres_m] + ([] if closed else [centres_m[-1][-1]])
    for number, (x, y) in enumerate(places_m):
        SubElement(nodes, "node", id=f"n{number}", x=f"{x:.2f}", y=f"{y:.2f}", type="priority")
    for number, centre_m in enumerate(centres_m):
        after = (number + 1) % len(places_m)
        SubElement(
            edges,
            "edge",
            {"id": f"e{number}", "from": f"n{number}", "to": f"n{after}"},
            numLanes=str(lanes),
            speed=f"{limits_kmh[number] / KMH_PER_MPS:.4f}",
            width=str(LANE_WIDTH_M),
            length=f"{steps_m(_lane_m(frames_m[number], 0)).sum():.2f}",
            spreadType="center",
            shape=_shape(centre_m),
        )
        ends = {"from": f"e{number}", "to": f"e{after}"}
        for lane in range(lanes if after < len(centres_m) else 0):
            SubElement(connections, "connection", ends, fromLane=str(lane), toLane=str(lane))
    return {"node-files": nodes, "edge-files": edges, "connection-files": connections}


def _restore_lane_shapes(network: Element, frames_m: list[Floats], heights_m: Profile | None) -> None:
    """netconvert shortens lanes to make room for a junction, by tens of metres at a sharp corner."""
    for edge in network.iterfind("edge"):
        frames = frames_m[int(edge.attrib["id"].removeprefix("e"))]
        for index, lane in enumerate(edge.iterfind("lane")):
            lane_m = _lane_m(frames, index)
            if heights_m is not None:
                lane_m = np.column_stack([lane_m, heights_m(frames[:, ALONG])])
            lane.set("shape", _shape(lane_m))


def _georeference(network: Element, projection: Projection) -> None:
    for location in network.iter("location"):
        corners_m = np.array(location.attrib["convBoundary"].split(","), dtype=np.float64).reshape(2, 2)
        lat, lon = projection.to_lat_lon(corners_m[:, 0], corners_m[:, 1])
        location.set("origBoundary", f"{lon[0]:.6f},{lat[0]:.6f},{lon[1]:.6f},{lat[1]:.6f}")
        location.set("projParameter", projection.definition)


def build_road(
    points_m: Floats,
    origin_lat_lon: tuple[float, float],
    closed: bool,
    lanes: int = 1,
    limit_kmh: float = DEFAULT_LIMIT_KMH,
    edge_length_m: float = EDGE_LENGTH_M,
    *,
    left_hand: bool = False,
    caps_kmh: Profile | None = None,
    heights_m: Profile | None = None,
    bend_margin: float = 0.0,
) -> Road:
    """`points_m`, in metres east and north of the origin, becomes the centre of the kerbside lane.

    The network's coordinates are those same metres, and its edges are e0, e1 and so on. An edge's limit is
    no higher than any of `caps_kmh` along it. `bend_margin` becomes the network's.
    """
    check_road_options(lanes, limit_kmh)
    if not edge_length_m >= MIN_ROAD_M:
        raise InputError(f"{ORIGIN}: edges cannot be {edge_length_m:g} m long. Give {MIN_ROAD_M:g} or more.")
    projection = Projection.around(*origin_lat_lon)
    frames_m = _edge_frames_m(_corners_m(points_m, closed), closed, edge_length_m, left_hand)
    limits_kmh = np.full(len(frames_m), float(limit_kmh))
    if caps_kmh is not None:
        spans_m = (np.linspace(frames[0, ALONG], frames[-1, ALONG], CAP_PROBES) for frames in frames_m)
        limits_kmh = np.minimum(limits_kmh, [caps_kmh(span_m).min() for span_m in spans_m])
    options = [*NETCONVERT_OPTIONS, f"--lefthand={left_hand}"]
    network = netconvert(_plain_network(frames_m, closed, lanes, limits_kmh), options, ORIGIN)
    _restore_lane_shapes(network, frames_m, heights_m)
    _georeference(network, projection)
    if bend_margin:
        network.set(BEND_MARGIN, f"{bend_margin:g}")
    edge_ids = tuple(f"e{number}" for number in range(len(frames_m)))
    return Road(RoadData(xml_text(network), edge_ids, closed), ORIGIN)

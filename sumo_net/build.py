"""Makes a one-way SUMO network from a line."""

import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH
from sumo_net.binaries import run_tool
from sumo_net.polyline import distances_along_m, interpolate, steps_m
from sumo_net.projection import Projection
from sumo_net.road import MAX_ROUTE_EDGES, MAX_ROUTE_M, Road, RoadData
from sumo_net.route import Floats
from sumo_net.xml_files import read_xml, xml_text

LANE_WIDTH_M = 3.2
MAX_LANES = 8
MIN_LIMIT_KMH = 5.0
MIN_ROAD_M = 10.0
MIN_CLOSED_EDGES = 3  # With two, netconvert takes the second for the opposite side of the first.
MIN_STEP_M = 0.2  # netconvert merges points that are closer than 0.1 m.
MAX_MITRE = 2.0  # At a sharp corner, outer lanes move out by at most this many times their offset.
JOINT_CHORD_M = 12.0  # netconvert judges a junction's angle by the 10 m on each side.
MAX_JOINT_TURN_RAD = 0.25
JOINT_SHIFTS = np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6]) / 20  # In edge lengths.
ORIGIN = "the generated road"
NETCONVERT_OPTIONS = (
    "--offset.disable-normalization",
    "--no-internal-links",  # Junctions only join two edges, so cars need no lane to cross them.
    "--no-turnarounds",
    "--default.junctions.radius=0",
    "--junctions.corner-detail=0",
    "--junctions.limit-turn-speed=-1",
)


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
    """From each corner to the same corner of the next lane on the left."""
    forward = np.diff(corners_m, axis=0) / np.maximum(steps_m(corners_m), 1e-9)[:, None]
    left = np.pad(forward[:, ::-1] * (-1, 1), ((1, 1), (0, 0)), mode="wrap" if closed else "edge")
    mean = (left[:-1] + left[1:]) / 2
    squared = np.maximum((mean**2).sum(axis=1, keepdims=True), 1 / MAX_MITRE**2)
    return np.asarray(LANE_WIDTH_M * mean / squared, dtype=np.float64)


def _joints_m(corners_m: Floats, along_m: Floats, count: int) -> Floats:
    """Where edges meet: evenly spaced, but moved off sharp bends, which netconvert would cut."""
    even_m = np.linspace(0, along_m[-1], count + 1)
    places_m = even_m[1:-1, None] + JOINT_SHIFTS * even_m[1]
    behind, here, ahead = (
        interpolate(places_m.ravel() + shift_m, along_m, corners_m) @ np.array([1, 1j])
        for shift_m in (-JOINT_CHORD_M, 0, JOINT_CHORD_M)
    )
    turns_rad = np.abs(np.angle((ahead - here) * np.conj(here - behind))).reshape(places_m.shape)
    best = np.maximum(turns_rad, MAX_JOINT_TURN_RAD).argmin(axis=1)
    return np.concatenate([[0.0], places_m[np.arange(count - 1), best], along_m[-1:]])


def _shape(points_m: Floats) -> str:
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points_m.tolist())


def _plain_network(
    corners_m: Floats, closed: bool, lanes: int, limit_kmh: float, edge_length_m: float
) -> dict[str, Element]:
    """netconvert's node, edge and connection files."""
    along_m = distances_along_m(corners_m)
    count = max(MIN_CLOSED_EDGES if closed else 1, round(along_m[-1] / edge_length_m))
    if count > MAX_ROUTE_EDGES:
        raise InputError(f"{ORIGIN}: would have over {MAX_ROUTE_EDGES:,} edges. Make them longer.")
    joints_m = _joints_m(corners_m, along_m, count)
    frames = np.hstack([corners_m, _lane_offsets_m(corners_m, closed)])
    joint_frames = interpolate(joints_m, along_m, frames)
    nodes, edges, connections = Element("nodes"), Element("edges"), Element("connections")
    node_count = count if closed else count + 1
    middle = (lanes - 1) / 2
    for number, frame in enumerate(joint_frames[:node_count]):
        x, y = frame[:2] + middle * frame[2:]
        SubElement(nodes, "node", id=f"n{number}", x=f"{x:.2f}", y=f"{y:.2f}", type="priority")
    firsts = along_m.searchsorted(joints_m[:-1] + MIN_STEP_M)
    lasts = along_m.searchsorted(joints_m[1:] - MIN_STEP_M)
    for number in range(count):
        part = np.vstack(
            [joint_frames[number], frames[firsts[number] : lasts[number]], joint_frames[number + 1]]
        )
        edge = SubElement(
            edges,
            "edge",
            {"id": f"e{number}", "from": f"n{number}", "to": f"n{(number + 1) % node_count}"},
            numLanes=str(lanes),
            speed=f"{limit_kmh / KMH_PER_MPS:.4f}",
            width=str(LANE_WIDTH_M),
            length=f"{joints_m[number + 1] - joints_m[number]:.2f}",
            spreadType="center",
            shape=_shape(part[:, :2] + middle * part[:, 2:]),
        )
        ends = {"from": f"e{number}", "to": f"e{(number + 1) % count}"}
        for lane in range(lanes):
            if lanes > 1:
                SubElement(edge, "lane", index=str(lane), shape=_shape(part[:, :2] + lane * part[:, 2:]))
            if closed or number < count - 1:
                SubElement(connections, "connection", ends, fromLane=str(lane), toLane=str(lane))
    return {"node": nodes, "edge": edges, "connection": connections}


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
    limit_kmh: float = 100,
    edge_length_m: float = 250,
) -> Road:
    """`points_m`, in metres east and north of the origin, becomes the centre of the rightmost lane.

    The network's coordinates are those same metres, and its edges are e0, e1 and so on.
    """
    check_road_options(lanes, limit_kmh)
    if not edge_length_m >= MIN_ROAD_M:
        raise InputError(f"{ORIGIN}: edges cannot be {edge_length_m:g} m long. Give {MIN_ROAD_M:g} or more.")
    projection = Projection.around(*origin_lat_lon)
    plain = _plain_network(_corners_m(points_m, closed), closed, lanes, limit_kmh, edge_length_m)
    with tempfile.TemporaryDirectory(prefix="sumo-hil-") as name:
        folder = Path(name)
        for kind, root in plain.items():
            (folder / f"{kind}.xml").write_text(xml_text(root), encoding="utf-8")
        inputs = [f"--{kind}-files={kind}.xml" for kind in plain]
        run_tool("netconvert", [*inputs, *NETCONVERT_OPTIONS, "--output-file=net.xml"], folder, ORIGIN)
        network = read_xml(folder / "net.xml")
    _georeference(network, projection)
    edge_ids = tuple(edge.attrib["id"] for edge in plain["edge"])
    return Road(RoadData(xml_text(network), edge_ids, closed), ORIGIN)

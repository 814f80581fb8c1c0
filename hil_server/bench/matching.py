"""What it costs to match a fix to the streets, in a small town and in a large one."""

import time
from itertools import pairwise, product
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hil_server.settings import Scenario
from hil_server.tracking.course import Fix
from hil_server.tracking.estimate import Estimate
from hil_server.tracking.streets.course import StreetCourse
from sumo_net.files.binaries import netconvert
from sumo_net.files.xml_files import xml_text
from sumo_net.from_map.tour import random_tour
from sumo_net.projection import Projection
from sumo_net.route import Route
from sumo_net.street_map import RoadData, StreetMap

ORIGIN = "the grid town"
BLOCK_M = 100.0
SMALL_SIDE, LARGE_SIDE = 6, 40  # Junctions.
SPEED_MPS, ERROR_M = 10.0, 4.0


def grid_town(side: int, lanes: int = 2) -> StreetMap:
    """Two-way streets and no traffic. Junction `i.j` lies i blocks east and j blocks north of the origin."""
    nodes, edges = Element("nodes"), Element("edges")
    for i, j in product(range(side), repeat=2):
        SubElement(nodes, "node", id=f"{i}.{j}", x=str(i * BLOCK_M), y=str(j * BLOCK_M))
    for row, (a, b) in product(range(side), pairwise(range(side))):
        for ends in ((f"{a}.{row}", f"{b}.{row}"), (f"{row}.{a}", f"{row}.{b}")):
            for start, end in (ends, ends[::-1]):
                SubElement(edges, "edge", {"from": start}, to=end, id=f"{start}-{end}", numLanes=str(lanes))
    network = netconvert(
        {"node-files": nodes, "edge-files": edges}, ["--offset.disable-normalization"], ORIGIN
    )
    for location in network.iter("location"):
        location.set("projParameter", Projection.around(48.0, 11.0).definition)
    return StreetMap(RoadData(xml_text(network)), ORIGIN)


def _times_ms(town: StreetMap, drive: Route, fixes: int) -> list[float]:
    course, random = StreetCourse(town, Scenario()), np.random.default_rng(1)
    estimate, times_ms = Estimate(0.0, 0.0, ERROR_M**2), []
    for t_s in range(fixes):
        x_m, y_m, heading_deg = drive.pose(SPEED_MPS * t_s)
        east_m, north_m = random.normal(0, ERROR_M, 2).tolist()
        fix = Fix(t_s, x_m + east_m, y_m + north_m, ERROR_M, heading_deg, SPEED_MPS, SPEED_MPS * t_s)
        estimate = estimate.moved(t_s, SPEED_MPS, 0.0, 1.0)
        started_s = time.perf_counter()
        estimate = course.locate(fix, estimate, searching=False) or estimate
        course.place(estimate.along_m)
        times_ms.append(1000 * (time.perf_counter() - started_s))
    return times_ms


def measure_matching(fixes: int = 2000, large_side: int = LARGE_SIDE) -> tuple[dict[str, object], str]:
    """The same drive in both towns, a fix a second. The time includes finding the avatar's route ahead."""
    small = grid_town(SMALL_SIDE)
    drive = random_tour(small, seed=1).route
    result: dict[str, object] = {}
    lines = []
    for size, town in (("small", small), ("large", grid_town(large_side))):
        times_ms, lanes = _times_ms(town, drive, fixes), len(town.network.lanes)
        mean_ms, p99_ms = float(np.mean(times_ms)), float(np.percentile(times_ms, 99))
        result |= {f"{size}_lanes": lanes, f"{size}_match_ms": mean_ms, f"{size}_match_p99_ms": p99_ms}
        lines.append(f"Matching among {lanes:,} lanes: {mean_ms:.2f} ms a fix, {p99_ms:.2f} ms at p99")
    return result, "\n".join(lines)

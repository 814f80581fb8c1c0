"""Made-up roads for the tests of what a driver is shown."""

from functools import cache
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from sumo_net.files.binaries import netconvert
from sumo_net.files.traffic import TrafficData
from sumo_net.from_line.build import build_road
from sumo_net.projection import Projection
from sumo_net.street_map import RoadData, StreetMap

RADIUS_M = 30


@cache
def stadium(limit_kmh=100):
    """Straights of 600 m, from the start, joined by hairpins."""
    turn = np.linspace(-np.pi / 2, np.pi / 2, 40)
    bend = np.column_stack([600 + RADIUS_M * np.cos(turn), RADIUS_M + RADIUS_M * np.sin(turn)])
    return build_road(
        np.vstack([[0, 0], bend, ([600, 2 * RADIUS_M] - bend)[:-1]]), (50, 8), True, 1, limit_kmh
    )


@cache
def runway(length_m=600):
    return build_road(np.array([[0.0, 0], [length_m, 0]]), (50, 8), False)


@cache
def crossing(rule="priority", arms="wesn", major="sn", limit_kmh=50, routes=""):
    """Two-way arms of 300 m from a centre `c`. Edges are named by their ends, such as `wc`."""
    nodes, edges = Element("nodes"), Element("edges")
    SubElement(nodes, "node", id="c", x="0", y="0", type=rule)
    for arm in arms:
        x_m, y_m = {"w": (-300, 0), "e": (300, 0), "s": (0, -300), "n": (0, 300)}[arm]
        SubElement(nodes, "node", id=arm, x=str(x_m), y=str(y_m))
        for ends in (arm + "c", "c" + arm):
            keys = {"id": ends, "from": ends[0], "to": ends[1], "priority": str(1 + (arm in major))}
            SubElement(edges, "edge", keys, speed=f"{limit_kmh / 3.6:.2f}")
    network = netconvert({"node-files": nodes, "edge-files": edges}, [], "crossing")
    network.find("location").set("projParameter", Projection.around(50, 8).definition)
    town = StreetMap(RoadData(tostring(network, encoding="unicode")))
    return town.with_traffic(TrafficData(routes_xml=(f"<routes>{routes}</routes>",)))

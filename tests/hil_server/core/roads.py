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
    return _town(nodes, edges).with_traffic(TrafficData(routes_xml=(f"<routes>{routes}</routes>",)))


@cache
def roundabout(radius_m=16):
    """Arms of 300 m, such as `w_in` and `e_out`. The ring's edges are `ws`, `se`, `en` and `nw`."""
    nodes, edges = Element("nodes"), Element("edges")
    for number, (arm, after) in enumerate(zip("enws", "nwse", strict=True)):
        arc = radius_m * 1j**number * np.exp(1j * np.linspace(0, np.pi / 2, 10))
        for node, place in ((arm, arc[0]), (f"{arm}_far", 300 * 1j**number)):
            SubElement(nodes, "node", id=node, x=f"{place.real:.2f}", y=f"{place.imag:.2f}")
        shape = " ".join(f"{point.real:.2f},{point.imag:.2f}" for point in arc)
        SubElement(edges, "edge", {"id": arm + after, "from": arm, "to": after, "shape": shape})
        SubElement(edges, "edge", {"id": f"{arm}_in", "from": f"{arm}_far", "to": arm})
        SubElement(edges, "edge", {"id": f"{arm}_out", "from": arm, "to": f"{arm}_far"})
    SubElement(edges, "roundabout", nodes="e n w s", edges="en nw ws se")
    return _town(nodes, edges)


def _town(nodes, edges):
    network = netconvert({"node-files": nodes, "edge-files": edges}, [], "town")
    network.find("location").set("projParameter", Projection.around(50, 8).definition)
    return StreetMap(RoadData(tostring(network, encoding="unicode")))

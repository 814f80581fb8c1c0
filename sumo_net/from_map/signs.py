"""OpenStreetMap's stop and give-way signs and priority roads, which netconvert does not read.

A sign is a node on a road, some metres before the junction that it guards. It is followed along the road to
that junction, and its approach is made the minor one there. A sign with no junction in reach, as at a narrow
bridge, acts where it stands.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from sumo_net.files.allowed import OSM_TAGS
from sumo_net.files.binaries import netconvert
from sumo_net.network.graph import Network

SIGN_REACH_M = 50.0
JOINED_WITHIN_M = 40.0  # netconvert joins the nodes of a large junction into one, at their middle.
M_PER_DEGREE = 111_200.0
NOT_ROADS = ("footway", "path", "cycleway", "pedestrian", "steps", "bridleway", "corridor", "platform")
STATES = {"stop": "s", "give_way": "m", "mini_roundabout": "m"}  # SUMO's, of a link.
UNSIGNALLED = ("priority", "right_before_left", "left_before_right", "zipper", "unregulated")  # Junctions.
PRIORITY_ROAD_BONUS = 20  # Above the rank of any class of road.


class Step(NamedTuple):
    """From a node to the next, along or against a way."""

    start: str
    end: str
    way: str
    forward: bool

    @property
    def edge(self) -> str:
        """netconvert's id, without the number of its part."""
        return self.way if self.forward else f"-{self.way}"


class Approach(NamedTuple):
    edges: frozenset[str]  # From the sign up to `node`.
    node: str
    state: str
    minor_only: bool = False  # The sign is for whichever roads are the minor ones.


def _tags(element: Element) -> dict[str, str]:
    return {tag.get("k", ""): tag.get("v", "") for tag in element.iterfind("tag")}


class Signs:
    """Make it before the conversion, as it has the roads cut at lone signs. Then `apply` it."""

    def __init__(self, osm: Element) -> None:
        self._nodes = {node.get("id", ""): node for node in osm.iterfind("node[@lat][@lon]")}
        self._leaving: dict[str, list[Step]] = defaultdict(list)
        self._priority_ways: set[str] = set()  # As the edges of both directions are named.
        for way in osm.iterfind("way[@id]"):
            name, tags = way.attrib["id"], _tags(way)
            if tags.get("highway", NOT_ROADS[0]) in NOT_ROADS:
                continue
            if tags.get("priority_road") in ("designated", "yes_unposted", "yes"):
                self._priority_ways |= {name, f"-{name}"}
            nodes = [ref for nd in way.iterfind("nd") if (ref := nd.get("ref", "")) in self._nodes]
            for one, other in pairwise(nodes):
                self._leaving[one].append(Step(one, other, name, True))
                self._leaving[other].append(Step(other, one, name, False))
        self._one_way = {
            way.get("id", ""): tags["oneway"] != "-1"
            for way in osm.iterfind("way")
            if (tags := _tags(way)).get("oneway") in ("yes", "true", "1", "-1")
        }
        marked = {name: _tags(node) for name, node in self._nodes.items() if name in self._leaving}
        self._signals = {name for name, tags in marked.items() if tags.get("highway") == "traffic_signals"}
        self._approaches = [
            approach
            for name, tags in marked.items()
            if tags.get("highway") in STATES
            for approach in self._guarded_by(name, tags)
        ]
        self._cut_at(osm, {a.node for a in self._approaches if not self._is_junction(a.node)})

    def _lat_lon(self, node: str) -> tuple[float, float]:
        try:
            return float(self._nodes[node].attrib["lat"]), float(self._nodes[node].attrib["lon"])
        except ValueError:  # netconvert will name it.
            return math.nan, math.nan

    def _length_m(self, step: Step) -> float:
        (lat, lon), (to_lat, to_lon) = self._lat_lon(step.start), self._lat_lon(step.end)
        shrinking = math.cos(math.radians(lat)) if math.isfinite(lat) else 1.0
        return M_PER_DEGREE * math.hypot(to_lat - lat, (to_lon - lon) * shrinking)

    def _is_junction(self, node: str) -> bool:
        return len(self._leaving[node]) > 2

    def _arriving(self, node: str) -> list[Step]:
        steps = (Step(out.end, node, out.way, not out.forward) for out in self._leaving[node])
        return [step for step in steps if self._one_way.get(step.way, step.forward) == step.forward]

    def _onward(self, step: Step) -> tuple[float, list[Step]]:
        """The distance from the step's end to the next junction, infinite out of reach, and the way there."""
        steps, distance_m = [step], 0.0
        while not self._is_junction(steps[-1].end):
            onward = [out for out in self._leaving[steps[-1].end] if out.end != steps[-1].start]
            if not onward or onward[0] in steps:
                return math.inf, [step]
            steps.append(onward[0])
            distance_m += self._length_m(onward[0])
            if not distance_m <= SIGN_REACH_M:
                return math.inf, [step]
        return distance_m, steps

    def _guarded_by(self, node: str, tags: Mapping[str, str]) -> Iterator[Approach]:
        kind, arriving = tags["highway"], self._arriving(node)
        direction = tags.get("direction", tags.get(f"{kind}:direction", tags.get("traffic_sign:direction")))
        if self._is_junction(node):
            minor_only = kind == "give_way" or tags.get("stop") == "minor"
            yield from (Approach(frozenset({s.edge}), node, STATES[kind], minor_only) for s in arriving)
            return
        if direction in ("forward", "backward"):
            arriving = [step for step in arriving if step.forward == (direction == "forward")] or arriving
        ways = [self._onward(step) for step in arriving]
        nearest_m = min((distance_m for distance_m, _ in ways), default=0)
        for distance_m, steps in ways:
            if distance_m == nearest_m or direction == "both":
                yield Approach(frozenset(step.edge for step in steps), steps[-1].end, STATES[kind])

    def _cut_at(self, osm: Element, nodes: set[str]) -> None:
        """netconvert cuts a road where another way joins it, even a footway that it then removes."""
        numbers = [int(text) for element in osm if (text := element.get("id", "")).isdecimal()]
        for number, node in enumerate(sorted(nodes), start=max(numbers, default=0) + 1):
            lat, lon = self._lat_lon(node)
            SubElement(osm, "node", id=str(number), lat=f"{lat + 1e-4:.7f}", lon=f"{lon + 1e-4:.7f}")
            footway = SubElement(osm, "way", id=str(number))
            footway.extend(Element("nd", ref=ref) for ref in (node, str(number)))
            SubElement(footway, "tag", k="highway", v="footway")
        osm[:] = sorted(osm, key=lambda element: OSM_TAGS.index(element.tag))

    def _signed_edges(self, root: Element, network: Network) -> dict[str, Approach]:
        """The edges that end at a sign's junction, unless a signal rules there."""
        junctions = {junction.get("id"): junction for junction in root.iterfind("junction")}
        parts, signed = defaultdict(list), dict[str, Approach]()
        for edge in network.edges.values():
            parts[edge.id.partition("#")[0]].append(edge)
        for approach in sorted(self._approaches, key=lambda approach: approach.state):  # Stop signs last.
            place_m = network.projection.to_xy(*self._lat_lon(approach.node))
            ends = (
                (math.dist(place_m, [float(junctions[edge.to_node].attrib[axis]) for axis in "xy"]), edge.id)
                for name in approach.edges
                for edge in parts[name]
            )
            gap_m, name = min(ends, default=(math.inf, ""))
            if gap_m <= JOINED_WITHIN_M and junctions[network.edges[name].to_node].get("type") in UNSIGNALLED:
                signed[name] = approach
        return signed

    def _ranks(self, root: Element, signed: Mapping[str, Approach]) -> dict[str, int]:
        """The edges whose priority changes."""
        ranks = {
            edge.attrib["id"]: int(edge.attrib["priority"]) + PRIORITY_ROAD_BONUS
            for edge in root.iterfind("edge[@priority]")
            if edge.attrib["id"].partition("#")[0] in self._priority_ways
        }
        return ranks | {name: 0 for name, approach in signed.items() if not approach.minor_only}

    def _junction_type(self, approaches: list[Approach | None]) -> str:
        stops = [approach for approach in approaches if approach and approach.state == "s"]
        for_all = sum(self._is_junction(stop.node) and not stop.minor_only for stop in stops) == len(
            approaches
        )
        return "priority" if not stops else "allway_stop" if for_all else "priority_stop"

    def _patches(self, root: Element, network: Network, signed: Mapping[str, Approach]) -> dict[str, Element]:
        nodes, edges, ranks = Element("nodes"), Element("edges"), self._ranks(root, signed)
        edges.extend(Element("edge", id=name, priority=str(rank)) for name, rank in ranks.items())
        arriving: dict[str, list[str]] = defaultdict(list)
        for edge in network.edges.values():
            if edge.car_lanes or edge.id in signed:
                arriving[edge.to_node].append(edge.id)
        for junction in root.iterfind("junction"):
            names = arriving[junction.attrib["id"]]
            approaches, ranked = [signed.get(name) for name in names], any(name in ranks for name in names)
            if junction.get("type") in UNSIGNALLED and (ranked or any(approaches)):
                kind, rule = self._junction_type(approaches), "edgePriority" if ranked else "default"
                SubElement(nodes, "node", id=junction.attrib["id"], type=kind, rightOfWay=rule)
        return {"node-files": nodes, "edge-files": edges}

    def apply(self, root: Element, origin: str) -> Element:
        """The network with these priorities."""
        if self._approaches or self._priority_ways:
            network = Network(root, origin)
            signed = self._signed_edges(root, network)
            patches = self._patches(root, network, signed)
            root = netconvert({"sumo-net-file": root, **patches}, ["--offset.disable-normalization"], origin)
            _set_states(root, signed)
        _mark_lone_signals(root, self._signals)
        return root


def _set_states(root: Element, signed: Mapping[str, Approach]) -> None:
    """SUMO gives all minor roads of a junction one sign, and none to a road that crosses no other."""
    for connection in root.iterfind("connection"):
        approach, state = signed.get(connection.get("from", "")), connection.get("state")
        if approach and state != "w" and not approach.minor_only:
            connection.set("state", approach.state)


def _mark_lone_signals(root: Element, nodes: set[str]) -> None:
    """A signal away from a junction, as at a crossing, is not simulated. It stays as one that is off."""
    before = {edge.get("id") for edge in root.iterfind("edge") if edge.get("to") in nodes}
    for connection in root.iterfind("connection[@state='M']"):
        if connection.get("from") in before:
            connection.set("state", "O")

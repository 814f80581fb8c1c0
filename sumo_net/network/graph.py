"""The edges, lanes and connections of a SUMO network.

They are read from the tree that was already parsed to make it harmless: sumolib would parse it again.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from xml.etree.ElementTree import Element

import numpy as np

from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS
from sumo_net.projection import NO_PROJECTION, Projection
from sumo_net.route import Floats

MAX_COORDINATE_M = 1e8  # Beyond any projection of the Earth.
MAX_INTERNAL_LANES = 8  # In a row, within one junction. netconvert makes at most two.
DEFAULT_WIDTH_M = 3.2
STEEPEST_GRADE = 0.35  # About that of the steepest public streets. More is a fault in the heights.
BEND_MARGIN, MAX_BEND_MARGIN = "bendMargin", 0.5  # Our own attribute of <net>, which SUMO passes over.
CAR_CLASSES = frozenset({"passenger"})
# A lane for any of these is a roadway, which a car could drive on. Footways and rails are not.
ROAD_CLASSES = CAR_CLASSES | {
    *("vip", "private", "authority", "army", "emergency", "hov", "taxi", "evehicle"),
    *("bus", "coach", "delivery", "truck", "trailer", "motorcycle", "custom1", "custom2"),
}


@dataclass(frozen=True)
class Lane:
    id: str
    index: int
    length_m: float
    limit_kmh: float
    shape_m: Floats
    open_to_cars: bool
    is_roadway: bool
    width_m: float
    edge_id: str
    function: str  # "normal"; inside a junction "internal", "crossing" or "walkingarea".
    allow: str  # SUMO's two lists of vehicle classes.
    disallow: str
    heights_m: Floats | None = None  # Of the shape's points, if the network has any.

    @property
    def grade(self) -> float:
        """The mean rise over run. 0 without heights, or where they are no road's."""
        if self.heights_m is None:
            return 0.0
        grade = float(self.heights_m[-1] - self.heights_m[0]) / max(self.length_m, 1e-9)
        return grade if abs(grade) <= STEEPEST_GRADE else 0.0

    def allows(self, vehicle_class: str) -> bool:
        return _permits(self.allow, self.disallow, frozenset({vehicle_class}))


@dataclass(frozen=True)
class Edge:
    id: str
    from_node: str
    to_node: str
    type: str
    name: str
    lanes: tuple[Lane, ...]

    @cached_property
    def car_lanes(self) -> tuple[Lane, ...]:
        return tuple(lane for lane in self.lanes if lane.open_to_cars)

    @property
    def length_m(self) -> float:
        return self.lanes[0].length_m

    @property
    def centre_m(self) -> Floats:
        """The shape of the middle lane."""
        lanes = self.car_lanes or self.lanes
        return lanes[(len(lanes) - 1) // 2].shape_m


@dataclass(frozen=True)
class Link:
    """A way through a junction, from one lane to another."""

    from_lane: Lane
    to_lane: Lane
    internal_lanes: tuple[Lane, ...]
    direction: str  # SUMO's: s straight, l left, r right, t around; L and R bear left and right.
    signal: str | None  # The traffic light, and this link's place in that light's state.
    signal_index: int | None
    # SUMO's right of way: M major, m minor, s stop, w all-way stop, = equal, Z zip, o and O at a signal.
    state: str = "M"

    @property
    def joint(self) -> tuple[str, str]:
        """The ids of the two edges."""
        return self.from_lane.edge_id, self.to_lane.edge_id

    @property
    def turns_around(self) -> bool:
        return self.direction in ("t", "T")

    @property
    def length_m(self) -> float:
        return sum(lane.length_m for lane in self.internal_lanes)

    @property
    def lanes(self) -> tuple[Lane, ...]:
        return (self.from_lane, *self.internal_lanes, self.to_lane)

    @property
    def open_to_cars(self) -> bool:
        return all(lane.open_to_cars for lane in self.lanes)


@lru_cache(maxsize=1024)  # A town has a few dozen different lists.
def _permits(allow: str, disallow: str, classes: frozenset[str]) -> bool:
    if allowed := allow.split():
        return "all" in allowed or not classes.isdisjoint(allowed)
    forbidden = disallow.split()
    return "all" not in forbidden and not classes.issubset(forbidden)


def allows_any(element: Element, classes: frozenset[str]) -> bool:
    return _permits(element.get("allow", ""), element.get("disallow", ""), classes)


def _points_m(text: str) -> Floats:
    points_m = np.array([point.split(",")[:2] for point in text.split()], dtype=np.float64)
    if points_m.shape[1:] != (2,) or not np.abs(points_m).max() < MAX_COORDINATE_M:
        raise ValueError(f"{text[:40]!r} is not a list of x,y")
    return points_m


def _heights_m(text: str) -> Floats | None:
    """SUMO leaves out a height of 0."""
    points = text.split()
    if text.count(",") == len(points):
        return None
    heights_m = np.array([[*point.split(","), "0"][2] for point in points], dtype=np.float64)
    if not np.abs(heights_m).max() < MAX_COORDINATE_M:
        raise ValueError(f"{text[:40]!r} is not a list of x,y,z")
    return heights_m


def _positive(element: Element, name: str) -> float:
    value = float(element.attrib[name])
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} is {value}")
    return value


def _lane(element: Element, index: int, edge: Element) -> Lane:
    return Lane(
        element.attrib["id"],
        index,
        _positive(element, "length"),
        _positive(element, "speed") * KMH_PER_MPS,
        _points_m(element.attrib["shape"]),
        allows_any(element, CAR_CLASSES),
        allows_any(element, ROAD_CLASSES),
        _positive(element, "width") if "width" in element.attrib else DEFAULT_WIDTH_M,
        edge.attrib["id"],
        edge.get("function", "normal"),
        element.get("allow", ""),
        element.get("disallow", ""),
        _heights_m(element.attrib["shape"]),
    )


class Network:
    """`edges` leaves out what lies inside junctions, and `lanes` does not.

    `links[a][b]` lists the ways from edge a to edge b. `bend_margin` is the share by which a bend's speed is
    lowered, because the shape is known only roughly.
    """

    def __init__(self, root: Element, origin: str) -> None:
        self.origin = origin
        self.projection = self._read_projection(root)
        self.edges: dict[str, Edge] = {}
        self.links: dict[str, dict[str, list[Link]]] = defaultdict(dict)
        self.lanes: dict[str, Lane] = {}
        for element in root.iterfind("edge"):
            self._add_edge(element)
        connections = root.findall("connection")
        self._next_internal = {
            f"{element.get('from')}_{element.get('fromLane')}": element.get("via")
            for element in connections
            if element.get("from") not in self.edges
        }
        for element in connections:
            if element.get("from") in self.edges and element.get("to") in self.edges:
                self._add_link(element)
        self.left_hand = root.get("lefthand", "").lower() in ("true", "1")
        self.bend_margin = self._read_bend_margin(root)
        self.roundabout_edges = frozenset(
            name for element in root.iterfind("roundabout") for name in element.get("edges", "").split()
        )
        self._outlines = [element.get("shape", "") for element in root.iterfind("junction")]

    @cached_property
    def signal_links(self) -> dict[str, list[Link]]:
        """For each traffic light, the links between edges that it controls."""
        controlled = defaultdict(list)
        for onward in self.links.values():
            for link in chain.from_iterable(onward.values()):
                if link.signal is not None:
                    controlled[link.signal].append(link)
        return dict(controlled)

    def junction_outlines_m(self) -> list[Floats]:
        try:
            return [_points_m(shape) for shape in self._outlines if shape.count(" ") >= 2]
        except ValueError as error:
            raise self._damaged("the shape of a <junction>", error) from error

    def car_links(self, from_edge: str, to_edge: str) -> list[Link]:
        return [link for link in self.links[from_edge].get(to_edge, ()) if link.open_to_cars]

    def roadway_links(self, from_edge: str, to_edge: str) -> list[Link]:
        links = self.links[from_edge].get(to_edge, ())
        return [link for link in links if all(lane.is_roadway for lane in link.lanes)]

    def is_loop(self, edge_ids: Sequence[str]) -> bool:
        """Whether the last edge leads to the first. Up one street and down again does not count."""
        links = self.links[edge_ids[-1]].get(edge_ids[0], []) if edge_ids else []
        return any(not link.turns_around or len(edge_ids) > 2 for link in links)

    def _damaged(self, place: str, error: Exception) -> InputError:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        return InputError(f"{self.origin}: {place}: {cause}. Build the network again with netconvert.")

    def _read_projection(self, root: Element) -> Projection:
        location = root.find("location")
        values = {} if location is None else location.attrib
        definition = values.get("projParameter", NO_PROJECTION)
        # A stand-in starts from the map's own corner, however large its coordinates are.
        key = "convBoundary" if definition == NO_PROJECTION else "netOffset"
        try:
            x, y = _points_m(values.get(key, "0,0"))[0]
        except ValueError as error:
            raise self._damaged(f"{key} of <location>", error) from error
        return Projection(definition, (float(x), float(y)), self.origin)

    def _read_bend_margin(self, root: Element) -> float:
        text = root.get(BEND_MARGIN, "0")
        with suppress(ValueError):
            if 0 <= float(text) <= MAX_BEND_MARGIN:
                return float(text)
        raise InputError(
            f"{self.origin}: {BEND_MARGIN} of <net> is {text[:40]!r}. Give 0 to {MAX_BEND_MARGIN}."
        )

    def _add_edge(self, element: Element) -> None:
        try:
            lanes = tuple(_lane(lane, index, element) for index, lane in enumerate(element.iterfind("lane")))
            if not lanes:
                raise ValueError("it has no lane")
            self.lanes.update((lane.id, lane) for lane in lanes)
            if element.get("function", "normal") == "normal":
                values = element.attrib
                kind, name = values.get("type", ""), values.get("name", "")
                edge = Edge(values["id"], values["from"], values["to"], kind, name, lanes)
                self.edges[edge.id] = edge
        except (KeyError, ValueError) as error:
            raise self._damaged(f"edge {element.get('id')!r}", error) from error

    def _add_link(self, element: Element) -> None:
        source, target = self.edges[element.attrib["from"]], self.edges[element.attrib["to"]]
        try:
            internal: list[Lane] = []
            via = element.get("via")
            while via and len(internal) < MAX_INTERNAL_LANES:
                internal.append(self.lanes[via])
                via = self._next_internal.get(via)
            from_lane = source.lanes[int(element.attrib["fromLane"])]
            to_lane = target.lanes[int(element.attrib["toLane"])]
            signal_index = int(element.get("linkIndex", -1)) if element.get("tl") else -1
        except (LookupError, ValueError) as error:
            raise self._damaged(f"connection from {source.id!r} to {target.id!r}", error) from error
        signal, index = (element.get("tl"), signal_index) if signal_index >= 0 else (None, None)
        direction, state = element.get("dir", "s"), element.get("state", "M")
        link = Link(from_lane, to_lane, tuple(internal), direction, signal, index, state)
        self.links[source.id].setdefault(target.id, []).append(link)

"""Random circuits, open roads and towns, and the speed that is truly safe at each place in them.

Nothing here uses the product's speed rule. A circuit's bends are arcs of known radius.
"""

import math
import random
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product
from xml.etree import ElementTree

import numpy as np

from obd_client.sample import Sample
from sumo_net.files.binaries import netconvert
from sumo_net.from_drive.road import road_from_drive
from sumo_net.from_line.build import build_road
from sumo_net.from_map.tour import random_tour
from sumo_net.projection import Projection
from sumo_net.road import Road, RoadData
from sumo_net.street_map import StreetMap

LATERAL_MPS2, BRAKING_MPS2 = 3.0, 1.5  # The scenario's defaults.
CELL_M = 0.5
GIVE_WAY_KMH, WAITING_M = 25.0, 40.0


@dataclass
class World:
    """A closed way, with a row for every `CELL_M`."""

    map: StreetMap
    points_m: np.ndarray
    projection: Projection  # Of the points.
    safe_mps: np.ndarray  # From which gentle braking meets every limit, bend, stop and give-way ahead.
    foreseeable_mps: np.ndarray  # The same, as far as the next turn that the driver is free not to take.
    turning: np.ndarray  # Within such a turn.
    waiting: np.ndarray  # Just before and within a junction at which the car may have to wait.
    length_m: float = math.inf  # Where an open road ends.

    def cell(self, along_m):
        return math.floor(along_m / CELL_M) % len(self.points_m)

    def distance_m(self, x_m, y_m):
        return np.hypot(*(self.points_m - (x_m, y_m)).T).min()

    def pose(self, along_m, left_m=0.0):
        (x_m, y_m), (to_x, to_y) = (
            self.points_m[self.cell(along_m)],
            self.points_m[self.cell(along_m + CELL_M)],
        )
        heading, share = math.atan2(to_x - x_m, to_y - y_m), along_m / CELL_M % 1
        x_m, y_m = x_m + share * (to_x - x_m), y_m + share * (to_y - y_m)
        return x_m - left_m * math.cos(heading), y_m + left_m * math.sin(heading), math.degrees(heading) % 360


def _braking_for(caps_mps, unknown):
    speeds_mps, ahead_mps = caps_mps.tolist(), math.inf
    for cell in [*reversed(range(len(speeds_mps)))] * 2:
        braked_mps = math.sqrt(ahead_mps**2 + 2 * BRAKING_MPS2 * CELL_M)
        ahead_mps = speeds_mps[cell] = math.inf if unknown[cell] else min(speeds_mps[cell], braked_mps)
    return np.array(speeds_mps)


def _world(street_map, points_m, radii_m, limits_kmh, turning=None, waiting=None, projection=None):
    caps_mps, nowhere = (
        np.minimum(np.sqrt(LATERAL_MPS2 * radii_m), limits_kmh / 3.6),
        np.zeros(len(radii_m), bool),
    )
    turning, waiting = (nowhere if marks is None else marks for marks in (turning, waiting))
    speeds_mps = _braking_for(caps_mps, nowhere), _braking_for(caps_mps, turning)
    return World(street_map, points_m, projection or street_map.projection, *speeds_mps, turning, waiting)


def _rounded_polygon(chance):
    """Points, and the radius at each: straights, and arcs that turn by 50° or more."""
    size_m, count = chance.choice([70, 150, 300, 500]), chance.randint(3, 7)
    while True:
        angles = [(number + chance.uniform(-0.3, 0.3)) * math.tau / count for number in range(count)]
        corners = [size_m * chance.uniform(0.3, 1) * complex(math.cos(a), math.sin(a)) for a in angles]
        sides = [later - corner for corner, later in pairwise([*corners, corners[0]])]
        turns = [np.angle(side / sides[number - 1]) for number, side in enumerate(sides)]
        if all(0.87 < abs(turn) < 2.7 for turn in turns) and min(map(abs, sides)) > 50:
            break
        count = chance.randint(3, 7)
    points, radii_m = [], []
    for corner, before, after, turn in zip(corners, sides[-1:] + sides, sides, turns, strict=False):
        room_m = 0.45 * min(abs(before), abs(after)) / math.tan(abs(turn) / 2)
        radius_m, direction = min(6 * 25 ** chance.random(), room_m), before / abs(before)
        start = corner - direction * radius_m * math.tan(abs(turn) / 2)
        centre = start + direction * math.copysign(radius_m, turn) * 1j
        arc = centre + (start - centre) * np.exp(1j * np.linspace(0, turn, 200))
        points += arc.tolist()
        radii_m += [radius_m] * (len(arc) - 1) + [math.inf]
    points = np.array([*points, points[0]])
    points = points.conj() if chance.random() < 0.5 else points
    known_m = np.r_[0, np.cumsum(np.abs(np.diff(points)))]
    along_m = np.linspace(0, known_m[-1], round(known_m[-1] / CELL_M), endpoint=False)
    points = np.interp(along_m, known_m, points)
    return np.c_[points.real, points.imag], np.array(radii_m)[known_m.searchsorted(along_m, "right") - 1]


@lru_cache(maxsize=8)
def circuit(seed):
    chance = random.Random(f"circuit {seed}")
    points_m, radii_m = _rounded_polygon(chance)
    road = build_road(points_m[::2], (50, 8), True, edge_length_m=150)
    network, limits_kmh = ElementTree.fromstring(road.data.network_xml), np.zeros(len(points_m))
    for edge in road.edges:
        limit_kmh = limits_kmh[round(edge.start_m / CELL_M) :] = chance.choice([30, 50, 70, 100, 100, 100])
        network.find(f"edge[@id='{edge.id}']/lane").set("speed", f"{limit_kmh / 3.6:.2f}")
    road = Road(replace(road.data, network_xml=ElementTree.tostring(network, encoding="unicode")))
    return _world(road, points_m, radii_m, limits_kmh)


@lru_cache(maxsize=8)
def open_road(seed):
    """Most of a circuit. Beyond its end, no speed is safe."""
    points_m, radii_m = _rounded_polygon(random.Random(f"open {seed}"))
    end = round(0.8 * len(points_m) / 2) * 2
    road = build_road(points_m[: end + 1 : 2], (50, 8), False)
    limits_kmh = np.where(np.arange(len(points_m)) < end, 100.0, 0.0)
    return replace(_world(road, points_m, radii_m, limits_kmh), length_m=end * CELL_M)


@lru_cache(maxsize=8)
def logged(seed):
    """The product knows the circuit only from three laps with a drifting receiver, a fix a second."""
    chance, projection = random.Random(f"logged {seed}"), Projection.around(50, 8)
    points_m, radii_m = _rounded_polygon(chance)
    true = _world(None, points_m, radii_m, np.full(len(points_m), 100.0), projection=projection)
    sd_m, lasting = chance.uniform(1, 3), math.exp(-1 / 30)
    samples, along_m, speed_mps, drift = [], 0.0, 5.0, 0j
    while along_m < 3.1 * len(points_m) * CELL_M:
        noise, jitter = (complex(chance.gauss(0, 1), chance.gauss(0, 1)) for _ in range(2))
        drift = lasting * drift + math.sqrt(1 - lasting**2) * noise
        error_m, (x_m, y_m, heading_deg) = sd_m * (0.95 * drift + 0.3 * jitter), true.pose(along_m)
        lat, lon = projection.to_lat_lon(x_m + error_m.real, y_m + error_m.imag)
        samples.append(Sample(float(len(samples)), None, speed_mps * 3.6, lat, lon, heading_deg, 1.5 * sd_m))
        for _ in range(10):
            speed_mps = min(speed_mps + 0.15, 0.9 * true.safe_mps[true.cell(along_m)])
            along_m += speed_mps / 10
    return replace(true, map=road_from_drive(samples))


def _streets(chance):
    """Crooked blocks of two-way streets with mixed limits and priority rules, some of them missing."""
    nodes, edges, block_m = (
        ElementTree.Element("nodes"),
        ElementTree.Element("edges"),
        chance.uniform(120, 300),
    )
    for east, north in product(range(4), repeat=2):
        x_m, y_m = ((number + chance.uniform(-0.07, 0.07)) * block_m for number in (east, north))
        rule = chance.choice([*["priority"] * 3, "priority_stop", "right_before_left", "traffic_light"])
        ElementTree.SubElement(nodes, "node", id=f"{east}{north}", x=f"{x_m:.1f}", y=f"{y_m:.1f}", type=rule)
        for other in ((east + 1, north), (east, north + 1)):
            inner = {east, other[0]} != {0} and {north, other[1]} != {0} and 3 not in (east, north)
            if max(other) < 4 and not (inner and chance.random() < 0.2):
                speed = f"{chance.choice([30, 50, 50, 70]) / 3.6:.2f}"
                for ends in ((f"{east}{north}", "{}{}".format(*other))[::way] for way in (1, -1)):
                    keys = {"id": "_".join(ends), "from": ends[0], "to": ends[1], "speed": speed}
                    ElementTree.SubElement(edges, "edge", keys)
    options = ["--no-turnarounds", "--default.junctions.radius=8", "--junctions.internal-link-detail=20"]
    network = netconvert({"node-files": nodes, "edge-files": edges}, options, "town")
    network.find("location").set("projParameter", Projection.around(50, 8).definition)
    return StreetMap(RoadData(ElementTree.tostring(network, encoding="unicode")))


@lru_cache(maxsize=8)
def town(seed):
    street_map = _streets(random.Random(f"town {seed}"))
    tour = random_tour(street_map, seed, length_m=3000)
    along_m = np.linspace(0, tour.route.length_m, round(tour.route.length_m / CELL_M), endpoint=False)
    points_m = tour.route.points_at(along_m)
    here = points_m @ [1, 1j]
    behind, ahead = np.roll(here, 16), np.roll(here, -16)
    # The circle through three points, 8 m apart.
    radii_m = np.abs(ahead - behind) / np.maximum(
        2 * np.abs(np.sin(np.angle((ahead - here) / (here - behind)))), 1e-9
    )
    turns = np.abs(np.angle((np.roll(ahead, -30) - ahead) / (behind - np.roll(behind, 30))))
    radii_m[turns < math.radians(20)] = math.inf  # A driver straightens a slight kink within the lane.
    limits_kmh = np.full(len(along_m), math.inf)
    turning, waiting = np.zeros((2, len(along_m)), bool)
    connections = ElementTree.fromstring(street_map.data.network_xml).findall("connection")
    for edge, onward in pairwise([*tour.edges, tour.edges[0]]):
        limits_kmh[(along_m >= edge.start_m) & (along_m <= edge.end_m)] = edge.limit_kmh
        exits = {link.get("to"): link for link in connections if link.get("from") == edge.id}
        taken, before_end = exits[onward.id], along_m < (onward.start_m or tour.route.length_m)
        if taken.get("dir") != "s" and any(link.get("dir") == "s" for link in exits.values()):
            turning |= (along_m > edge.end_m - 8) & before_end
        elif taken.get("state") != "M":
            waiting |= (along_m > edge.end_m - WAITING_M) & before_end
        line = along_m.searchsorted(edge.end_m) - 1
        limits_kmh[line] = {"s": 0, "m": GIVE_WAY_KMH, "=": GIVE_WAY_KMH}.get(
            taken.get("state"), edge.limit_kmh
        )
    return _world(street_map, points_m, radii_m, limits_kmh, turning, waiting)


WORLDS = {"circuit": circuit, "logged": logged, "open": open_road, "town": town}

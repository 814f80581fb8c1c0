"""Made-up traffic for a map that has no demand of its own.

Trips start and end on random streets, more often on wide and fast ones, and take the quickest way. They
set off at random, at a steady mean rate, for as long as any session can last. More cars start part of the
way along their trips, so that the streets are not empty at first.

Each route is a flow of its own, from a fixed place. SUMO then draws only departures, types and speed factors,
and those from generators that the traffic does not touch: a car is the same car in a control run.
"""

from collections.abc import Iterable
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from sumo_net.files.traffic import TrafficData
from sumo_net.files.xml_files import parse_xml, xml_text
from sumo_net.network.graph import ROAD_CLASSES, Network
from sumo_net.network.routing import Router, way_to
from sumo_net.network.signals import held_links
from sumo_net.route import Floats
from sumo_net.street_map import StreetMap

CARS_PER_LANE_KM = 3.5
MAX_CARS = 600  # A larger map gets thinner traffic, so that it still runs in real time on a laptop.
MAX_PER_LANE_AND_HOUR = 250  # Well below what a signal or a minor road lets through.
TRIP_S = 300.0  # The longest, on empty streets.
DELAY_FACTOR = 1.5  # By which junctions and other cars lengthen a trip.
ORIGINS, GOALS_EACH = 200, 4
ENTRANCE_M = 500.0  # An entrance stands for this much street beyond the map's border.
LASTING_S = 1e7  # The longest session.
# Maps have junctions at which cars lock each other in. These free them before the jam spreads.
UNLOCKING_OPTIONS = {"ignore-junction-blocker": "15", "time-to-teleport": "150", "max-depart-delay": "60"}
NAME = "generated"
DEPARTURE = {"type": NAME, "departLane": "best", "departSpeed": "avg"}
SEED = 1  # Of the routes. The session's seed draws the departures.


def _router(street_map: StreetMap) -> tuple[Router, str]:
    """Passenger cars, unless the map is closed to them, as SUMO's race tracks are."""
    network, held = street_map.network, held_links(street_map)
    if any(edge.car_lanes for edge in network.edges.values()):
        return Router(network, avoiding=held), "passenger"
    routers = {name: Router(network, name, held) for name in sorted(ROAD_CLASSES, reverse=True)}
    name = max(routers, key=lambda name: routers[name].lengths_m.sum())
    return routers[name], name


def _ways(router: Router, random: np.random.Generator) -> list[list[int]]:
    size = router.lanes * router.limits_kmh
    appeal = size * (router.lengths_m + ENTRANCE_M * router.entrances()) + 1e-9
    ways = []
    for start in random.choice(len(appeal), ORIGINS, p=appeal / appeal.sum()).tolist():
        times_s, before = router.reach(start, TRIP_S)
        near = np.flatnonzero(np.isfinite(times_s))
        weights = (size * router.lengths_m)[near] * times_s[near] + 1e-9  # Longer trips rather than hops.
        goals = random.choice(near, GOALS_EACH, p=weights / weights.sum())
        ways += [way_to(goal, before) for goal in goals.tolist()]
    # A street that joins nothing is no place for traffic, unless there is no other.
    return [way for way in ways if len(way) > 1] or ways


def _rates_per_s(router: Router, ways: list[list[int]], durations_s: Floats) -> Floats:
    cars = min(CARS_PER_LANE_KM * float(router.lanes @ router.lengths_m) / 1000, MAX_CARS)
    rate_per_s = cars / durations_s.sum()
    per_hour = np.bincount(np.concatenate(ways), minlength=len(router.ids)) * rate_per_s * 3600
    overload = np.maximum(per_hour / (MAX_PER_LANE_AND_HOUR * router.lanes), 1)
    return np.array([rate_per_s / overload[way].max() for way in ways])


def _edges(router: Router, way: list[int]) -> str:
    return " ".join(router.ids[edge] for edge in way)


def _flows(
    rates_per_s: Iterable[tuple[str, float]], network: Network, times: dict[str, str]
) -> Iterable[Element]:
    """One for each list of edges. SUMO's `scale` would not shorten the first gap of a `period="exp()"`."""
    places = np.random.default_rng(SEED)
    for number, (edges, per_s) in enumerate(rates_per_s):
        # In the street's first half, which the queue at its end seldom reaches.
        place_m = places.uniform(0, network.edges[edges.split()[0]].length_m / 2)
        own = {"departPos": f"{place_m:.1f}", "probability": f"{min(per_s, 1):.4g}"}
        flow = Element("flow", DEPARTURE | times | own, id=f"{NAME}.{number}")
        SubElement(flow, "route", edges=edges)
        yield flow


def _routes(router: Router, vehicle_class: str, street_map: StreetMap) -> Element:
    random, begin_s = np.random.default_rng(SEED), street_map.traffic.begin_s
    ways = _ways(router, random)
    durations_s = np.array([router.times_s[way].sum() * DELAY_FACTOR for way in ways])
    rates_per_s = _rates_per_s(router, ways, durations_s)
    routes = Element("routes")
    SubElement(routes, "vType", id=NAME, vClass=vehicle_class)
    under_way = rates_per_s * durations_s
    first = random.choice(len(ways), round(under_way.sum()), p=under_way / under_way.sum())
    at_once = DEPARTURE | {"departPos": "random_free", "depart": f"{begin_s:.2f}"}
    for number, way in enumerate(ways[index] for index in first):
        reached = random.choice(len(way), p=router.times_s[way] / router.times_s[way].sum())
        car = SubElement(routes, "vehicle", at_once, id=f"{NAME}.first.{number}")
        SubElement(car, "route", edges=_edges(router, way[reached:]))
    times = {"begin": f"{begin_s:.2f}", "end": f"{begin_s + LASTING_S:.2f}"}
    rates = zip((_edges(router, way) for way in ways), rates_per_s.tolist(), strict=True)
    routes.extend(_flows(rates, street_map.network, times))
    return routes


def has_generated_trips(traffic: TrafficData) -> bool:
    return any(f'<vType id="{NAME}"' in text for text in traffic.routes_xml)


def with_a_flow_for_each_route(routes_xml: str, network: Network) -> str:
    """Release 0.2 stored its trips as one flow, whose routes SUMO drew during the run."""
    if f'<routeDistribution id="{NAME}"' not in routes_xml:
        return routes_xml
    root = parse_xml(routes_xml, "traffic")
    flow = root.find(f"flow[@id='{NAME}'][@route='{NAME}'][@type='{NAME}'][@begin][@end]")
    routes = root.findall(f"routeDistribution[@id='{NAME}']/route")
    if flow is None or not flow.get("period", "").startswith("exp("):
        return routes_xml
    try:
        weights = [float(route.attrib["probability"]) for route in routes]
        per_s = float(flow.attrib["period"][4:-1]) / sum(weights)
        rates = [
            (route.attrib["edges"], per_s * w) for route, w in zip(routes, weights, strict=True) if w > 0
        ]
        flows = list(_flows(rates, network, {name: flow.attrib[name] for name in ("begin", "end")}))
    except (LookupError, ValueError, ArithmeticError):  # Edited by hand, and so a user's own flow.
        return routes_xml
    place = list(root).index(flow)
    root[place : place + 1] = flows
    return xml_text(root)


def with_generated_trips(street_map: StreetMap) -> StreetMap:
    """Beside any traffic that the map has. A map with no road to drive on stays as it is."""
    router, vehicle_class = _router(street_map)
    if not router.lengths_m.any():
        return street_map
    traffic = street_map.data.traffic or TrafficData()
    routes_xml = xml_text(_routes(router, vehicle_class, street_map))
    options = tuple((UNLOCKING_OPTIONS | dict(traffic.options)).items())
    return street_map.with_traffic(
        replace(traffic, routes_xml=(*traffic.routes_xml, routes_xml), options=options)
    )

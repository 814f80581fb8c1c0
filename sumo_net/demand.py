"""A map's traffic as a session runs it, and how that differs from what its author ran."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from obd_client.errors import InputError
from sumo_net.files.allowed import VEHICLE_TAGS
from sumo_net.files.background import unwrapped
from sumo_net.files.configuration import seconds
from sumo_net.files.flows import OPEN_FLOW_S, schedule_of, with_settled_routes
from sumo_net.files.sanitising import listed
from sumo_net.files.traffic import TrafficData
from sumo_net.files.xml_files import parse_xml
from sumo_net.network.trips import has_generated_trips, with_a_flow_for_each_route
from sumo_net.street_map import StreetMap

SUMO_STEP_S = "1"  # Where a configuration names none.
NOTABLE_SHARE = 0.001  # One bus among a day's cars needs no warning.


def _number(text: str, otherwise: float) -> float:
    """SUMO names a fault here when it loads the traffic."""
    try:
        return number if 0 <= (number := float(text)) < math.inf else otherwise
    except ValueError:
        return otherwise


def session_traffic(street_map: StreetMap, seed: int, demand: float) -> TrafficData:
    """Under one seed, a vehicle's name means one trip, however the others drive. `demand` is a factor."""
    traffic = street_map.traffic_for_sumo()
    routes_xml = tuple(with_a_flow_for_each_route(text, street_map.network) for text in traffic.routes_xml)
    options = dict(traffic.options)
    if demand != 1:
        options["scale"] = f"{_number(options.get('scale', '1'), 1) * demand:.6g}"
    return with_settled_routes(replace(traffic, routes_xml=routes_xml, options=tuple(options.items())), seed)


def step_warnings(street_map: StreetMap, step_s: float) -> list[str]:
    """Generated trips were tuned to no step length."""
    traffic = street_map.traffic
    if not traffic.has_vehicles or has_generated_trips(traffic.data):
        return []
    named = dict(traffic.data.options).get("step-length")
    try:
        own_s = seconds(named or SUMO_STEP_S, "step-length")
    except InputError:
        return []
    if math.isclose(own_s, step_s):
        return []
    source = "" if named else " (SUMO's default, as it names none)"
    return [
        f"The traffic was made for a step length of {own_s:g} s{source}, and runs here at {step_s:g} s. "
        "Cars drive differently at another step, so calibrated flows and travel times may not hold. "
        f"With no real car, set step_s = {min(own_s, 1):g}."
    ]


def _type_shares(roots: Sequence[Element]) -> dict[str, dict[str, float]]:
    """For each <vTypeDistribution>, the share of each type."""
    own = {kind.get("id"): kind.get("probability", "1") for root in roots for kind in root.iter("vType")}
    shares = {}
    for group in (group for root in roots for group in root.iterfind("vTypeDistribution")):
        named, given = group.get("vTypes", "").split(), group.get("probabilities", "").split()
        weights = {name: own.get(name, "1") for name in named} | dict(zip(named, given, strict=False))
        weights |= {kind.get("id") or kind.get("refId", ""): kind.get("probability", "1") for kind in group}
        total = sum(_number(weight, 1) for weight in weights.values()) or 1
        shares[group.get("id", "")] = {name: _number(weight, 1) / total for name, weight in weights.items()}
    return shares


def _vehicles_by_type(street_map: StreetMap) -> dict[str, float]:
    """As written, before any scaling. Flows count for a day at most, random ones by their mean."""
    data, counts = street_map.traffic.data, dict[str, float]()
    roots = [parse_xml(text, "traffic") for text in (*data.additional_xml, *data.routes_xml)]
    shares, options = _type_shares(roots), dict(data.options)
    for element in (element for root in roots for element in unwrapped(root) if element.tag in VEHICLE_TAGS):
        count = 1.0
        if element.tag == "flow":
            schedule = schedule_of(element.attrib, options)
            count = schedule.expected(street_map.traffic.begin_s + OPEN_FLOW_S) if schedule else 0
        kind = element.get("type", "DEFAULT_VEHTYPE")
        for name, share in shares.get(kind, {kind: 1.0}).items():
            counts[name] = counts.get(name, 0) + count * share
    return counts


def outsider_warnings(street_map: StreetMap, fleet_types: Collection[str]) -> list[str]:
    counts = _vehicles_by_type(street_map)
    outside = {name: counts[name] for name in sorted(counts) if counts[name] and name not in fleet_types}
    if not outside or (share := sum(outside.values()) / sum(counts.values())) < NOTABLE_SHARE:
        return []
    return [
        f"{sum(outside.values()):,.0f} of the traffic's {sum(counts.values()):,.0f} vehicles "
        f"({100 * share:.1f} %) are outside the fleet: they take no advice and are in no figure. "
        f"To include them, list their types in fleet.types: {listed(list(outside))}."
    ]

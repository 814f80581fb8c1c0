"""Speed limits that a map only guesses.

Where OpenStreetMap has no limit, SUMO takes that of a German country road, up to 100 km/h. A street with no
tag may as well be in a town, so it gets a town's.
"""

from collections.abc import Collection
from typing import NamedTuple
from xml.etree.ElementTree import Element

from obd_client.sample import KMH_PER_MPS
from sumo_net.street_map import StreetMap

RACEWAY = "highway.raceway"
TOWN_KMH = 50.0
CAUTIOUS_KMH = {
    "highway.motorway": 100.0,
    "highway.motorway_link": 60.0,
    "highway.residential": 30.0,  # Many lie in zones of 30 km/h or 20 mph.
    RACEWAY: 100.0,
}
GUESSED = "limitGuessed"  # An edge's attribute, from the conversion until `take_guesses`.
NOTABLE_PCT = 0.5


class Guesses(NamedTuple):
    """Ids of edges."""

    known: Collection[str] = ()  # These have been given a cautious limit.
    suspected: Collection[str] = ()  # These are as fast as SUMO's guess, which may also be their true limit.

    def percent(self, street_map: StreetMap) -> float:
        return _percent(street_map, {*self.known, *self.suspected})

    def warnings(self, street_map: StreetMap) -> list[str]:
        edges, warnings = street_map.network.edges, []
        streets = {name for name in self.known if name in edges and RACEWAY not in edges[name].type}
        if (percent := _percent(street_map, streets)) > NOTABLE_PCT:
            warnings.append(
                f"The map gives no speed limit for {percent:.0f} % of the length, so cautious ones were "
                f"guessed: {CAUTIOUS_KMH['highway.residential']:.0f} km/h in residential streets, and at "
                f"most {TOWN_KMH:.0f} off motorways. The signs may say less. Add maxspeed tags, or use "
                "--limit-kmh."
            )
        if (percent := _percent(street_map, self.suspected)) > NOTABLE_PCT:
            warnings.append(
                f"{percent:.0f} % of the length has the high speed limit that SUMO guesses where "
                "OpenStreetMap has none. It may be the true one, and was kept. Check it against the signs, "
                "and lower it with --limit-kmh, or import the .osm file instead."
            )
        return warnings


def _percent(street_map: StreetMap, names: Collection[str]) -> float:
    edges = street_map.drivable_edges
    whole_m = sum(edge.length_m for edge in edges)
    return 100 * sum(edge.length_m for edge in edges if edge.id in names) / whole_m if whole_m else 0.0


def _cautious_mps(kind: str) -> float:
    """`kind` is SUMO's type of an edge, which may join several with bars."""
    roads = [part for part in kind.split("|") if part.startswith("highway.")]
    return min((CAUTIOUS_KMH.get(road, TOWN_KMH) for road in roads), default=float("inf")) / KMH_PER_MPS


def _is_too_fast(element: Element, kind: str) -> bool:
    try:
        return float(element.get("speed", "")) > _cautious_mps(kind) + 0.01
    except ValueError:  # Reading the network will name the damage.
        return False


def make_cautious(element: Element, kind: str) -> None:
    """For a <type> or a <lane>."""
    if _is_too_fast(element, kind):
        element.set("speed", f"{_cautious_mps(kind):.2f}")


def mark_guesses(root: Element) -> None:
    """By netconvert's notes from `--osm.annotate-defaults`, which sanitising would drop."""
    for edge in root.iterfind("edge"):
        note = edge.find("param[@key='osmDefaults']")
        if note is not None and "speed" in note.get("value", "").split():
            edge.set(GUESSED, "true")


def take_guesses(root: Element, from_osm: bool) -> Guesses:
    """Lowers the limits that are known to be guessed. In a user's network, others are only suspected."""
    mark_guesses(root)
    has_notes = from_osm or root.find("edge/param[@key='osmDefaults']") is not None
    type_speeds = {kind.get("id"): kind.get("speed") for kind in root.iterfind("type")}
    known, suspected = set(), set()
    for edge in root.iterfind("edge[@type][@id]"):
        kind, lanes = edge.attrib["type"], edge.findall("lane")
        if edge.attrib.pop(GUESSED, None):
            known.add(edge.attrib["id"])
            for lane in lanes:
                make_cautious(lane, kind)
        elif not has_notes and CAUTIOUS_KMH.keys().isdisjoint(kind.split("|")):
            same = (lane for lane in lanes if lane.get("speed") == type_speeds.get(kind))
            if any(_is_too_fast(lane, kind) for lane in same):
                suspected.add(edge.attrib["id"])
    return Guesses(known, suspected)

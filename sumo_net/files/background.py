"""Only the vehicles of a SUMO scenario, gathered into one routes document that starts at time 0.

They fit any network with the same edges, whatever its lanes and signals. `traffic` keeps a scenario whole.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from obd_client.errors import InputError
from sumo_net.files.allowed import DEFINITION_TAGS, VEHICLE_TAGS
from sumo_net.files.configuration import Configuration, seconds
from sumo_net.files.sanitising import LeftOut, sanitised_background
from sumo_net.files.xml_files import parse_xml, xml_text
from sumo_net.network.graph import Network

# These are defined in additional files, which are not carried along.
STOPPING_PLACES = (
    "busStop",
    "trainStop",
    "containerStop",
    "parkingArea",
    "chargingStation",
    "overheadWireSegment",
)


def unwrapped(root: Element) -> Iterator[Element]:
    """The document's elements, with flows taken out of the <interval> that gives their times."""
    for element in root:
        if element.tag != "interval":
            yield element
            continue
        for flow in element.iterfind("flow"):
            times = {name: element.attrib[name] for name in ("begin", "end") if name in element.attrib}
            flow.attrib = times | flow.attrib
            yield flow


def _flatten(root: Element, path: Path, left_out: LeftOut) -> list[Element]:
    """The harmless content of a file."""
    if root.tag == "tlLogic":
        left_out.elements[root.tag] += 1
        return []
    if root.tag not in ("routes", "additional", "add", "flows", "trips", "shapes", "tlLogics"):
        raise InputError(f"{path}: starts with <{root.tag}>. Give a .sumocfg or a SUMO routes file.")
    routes = Element("routes")
    routes.extend(unwrapped(root))
    return list(sanitised_background(routes, str(path), left_out))


def _rebase(element: Element, begin_s: float, path: Path) -> float | None:
    """Counts the element's times from `begin_s`. Returns its departure, or None if it never departs."""
    place = f"{path}: {element.tag} {element.get('id')!r}"
    key = "begin" if element.tag == "flow" else "depart"
    depart = element.get(key, "begin")
    if depart in ("triggered", "containerTriggered", "split"):  # It waits for people or freight.
        return None
    depart_s = 0.0 if depart in ("begin", "now") else seconds(depart, place) - begin_s
    if element.tag != "flow" and depart_s < 0:
        return None
    if "end" in element.attrib:
        end_s = seconds(element.attrib["end"], place) - begin_s
        if end_s <= 0:
            return None
        if depart_s < 0 and element.get("number", "").isdecimal():
            element.set("number", str(round(float(element.attrib["number"]) * end_s / (end_s - depart_s))))
        element.set("end", f"{end_s:.2f}")
    element.set(key, f"{max(depart_s, 0):.2f}")
    for stop in element.iterfind("stop[@until]"):
        stop.set("until", f"{max(seconds(stop.attrib['until'], place) - begin_s, 0):.2f}")
    return max(depart_s, 0)


def _drop_stops_without_a_place(routes: Element, left_out: LeftOut) -> None:
    for parent in routes.findall(".//stop/.."):
        for stop in parent.findall("stop"):
            if any(name in stop.attrib for name in (*STOPPING_PLACES, "triggered")):
                parent.remove(stop)
                left_out.elements["stop"] += 1


def read_background(path: Path, left_out: LeftOut | None = None) -> str:
    """From a .sumocfg or a routes file."""
    configuration, left_out = Configuration(path), left_out or LeftOut()
    left_out.options |= configuration.options.keys() - {"begin"}
    begin_s = configuration.begin_s
    routes = Element("routes")
    traffic: list[tuple[float, Element]] = []
    for file, text in configuration.texts().items():
        for element in _flatten(parse_xml(text, str(file)), file, left_out):
            if element.tag in DEFINITION_TAGS:
                routes.append(element)
            elif (depart_s := _rebase(element, begin_s, file)) is not None:
                traffic.append((depart_s, element))
    if not traffic:
        raise InputError(f"{path}: has no vehicle, trip or flow. Add some, or leave the background out.")
    # SUMO skips a vehicle that departs before the one above it.
    routes.extend(element for _, element in sorted(traffic, key=lambda entry: entry[0]))
    _drop_stops_without_a_place(routes, left_out)
    return xml_text(routes)


def check_edges_are_known(routes: Element, network: Network) -> None:
    """SUMO reads routes as it goes, so it would find an unknown edge only in the middle of a drive."""
    for top in routes:
        for element in top.iter():
            if element.tag not in ("route", "walk", "ride", "personTrip", *VEHICLE_TAGS):
                continue
            named = " ".join(element.get(name, "") for name in ("edges", "from", "via", "to")).split()
            if unknown := next(
                (name for name in named if f"{name}_0" not in network.lanes and name not in network.edges),
                None,
            ):
                raise InputError(
                    f"{network.origin}: has no edge {unknown!r}, which the traffic's {top.tag} "
                    f"{top.get('id')!r} uses. Give traffic that was made for this network."
                )

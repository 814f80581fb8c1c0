"""A whole map to roam, with its own traffic or with generated trips."""

from xml.etree.ElementTree import Element

from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS
from sumo_net.files.sanitising import LeftOut, sanitised_network
from sumo_net.files.traffic import TrafficData
from sumo_net.files.xml_files import xml_text
from sumo_net.network.signals import MAX_RED_S, held_links
from sumo_net.network.trips import with_generated_trips
from sumo_net.street_map import RoadData, StreetMap

MAX_NAMED_SIGNALS = 5


def _cap_limits(root: Element, limit_kmh: float) -> None:
    for lane in root.iterfind("edge/lane"):
        try:
            lane.set("speed", f"{min(float(lane.attrib['speed']), limit_kmh / KMH_PER_MPS):.2f}")
        except (KeyError, ValueError):  # Reading the network will name the damage.
            continue


def map_to_roam(
    root: Element, traffic: TrafficData | None, limit_kmh: float | None, origin: str
) -> tuple[StreetMap, list[str]]:
    """The map, and what the user should know about it."""
    left_out = LeftOut()
    root = sanitised_network(root, origin, left_out)
    if limit_kmh is not None:
        _cap_limits(root, limit_kmh)
    street_map = StreetMap(RoadData(xml_text(root), traffic=traffic), origin, left_out)
    if not street_map.street_length_m:
        raise InputError(f"{origin}: has no street for motor vehicles. Give a map with roads.")
    left_out.options.discard("seed")  # The scenario takes it over.
    warnings = []
    if not street_map.traffic.has_vehicles:
        street_map = with_generated_trips(street_map)
        warnings.append("The map has no vehicles of its own, so random trips were generated for it.")
    if blocking := sorted({str(link.signal) for link in held_links(street_map) if link.open_to_cars}):
        more = len(blocking) - MAX_NAMED_SIGNALS
        names = ", ".join(map(repr, blocking[:MAX_NAMED_SIGNALS])) + (f" and {more} more" if more > 0 else "")
        warnings.append(
            f"These traffic lights stay red for some cars for over {MAX_RED_S:.0f} s: "
            f"{names}. Correct them in netedit."
        )
    return street_map, warnings

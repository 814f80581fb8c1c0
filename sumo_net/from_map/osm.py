"""Converts an OpenStreetMap extract to a SUMO network."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import sumo

from obd_client.errors import InputError
from sumo_net.files.binaries import netconvert
from sumo_net.files.sanitising import sanitised_network, sanitised_osm
from sumo_net.files.xml_files import read_xml
from sumo_net.from_map.driving_side import keeps_left
from sumo_net.from_map.limits import RACEWAY, make_cautious, mark_guesses
from sumo_net.from_map.signs import Signs

LIMIT = re.compile(r"(\d+(?:\.\d+)?)(?: ?mph)?")
NETCONVERT_OPTIONS = (
    "--proj.utm",
    "--output.street-names",  # They tell a pit lane from the track.
    "--remove-edges.by-vclass=pedestrian,bicycle,moped,tram,rail_urban,rail,rail_electric,rail_fast,subway,"
    "cable_car,ship",
    "--osm.annotate-defaults",
    "--junctions.join",
    "--tls.guess-signals",
    "--tls.discard-simple",
)


def _road_types() -> Element:
    """SUMO's own with cautious limits. A raceway is one lane for every vehicle, not two for class `vip`."""
    types = read_xml(Path(sumo.SUMO_HOME) / "data" / "typemap" / "osmNetconvert.typ.xml")
    types.attrib.clear()
    for kind in types.iterfind("type"):
        make_cautious(kind, kind.attrib["id"])
        if kind.attrib["id"] == RACEWAY:
            kind.attrib.update(allow="all", numLanes="1")
    return types


def _take_lowest_limits(osm: Element) -> None:
    """netconvert drops a limit such as "50;30"."""
    for tag in osm.iterfind("way/tag"):
        if tag.get("k", "").startswith("maxspeed") and ";" in (value := tag.get("v", "")):
            limits = [(float(found[1]), found[0]) for found in LIMIT.finditer(value)]
            tag.set("v", min(limits)[1] if limits else value)


def network_from_osm(path: Path, left_hand: bool | None = None) -> Element:
    """With `left_hand` None, the map's tags decide. Edges with no limit are marked for `take_guesses`."""
    origin = str(path)
    osm = sanitised_osm(read_xml(path), origin)
    if osm.find("way/tag[@k='highway']") is None or osm.find("node") is None:
        raise InputError(f"{path}: has no roads. Export an area with highway=* ways, and their nodes.")
    _take_lowest_limits(osm)
    side = ["--lefthand"] if (keeps_left(osm) if left_hand is None else left_hand) else []
    signs = Signs(osm)
    network = netconvert(
        {"osm-files": osm, "type-files": _road_types()}, [*NETCONVERT_OPTIONS, *side], origin
    )
    network = signs.apply(network, origin)
    mark_guesses(network)
    return sanitised_network(network, origin)  # netconvert's own notes are no loss to warn of.

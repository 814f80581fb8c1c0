"""`hil circuit`: from a drive log or a map to a folder with a scenario, its network and a picture."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated
from xml.etree.ElementTree import Element

import tomli_w
import typer

from hil_server.scenario.loading import Keys, Setup
from obd_client.console import JsonFlag, print_result, stderr
from obd_client.errors import InputError
from obd_client.logs import DriveLog, LogOptions, read_log
from obd_client.logs.flags import with_log_options
from sumo_net.files.binaries import check_sumo_loads
from sumo_net.files.configuration import CONFIGURATION_TAGS, Configuration
from sumo_net.files.folder import BACKGROUND_FILE, NETWORK_FILE, map_files
from sumo_net.files.traffic import read_traffic
from sumo_net.files.xml_files import read_xml, root_tag
from sumo_net.from_drive.quality import road_warnings
from sumo_net.from_drive.road import check_drive_is_on, road_from_drive
from sumo_net.from_line.build import DEFAULT_LIMIT_KMH, check_road_options
from sumo_net.from_map.limits import Guesses, take_guesses
from sumo_net.from_map.osm import network_from_osm
from sumo_net.from_map.road import RoadMap
from sumo_net.from_map.roaming import map_to_roam
from sumo_net.street_map import StreetMap

SCENARIO_FILE = "scenario.toml"
PREVIEW_FILE = "preview.png"
MAP_TAGS = ("osm", "net", *CONFIGURATION_TAGS)
OTHER_SUMO_TAGS = ("routes", "additional", "nodes", "edges", "netconvertConfiguration")
SOURCE_SUFFIXES = (".gz", ".xml", ".net", ".osm")


@dataclass(frozen=True)
class Request:
    source: Path
    edges: str | None
    log: Path | None
    background: Path | None
    lanes: int | None
    limit_kmh: float | None
    roam: bool
    left_hand: bool | None


@dataclass(frozen=True)
class Made:
    map: StreetMap
    drive: DriveLog | None
    warnings: list[str]
    guessed_limit_pct: float
    seed: int | None = None


def _check_free(folder: Path, names: Iterable[str], force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder with -o.")
    taken = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    if taken and not force:
        raise InputError(f"{folder}: already has {', '.join(taken)}. Choose another folder, or add --force.")


def _source_tag(source: Path) -> str | None:
    tag = root_tag(source)
    if source.suffix.lower() in (".pbf", ".bz2"):
        raise InputError(
            f"{source}: only OpenStreetMap's XML is read. Convert it: osmium cat FILE -o map.osm"
        )
    if tag in OTHER_SUMO_TAGS:
        raise InputError(f"{source}: holds SUMO <{tag}>, not a network. Give the .net.xml or the .sumocfg.")
    return tag


def _road_from_log(request: Request, log_options: LogOptions) -> Made:
    for flag, value in (
        ("--edges", request.edges),
        ("--log", request.log),
        ("--background", request.background),
        ("--roam", request.roam or None),
    ):
        if value is not None:
            raise InputError(
                f"{request.source}: is not a map, and {flag} needs one. Give an .osm or .net.xml."
            )
    drive = read_log(request.source, log_options)
    lanes, limit_kmh = request.lanes or 1, request.limit_kmh or DEFAULT_LIMIT_KMH
    origin, warnings = str(request.source), list[str]()
    road = road_from_drive(drive.samples, lanes, limit_kmh, False, origin, bool(request.left_hand), warnings)
    guessed_pct = 100.0 if request.limit_kmh is None else 0.0
    return Made(road, drive, warnings + road_warnings(road, drive.samples, origin), guessed_pct)


def _streets(request: Request, root: Element, drive: DriveLog | None) -> tuple[StreetMap, list[str]]:
    traffic = None if request.background is None else read_traffic(request.background)
    street_map, warnings = map_to_roam(root, traffic, request.limit_kmh, str(request.source))
    if drive is not None:
        check_drive_is_on(street_map, drive.samples, str(request.log))
    return street_map, warnings


def _one_route(request: Request, root: Element, drive: DriveLog | None) -> tuple[StreetMap, list[str]]:
    road_map = RoadMap(root, str(request.source))
    if request.edges is not None:
        choice = road_map.along_edges(request.edges.replace(",", " ").split())
    elif drive is not None:
        choice = road_map.along_drive(drive.samples, str(request.log))
    elif circuit := road_map.along_circuit():
        choice = circuit
    else:
        raise InputError(
            f"{request.source}: has no evident circuit. Give the route with --edges ID,ID,... or with "
            "--log DRIVE, or let the car take any street with --roam."
        )
    road = road_map.road(choice, request.lanes, request.limit_kmh, request.background)
    if drive is not None:
        check_drive_is_on(road, drive.samples, str(request.log))
        with suppress(InputError):  # Beside --edges, a log need not move or have positions.
            return road, road_warnings(road, drive.samples, str(request.log)) + road_map.warnings
    return road, road_map.warnings


def _from_map(request: Request, tag: str, log_options: LogOptions) -> Made:
    drive = None if request.log is None else read_log(request.log, log_options)
    notes = []
    if tag in CONFIGURATION_TAGS:
        configuration = Configuration(request.source)
        # New lanes take only vehicles along; otherwise signal plans alone are worth keeping.
        usable = configuration.route_files or (configuration.additional_files and request.lanes is None)
        if request.background is None and (usable or request.roam):
            request = replace(request, background=request.source)
        elif unused := configuration.route_files + configuration.additional_files:
            notes.append(f"The import left out the files {', '.join(file.name for file in unused)}.")
        request = replace(request, source=configuration.network)
    root = network_from_osm(request.source, request.left_hand) if tag == "osm" else read_xml(request.source)
    guesses = take_guesses(root, from_osm=tag == "osm")
    if request.limit_kmh is not None and not request.roam:
        guesses = Guesses()
    elif request.limit_kmh is not None:
        guesses = Guesses(guesses.known)
    street_map, warnings = (_streets if request.roam else _one_route)(request, root, drive)
    if request.left_hand not in (None, street_map.network.left_hand):
        raise InputError(
            f"{request.source}: was built for {_side(street_map)} traffic, which cannot be changed here. "
            "Import the .osm file instead, or build the network again with netconvert's --lefthand on or off."
        )
    check_sumo_loads(street_map, " with ".join(map(str, filter(None, (request.source, request.background)))))
    if not street_map.projection.is_real:
        notes.append(
            "The network has no projection. It serves studies with no real car or a simulated one, but "
            "GPS positions cannot be placed on it."
        )
    seed = Configuration(request.background).seed if request.roam and request.background else None
    return Made(
        street_map, drive, warnings + notes + guesses.warnings(street_map), guesses.percent(street_map), seed
    )


def _side(street_map: StreetMap) -> str:
    return "left-hand" if street_map.network.left_hand else "right-hand"


def _name(source: Path) -> str:
    name = Path(source.stem)
    while name.suffix.lower() in SOURCE_SUFFIXES:
        name = Path(name.stem)
    return name.name.encode(errors="replace").decode()  # A file's name need not be valid Unicode.


def _files(made: Made, keys: Keys) -> dict[str, bytes]:
    """The scenario is last, so that a folder that has one is complete."""
    # Importing matplotlib takes half a second, which other commands should not wait for.
    from sumo_net.preview import preview_png

    documents, table = map_files(made.map.data)
    return {
        **{name: text.encode() for name, text in documents.items()},
        PREVIEW_FILE: preview_png(made.map, keys["name"], made.drive.samples if made.drive else ()),
        SCENARIO_FILE: tomli_w.dumps(keys | {"road": table}).encode(),
    }


def _outlook(street_map: StreetMap, keys: Keys) -> list[str]:
    """What `hil serve` will say. A scenario that it would refuse can still be mended by hand."""
    try:
        return Setup.checked(keys, street_map, SCENARIO_FILE).outlook()
    except InputError as error:
        return [*street_map.left_out.warnings(), str(error)]


@with_log_options
def circuit_command(
    source: Annotated[Path, typer.Argument(help="A drive log, an .osm extract, a .net.xml or a .sumocfg.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    log_options: LogOptions,
    roam: Annotated[
        bool, typer.Option("--roam", help="No fixed route: a real car may take any street of the map.")
    ] = False,
    edges: Annotated[
        str | None, typer.Option(metavar="ID,ID,...", help="The route on a map: edge ids in driving order.")
    ] = None,
    log: Annotated[Path | None, typer.Option(help="The route on a map: a drive to match onto it.")] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="SUMOCFG", help="Other traffic: a .sumocfg or a routes file.")
    ] = None,
    lanes: Annotated[
        int | None, typer.Option(help="Lanes along the route. Default: the map's, or 1.")
    ] = None,
    limit_kmh: Annotated[
        float | None, typer.Option(help="The speed limit along the route. Default: the map's, or 100.")
    ] = None,
    left_hand: Annotated[
        bool | None,
        typer.Option("--left-hand/--right-hand", help="The side that traffic keeps to. Default: the map's."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the files of an earlier run.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a scenario, SUMO network and preview picture from a drive log or a map."""
    check_road_options(lanes, limit_kmh)
    if roam and (edges is not None or lanes is not None):
        raise InputError(
            f"--{'edges' if lanes is None else 'lanes'} is for a fixed route. Remove it or --roam."
        )
    _check_free(output, (SCENARIO_FILE, NETWORK_FILE, BACKGROUND_FILE, PREVIEW_FILE), force)
    request = Request(source, edges, log, background, lanes, limit_kmh, roam, left_hand)
    tag = _source_tag(source)
    is_map = tag is not None and tag in MAP_TAGS
    made = _from_map(request, str(tag), log_options) if is_map else _road_from_log(request, log_options)
    keys: Keys = {"version": 1, "name": _name(source), "duration_s": "open"}
    keys |= {} if made.seed is None else {"seed": made.seed}
    warnings = [*(made.drive.warnings if made.drive else ()), *made.warnings, *_outlook(made.map, keys)]
    files = _files(made, keys)
    _check_free(output, files, force)
    output.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (output / name).unlink(missing_ok=True)  # A link is replaced, not written through.
        (output / name).write_bytes(content)
    for warning in warnings:
        stderr.print(f"Warning: {warning}")
    result = {
        "length_m": round(made.map.route_length_m or made.map.street_length_m, 1),
        "closed": made.map.data.closed,
        "roams": roam,
        "left_hand": made.map.network.left_hand,
        "guessed_limit_pct": round(made.guessed_limit_pct, 1),
        "edges": list(made.map.data.edges),
        "scenario": str(output / SCENARIO_FILE),
        "preview": str(output / PREVIEW_FILE),
        "warnings": warnings,
    }
    command = "hil serve {}" if made.map.projection.is_real else "hil sweep {} -o results"
    text = (
        f"{made.map.description.capitalize()}, for {_side(made.map)} traffic. The speed limit is guessed on "
        f"{made.guessed_limit_pct:.0f} % of it.\n"
        f"Check it in {result['preview']}, then run: {command.format(result['scenario'])}"
    )
    print_result(result, text, as_json)

"""The files and options with which SUMO starts."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from hil_server.advice.stability import MIN_GAP_M
from hil_server.scenario.loading import Setup
from hil_server.settings import Scenario, VehicleType
from obd_client.cost import ElectricModel, ModelSettings
from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH
from sumo_net.files.allowed import DEVICES
from sumo_net.files.xml_files import xml_text
from sumo_net.road import Road

ROUTE_ID = "hil.route"
# SUMO has no classes for the paper's four curves, so its check uses one petrol car for all of them.
PETROL_CLASS = "HBEFA4/PC_petrol_Euro-4"
ELECTRIC_CLASS = "Energy/unknown"
RECUPERATION_EFFICIENCY = 0.7
ONE_ROUTE_OPTIONS = {
    "time-to-teleport": "-1",
    # The real driver cannot see virtual cars: driving through one is reported, and nothing more.
    "collision.action": "warn",
    "collision.mingap-factor": "0",
}


def virtual_type_id(model: int, vehicle_type: int) -> str:
    return f"hil.virtual.{model}.{vehicle_type}"


def avatar_type_id(model: int) -> str:
    return f"hil.avatar.{model}"


def _add_type(
    root: Element, name: str, body: VehicleType, model: ModelSettings, **attributes: str
) -> Element:
    element = SubElement(
        root,
        "vType",
        attributes,
        id=name,
        accel=str(body.accel_mps2),
        decel=str(body.decel_mps2),
        emergencyDecel=str(max(body.decel_mps2, 9.0)),
        length=str(body.length_m),
        minGap=str(MIN_GAP_M),
        sigma="0",
        speedDev="0",
        emissionClass=PETROL_CLASS,
    )
    if isinstance(model, ElectricModel):
        element.set("emissionClass", ELECTRIC_CLASS)
        element.set("mass", str(model.loaded_mass_kg))
        parameters = {
            "frontSurfaceArea": model.drag_area_m2,
            "airDragCoefficient": 1,
            "rollDragCoefficient": model.rolling_resistance,
            "constantPowerIntake": 1000 * (model.ancillary_kw + model.drivetrain_idle_kw),
            "propulsionEfficiency": model.drivetrain_efficiency,
            "recuperationEfficiency": RECUPERATION_EFFICIENCY,
        }
        for key, value in parameters.items():
            SubElement(element, "param", key=key, value=str(value))
    return element


def _add_avatar_types(root: Element, setup: Setup) -> None:
    # A real car is where it is, even on a bus lane or on a street that the scenario has closed.
    anywhere = setup.road is None or setup.map.data.traffic is not None
    for number, model in enumerate(setup.scenario.models.values()):
        element = _add_type(
            root,
            avatar_type_id(number),
            setup.scenario.fleet.vehicle_types[0],
            model,
            vClass="ignoring" if anywhere else "passenger",
            maxSpeed=str(MAX_SPEED_KMH / KMH_PER_MPS),
            color="red",
            actionStepLength=str(setup.scenario.step_s),
            timeToTeleport="-1",
            timeToTeleportBidi="-1",
        )
        for device in DEVICES:  # The scenario's options may hand these to every vehicle.
            SubElement(element, "param", key=f"has.{device}.device", value="false")


def _add_fleet_on_route(root: Element, scenario: Scenario, road: Road) -> None:
    fleet, type_ids = scenario.fleet, []
    for number, (name, model) in enumerate(scenario.models.items()):
        for index, body in enumerate(fleet.vehicle_types if name in fleet.models else ()):
            type_ids.append(virtual_type_id(number, index))
            _add_type(root, type_ids[-1], body, model, maxSpeed=str(fleet.max_speed_kmh / KMH_PER_MPS))
    edges = road.data.edges
    SubElement(root, "route", id=ROUTE_ID, edges=" ".join(edges * (2 if road.route.closed else 1)))
    if road.route.closed:
        # SUMO removes a vehicle at its route's end. Handing out the two-lap route anew once a lap keeps
        # that end ahead for ever. The edge must occur once, or a car could be put on the wrong pass.
        passes = Counter(edges)
        rerouter = SubElement(
            root,
            "rerouter",
            id="hil.laps",
            edges=min(edges, key=passes.__getitem__),
            vTypes=" ".join(type_ids),
        )
        SubElement(SubElement(rerouter, "interval", begin="0", end="1e12"), "routeProbReroute", id=ROUTE_ID)


def output_options(folder: Path) -> list[str]:
    """For SUMO's own account of the run, to check ours against or to use with SUMO's tools."""
    paths = {kind: folder.absolute() / f"{kind}.xml" for kind in ("tripinfo", "summary")}
    if taken := next((path for path in paths.values() if path.exists()), None):
        raise InputError(f"{taken}: exists, and would be lost. Name another folder for SUMO's output.")
    if ":" in str(paths["summary"])[2:]:
        raise InputError(f"{folder}: SUMO takes a path with a colon for a network address. Name another.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Name another folder.") from error
    return [
        *(f"--{kind}-output={path}" for kind, path in paths.items()),
        *("--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"),
        # Drawing lots for the device would change which cars get the scenario's own devices.
        *("--device.emissions.probability=1", "--device.emissions.deterministic"),
    ]


def write_sumo_files(setup: Setup, folder: Path) -> list[str]:
    """Returns SUMO's options. With no fixed route, the scenario's own options govern its traffic."""
    definitions = Element("additional")
    _add_avatar_types(definitions, setup)
    options = {
        "net-file": str(folder / "road.net.xml"),
        "step-length": str(setup.scenario.step_s),
        "seed": str(setup.scenario.seed),
        "xml-validation": "never",
        "no-warnings": "true",
        "no-step-log": "true",
    }
    if (action_step_s := setup.scenario.fleet.action_step_s) is not None:
        options |= {"default.action-step-length": str(action_step_s), "step-method.ballistic": "true"}
    if (road := setup.road) is not None:
        _add_fleet_on_route(definitions, setup.scenario, road)
        options |= ONE_ROUTE_OPTIONS
    traffic = setup.traffic()
    if traffic.routes_xml or traffic.additional_xml:
        options["ignore-route-errors"] = "true"  # One trip with no way through must not end a drive.
    traffic = replace(traffic, additional_xml=(*traffic.additional_xml, xml_text(definitions)))
    files, own_options = traffic.files(str(folder / "traffic"))
    for path, text in {options["net-file"]: setup.map.data.network_xml, **files}.items():
        Path(path).write_text(text, encoding="utf-8")
    return [f"--{name}={value}" for name, value in (own_options | options).items()]

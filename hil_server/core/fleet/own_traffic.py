"""A scenario's own vehicles as the fleet, as they come and go.

Advice reaches a driver only as a top speed, and only where it is below what that driver would do anyway. All
else stays the scenario's: a commanded speed would also take away the driver's imperfection, and the saving
from that would be credited to the advice.
"""

import hashlib
import math
import struct
from dataclasses import dataclass, replace

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Floats, Indexes
from hil_server.core.fleet.interface import NAME_PREFIX, FleetReading
from hil_server.core.frame import Snapshot, Vehicle
from hil_server.scenario.loading import Setup
from hil_server.scenario.traffic_types import emits_nothing, fleet_types, is_electric
from hil_server.simulator.connection import Simulator
from hil_server.simulator.start_files import ELECTRIC_CLASS, PETROL_CLASS
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH

NO_MODEL = -1
CEILING_STEP_MPS = 0.01  # Smaller changes are not worth a call to SUMO.
LIMIT_ROUNDING_KMH = 0.1  # A network stores 50 km/h as 13.89 m/s, and advice of 50 asks nothing there.


@dataclass(slots=True)
class _Driver:
    number: int
    model: int
    length_m: float
    equipped: bool
    reluctance: float  # Follows the advice if this is below the compliance.
    own_top_mps: float
    ceiling_mps: float
    advice_kmh: float = math.nan


class OwnTraffic:
    sampling = 1.0

    def __init__(self, setup: Setup, catalogue: CostCatalogue, simulator: Simulator) -> None:
        scenario, fleet = setup.scenario, setup.scenario.fleet
        self._scenario, self._catalogue, self._simulator = scenario, catalogue, simulator
        self._vehicle, self._lights = simulator.connection.vehicle, simulator.connection.trafficlight
        self._types, self._type_models = setup.map.vehicle_types, fleet_types(fleet, setup.map)
        self._mix = [catalogue.names.index(name) for name in fleet.models]
        self._mix_borders = np.cumsum(list(fleet.models.values())) / sum(fleet.models.values())
        self._zones = _zones_by_edge(setup)
        self._signals = list(self._lights.getIDList())
        self._drivers: dict[str, _Driver] = {}
        self._slowing: dict[str, float] = {}  # Drivers whose ceiling is on its way down, and where to.
        self._entered = 0
        self._members: list[str] = []
        self._compliance = fleet.compliance
        self._picture: tuple[list[_Driver], Snapshot] | None = None

    def set_compliance(self, share: float) -> None:
        self._compliance = share

    def members(self) -> list[str]:
        return self._members

    def model_of(self, name: str) -> int | None:
        if name.startswith(NAME_PREFIX):
            return None
        model = self._drivers[name].model if name in self._drivers else self._type_and_model(name)[1]
        return None if model == NO_MODEL else model

    def release(self, t_s: float, real_car_m: float | None) -> None:
        """The scenario's departures wait for nobody."""

    def before_step(self, t_s: float) -> None:
        """SUMO meets a top speed below the present speed with emergency braking, so it is lowered gently."""
        step_mps = self._scenario.display.braking_mps2 * self._scenario.step_s
        for name, target_mps in list(self._slowing.items()):
            driver = self._drivers[name]
            now_mps = min(self._vehicle.getSpeed(name), driver.ceiling_mps)
            self._set_ceiling(name, driver, max(target_mps, now_mps - step_mps))
            if driver.ceiling_mps == target_mps:
                del self._slowing[name]

    def after_step(self) -> tuple[Vehicle, ...]:
        left = self._simulator.left()
        for name in left:
            self._drivers.pop(name, None)
            self._slowing.pop(name, None)
        new = (
            name
            for name in self._simulator.entered()
            if not name.startswith(NAME_PREFIX) and name not in left
        )
        entered = tuple(map(self._enrol, new))
        if entered or left:
            self._members = [name for name, driver in self._drivers.items() if driver.model != NO_MODEL]
        return entered

    def read(self) -> FleetReading:
        names, drivers, picture = self._picture_now()
        self._picture = drivers, picture
        assert picture.in_fleet is not None
        rows = np.flatnonzero(picture.in_fleet)
        names, drivers = [names[row] for row in rows], [drivers[row] for row in rows]
        models = np.array([driver.model for driver in drivers], np.intp)
        return FleetReading(
            numbers=picture.numbers[rows],
            names=np.array(names, object),
            on_road=np.ones(len(rows), bool),
            equipped=np.array([driver.equipped for driver in drivers], bool),
            models=models,
            xy_m=picture.xy_m[rows],
            speed_kmh=picture.speed_kmh[rows],
            along_m=np.full(len(rows), np.nan),
            zones=self._zones_of(names),
            advice_kmh=picture.consensus_kmh[rows],
        )

    def along_m(self, reading: FleetReading) -> Floats:
        return reading.along_m

    def zone_of_avatar(self, name: str, along_m: float) -> int:
        return int(self._zones_of([name])[0])

    def follow(self, reading: FleetReading, advice_kmh: Floats) -> Snapshot:
        assert self._picture is not None, "a round reads first"
        drivers, picture = self._picture
        assert picture.possible_kmh is not None
        allowed_kmh = picture.possible_kmh[picture.in_fleet].tolist()
        for name, kmh, own_kmh in zip(reading.names.tolist(), advice_kmh.tolist(), allowed_kmh, strict=True):
            driver = self._drivers[name]
            driver.advice_kmh = kmh
            held = driver.ceiling_mps < driver.own_top_mps
            if held or kmh < own_kmh - LIMIT_ROUNDING_KMH:
                follows = driver.reluctance < self._compliance and not math.isnan(kmh)
                self._aim(name, driver, min(kmh / KMH_PER_MPS if follows else math.inf, driver.own_top_mps))
        return replace(picture, consensus_kmh=np.array([driver.advice_kmh for driver in drivers], np.float64))

    def look(self) -> Snapshot:
        return self._picture_now()[2]

    def _picture_now(self) -> tuple[list[str], list[_Driver], Snapshot]:
        # SUMO lists no vehicle that it is teleporting.
        names = [name for name in self._vehicle.getIDList() if name in self._drivers]
        drivers = [self._drivers[name] for name in names]
        xy_m, speeds_mps = self._simulator.motion(names)
        allowed_kmh = self._simulator.read("getAllowedSpeed", names) * KMH_PER_MPS
        parked = allowed_kmh < 0  # SUMO's mark for a vehicle on no lane. It is drawn, but is in no figure.
        for row in np.flatnonzero(parked):
            drivers[row].advice_kmh = math.nan
        picture = Snapshot(
            numbers=np.array([driver.number for driver in drivers], np.intp),
            xy_m=xy_m,
            speed_kmh=speeds_mps * KMH_PER_MPS,
            consensus_kmh=np.array([driver.advice_kmh for driver in drivers], np.float64),
            possible_kmh=allowed_kmh.clip(0.0, MAX_SPEED_KMH),
            heading_deg=self._simulator.read("getAngle", names),
            length_m=np.array([driver.length_m for driver in drivers], np.float64),
            in_fleet=np.array([driver.model != NO_MODEL for driver in drivers], bool) & ~parked,
            signals={signal: self._lights.getRedYellowGreenState(signal) for signal in self._signals},
        )
        return names, drivers, picture

    def _lots(self, name: str) -> list[float]:
        """For its model, equipment and reluctance. They follow from its name, as in a control."""
        digest = hashlib.blake2b(f"{self._scenario.seed} {name}".encode(errors="replace"), digest_size=12)
        return [lot / 2**32 for lot in struct.unpack("<3I", digest.digest())]

    def _type_and_model(self, name: str) -> tuple[str, int]:
        type_id = str(self._vehicle.getTypeID(name))
        if type_id not in self._types:
            type_id = type_id.rpartition("@")[0] or type_id  # SUMO's name for one vehicle's copy of a type.
        if type_id not in self._type_models:
            return type_id, NO_MODEL
        if named := self._type_models[type_id]:
            return type_id, self._catalogue.names.index(named)
        drawn = int(self._mix_borders.searchsorted(self._lots(name)[0]))
        return type_id, self._mix[min(drawn, len(self._mix) - 1)]

    def _enrol(self, name: str) -> Vehicle:
        _, for_equipment, reluctance = self._lots(name)
        type_id, model = self._type_and_model(name)
        if model != NO_MODEL:
            # SUMO's own model has to count the same thing as the paper's.
            electric, kind = bool(self._catalogue.electric[model]), self._types[type_id]
            if electric != is_electric(kind) or emits_nothing(kind):
                self._vehicle.setEmissionClass(name, ELECTRIC_CLASS if electric else PETROL_CLASS)
        equipped = model != NO_MODEL and for_equipment < self._scenario.fleet.equipped
        top_mps, length_m = self._vehicle.getMaxSpeed(name), self._vehicle.getLength(name)
        self._drivers[name] = _Driver(self._entered, model, length_m, equipped, reluctance, top_mps, top_mps)
        self._entered += 1
        model_name = None if model == NO_MODEL else self._catalogue.names[model]
        return Vehicle(self._entered - 1, name, type_id, model_name, equipped)

    def _aim(self, name: str, driver: _Driver, target_mps: float) -> None:
        if target_mps < driver.ceiling_mps - CEILING_STEP_MPS:
            self._slowing[name] = target_mps
            return
        self._slowing.pop(name, None)
        if target_mps > driver.ceiling_mps + CEILING_STEP_MPS:
            self._set_ceiling(name, driver, target_mps)

    def _set_ceiling(self, name: str, driver: _Driver, ceiling_mps: float) -> None:
        self._vehicle.setMaxSpeed(name, ceiling_mps)
        driver.ceiling_mps = ceiling_mps

    def _zones_of(self, names: list[str]) -> Indexes:
        if not self._zones:
            return np.zeros(len(names), np.intp)
        return np.array([self._zones.get(edge, -1) for edge in self._simulator.edges_of(names)], np.intp)


def _zones_by_edge(setup: Setup) -> dict[str, int]:
    """A junction belongs to the zone of the edge that leads into it."""
    network, zones = setup.map.network, dict[str, int]()
    for number, zone in enumerate(setup.scenario.advice.zones):
        for edge in zone.edges:
            links = (link for links in network.links.get(edge, {}).values() for link in links)
            for name in (edge, *(lane.edge_id for link in links for lane in link.internal_lanes)):
                zones.setdefault(name, number)
    return zones

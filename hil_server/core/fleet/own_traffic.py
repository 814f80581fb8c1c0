"""A scenario's own vehicles as the fleet, as they come and go.

Advice reaches a driver only as a top speed, and only where it is below what that driver would do anyway. All
else stays the scenario's: a commanded speed would also take away the driver's imperfection, and the saving
from that would be credited to the advice.
"""

import hashlib
import math
import struct
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Floats, Indexes
from hil_server.core.fleet.interface import NAME_PREFIX, FleetReading
from hil_server.core.frame import Snapshot, Vehicle
from hil_server.scenario.loading import Setup
from hil_server.scenario.traffic_types import emits_nothing, fleet_types, is_electric
from hil_server.simulator.connection import Simulator
from hil_server.simulator.own_vehicles import Build, OwnVehicles
from obd_client.sample import KMH_PER_MPS, MAX_SPEED_KMH

NO_MODEL = -1
CEILING_STEP_MPS = 0.01  # Smaller changes are not worth a call to SUMO.
LIMIT_ROUNDING_KMH = 0.1  # A network stores 50 km/h as 13.89 m/s, and advice of 50 asks nothing there.


@dataclass(slots=True)
class _Driver:
    number: int
    model: int
    build: Build
    equipped: bool
    reluctance: float  # Follows the advice if this is below the compliance.
    ceiling_mps: float
    advice_kmh: float = math.nan


class OwnTraffic:
    sampling = 1.0

    def __init__(self, setup: Setup, catalogue: CostCatalogue, simulator: Simulator) -> None:
        scenario, fleet = setup.scenario, setup.scenario.fleet
        self._scenario, self._catalogue, self._simulator = scenario, catalogue, simulator
        self._vehicles = OwnVehicles(simulator)
        self._types, self._type_models = setup.map.vehicle_types, fleet_types(fleet, setup.map)
        self._mix = [catalogue.names.index(name) for name in fleet.models]
        self._mix_borders = np.cumsum(list(fleet.models.values())) / sum(fleet.models.values())
        self._zones = _zones_by_edge(setup)
        self._drivers: dict[str, _Driver] = {}
        self._ramps: dict[str, tuple[float, float]] = {}  # Where a ceiling is going, and how far a step.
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
        for name, (target_mps, step_mps) in list(self._ramps.items()):
            driver = self._drivers[name]
            if abs(to_go_mps := target_mps - driver.ceiling_mps) > step_mps + 1e-9:
                driver.ceiling_mps += math.copysign(step_mps, to_go_mps)
            else:
                driver.ceiling_mps = target_mps
                del self._ramps[name]
            self._vehicles.set_top_speed(name, driver.ceiling_mps)

    def after_step(self) -> tuple[Vehicle, ...]:
        left = self._simulator.left()
        for name in left:
            self._drivers.pop(name, None)
            self._ramps.pop(name, None)
        new = (
            name
            for name in self._simulator.entered()
            if not name.startswith(NAME_PREFIX) and name not in left
        )
        entered = tuple(map(self._enrol, new))
        if entered or left:
            self._members = [name for name, driver in self._drivers.items() if driver.model != NO_MODEL]
        return entered

    def read(self, aside: bool = False) -> FleetReading:
        names, drivers, picture = self._picture_now()
        if not aside:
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

    def habits(self, reading: FleetReading) -> tuple[Floats, Floats]:
        names, usual = reading.names.tolist(), self._scenario.fleet.vehicle_types[0]
        real = Build(usual.length_m, math.inf, usual.accel_mps2, 1.0)
        builds = [self._drivers[name].build if name in self._drivers else real for name in names]
        _, top_mps, accels_mps2, factors = np.fromiter(chain(*builds), np.float64).reshape(-1, len(real)).T
        return np.minimum(self._vehicles.limits_mps(names) * factors, top_mps) * KMH_PER_MPS, accels_mps2

    def along_m(self, reading: FleetReading) -> Floats:
        return reading.along_m

    def zone_of_avatar(self, name: str, along_m: float) -> int:
        return int(self._zones_of([name])[0])

    def follow(self, reading: FleetReading, advice_kmh: Floats) -> Snapshot:
        assert self._picture is not None, "a round reads first"
        drivers, picture = self._picture
        assert picture.possible_kmh is not None
        allowed_kmh = picture.possible_kmh[picture.in_fleet].tolist()
        columns = reading.names.tolist(), reading.speed_kmh.tolist(), advice_kmh.tolist(), allowed_kmh
        for name, speed_kmh, kmh, own_kmh in zip(*columns, strict=True):
            driver = self._drivers[name]
            driver.advice_kmh = kmh
            if driver.ceiling_mps < driver.build.top_mps or kmh < own_kmh - LIMIT_ROUNDING_KMH:
                follows = driver.reluctance < self._compliance and not math.isnan(kmh)
                target_mps = min(kmh / KMH_PER_MPS if follows else math.inf, driver.build.top_mps)
                self._aim(name, driver, speed_kmh / KMH_PER_MPS, target_mps)
        return replace(picture, consensus_kmh=np.array([driver.advice_kmh for driver in drivers], np.float64))

    def look(self) -> Snapshot:
        return self._picture_now()[2]

    def _picture_now(self) -> tuple[list[str], list[_Driver], Snapshot]:
        names = [name for name in self._vehicles.names() if name in self._drivers]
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
            length_m=np.array([driver.build.length_m for driver in drivers], np.float64),
            in_fleet=np.array([driver.model != NO_MODEL for driver in drivers], bool) & ~parked,
            signals=self._vehicles.signal_states(),
        )
        return names, drivers, picture

    def _lots(self, name: str) -> list[float]:
        """For its model, equipment and reluctance. They follow from its name, as in a control."""
        digest = hashlib.blake2b(f"{self._scenario.seed} {name}".encode(errors="replace"), digest_size=12)
        return [lot / 2**32 for lot in struct.unpack("<3I", digest.digest())]

    def _type_and_model(self, name: str) -> tuple[str, int]:
        type_id = self._vehicles.type_id(name)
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
                self._vehicles.set_drive(name, electric)
        equipped = model != NO_MODEL and for_equipment < self._scenario.fleet.equipped
        build = self._vehicles.build(name)
        self._drivers[name] = _Driver(self._entered, model, build, equipped, reluctance, build.top_mps)
        self._entered += 1
        model_name = None if model == NO_MODEL else self._catalogue.names[model]
        return Vehicle(self._entered - 1, name, type_id, model_name, equipped)

    def _aim(self, name: str, driver: _Driver, speed_mps: float, target_mps: float) -> None:
        """The ceiling gets there evenly over the round, and never falls faster than gentle braking."""
        scenario = self._scenario
        self._ramps.pop(name, None)
        if abs(target_mps - driver.ceiling_mps) <= CEILING_STEP_MPS and target_mps < driver.build.top_mps:
            return
        # A ceiling that the driver cannot reach in the next step has no effect until it is down to that.
        if driver.ceiling_mps > speed_mps + driver.build.accel_mps2 * scenario.step_s:
            driver.ceiling_mps = max(speed_mps, target_mps)
        step_mps = abs(target_mps - driver.ceiling_mps) / scenario.steps_per_round
        if target_mps < driver.ceiling_mps:
            step_mps = min(step_mps, scenario.display.braking_mps2 * scenario.step_s)
        self._ramps[name] = target_mps, step_mps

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

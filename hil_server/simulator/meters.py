"""What SUMO counts on each step, for the ledger."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats, Mask
from hil_server.simulator.connection import Simulator

MG_PER_G = 1000
_LANE_WITH_HEIGHTS = re.compile(r'<lane [^>]*shape="[-\d.]+,[-\d.]+,')


class Happenings(NamedTuple):
    """Of the last step, by the vehicles' names."""

    waiting: Sequence[str]  # Due to enter, with no room yet.
    arrived: Sequence[str]
    teleported: Sequence[str]
    parked: Sequence[str]
    unparked: Sequence[str]


class Meters:
    def __init__(self, simulator: Simulator, network_xml: str) -> None:
        self._simulator = simulator
        self._vehicle, self._simulation = simulator.connection.vehicle, simulator.connection.simulation
        self._hilly = _LANE_WITH_HEIGHTS.search(network_xml) is not None

    def happenings(self) -> Happenings:
        simulation = self._simulation
        return Happenings(
            simulation.getPendingVehicles(),
            simulation.getArrivedIDList(),
            simulation.getStartingTeleportIDList(),
            simulation.getParkingStartingVehiclesIDList(),
            simulation.getParkingEndingVehiclesIDList(),
        )

    def speeds_mps(self, names: Sequence[str]) -> Floats:
        """Negative for a vehicle that SUMO is teleporting."""
        return self._simulator.read("getSpeed", names)

    def grades(self, names: Sequence[str]) -> Floats | None:
        """Rise over run. None on a flat network."""
        return np.tan(np.radians(self._simulator.read("getSlope", names))) if self._hilly else None

    def cost_rates(self, names: Sequence[str], electric: Mask | None) -> Floats:
        """SUMO's own model: Wh/s for those that are `electric`, and g/s of CO2 for the others."""
        rates = self._simulator.read("getCO2Emission", names) / MG_PER_G
        if electric is not None:
            rates[electric] = [self.cost_rate(names[row], True) for row in electric.nonzero()[0].tolist()]
        return rates

    def cost_rate(self, name: str, electric: bool) -> float:
        vehicle = self._vehicle
        return float(
            vehicle.getElectricityConsumption(name) if electric else vehicle.getCO2Emission(name) / MG_PER_G
        )

    def time_to_collision_s(self, name: str, speed_mps: float, within_s: float) -> float:
        """With the vehicle ahead, if both kept their speeds. Infinite if there is none to reach."""
        leader = self._vehicle.getLeader(name, speed_mps * within_s)
        # SUMO also names a foe on a crossing lane as the leader, with a negative gap or none.
        if not leader or leader[0] in ("", name) or not 0 <= leader[1] <= speed_mps * within_s:
            return math.inf
        closing_mps = speed_mps - self._vehicle.getSpeed(leader[0])
        return float(leader[1] + self._vehicle.getMinGap(name)) / closing_mps if closing_mps > 0 else math.inf

    def stop_demand(self) -> None:
        """Flows make no more vehicles. Those that SUMO has loaded ahead still come."""
        self._simulation.setScale(0)

    def remove(self, name: str) -> None:
        self._vehicle.remove(name)

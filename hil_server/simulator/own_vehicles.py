"""The vehicles and signals that a SUMO scenario brings with it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil_server.arrays import Floats
from hil_server.simulator.connection import Simulator
from hil_server.simulator.start_files import ELECTRIC_CLASS, PETROL_CLASS


class Build(NamedTuple):
    """Of a vehicle and its driver, as the scenario made them."""

    length_m: float
    top_mps: float
    accel_mps2: float
    speed_factor: float  # Times the limit is what the driver would like.


class OwnVehicles:
    def __init__(self, simulator: Simulator) -> None:
        self._vehicle, self._lights = simulator.connection.vehicle, simulator.connection.trafficlight
        self._lane = simulator.connection.lane
        self._signals = list(self._lights.getIDList())

    def names(self) -> tuple[str, ...]:
        """SUMO lists no vehicle that it is teleporting."""
        return tuple(self._vehicle.getIDList())

    def type_id(self, name: str) -> str:
        return str(self._vehicle.getTypeID(name))

    def build(self, name: str) -> Build:
        vehicle = self._vehicle
        getters = vehicle.getLength, vehicle.getMaxSpeed, vehicle.getAccel, vehicle.getSpeedFactor
        return Build(*(getter(name) for getter in getters))

    def limits_mps(self, names: Sequence[str]) -> Floats:
        """NaN for a vehicle on no lane."""
        lanes = map(self._vehicle.getLaneID, names)
        return np.array([self._lane.getMaxSpeed(lane) if lane else math.nan for lane in lanes], np.float64)

    def set_drive(self, name: str, electric: bool) -> None:
        self._vehicle.setEmissionClass(name, ELECTRIC_CLASS if electric else PETROL_CLASS)

    def set_top_speed(self, name: str, speed_mps: float) -> None:
        """SUMO meets one that is well below the present speed with emergency braking."""
        self._vehicle.setMaxSpeed(name, speed_mps)

    def signal_states(self) -> dict[str, str]:
        return {signal: self._lights.getRedYellowGreenState(signal) for signal in self._signals}

"""Notices when devices in two different cars use one car's link.

Two devices clash if their last fixes from about the same time were far apart, and both are being driven. A
screen in the pits is far away too, but stands. A passenger's phone moves, but with the driver's.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from hil_server.core.inputs import Arrival
from obd_client.movement import great_circle_m
from obd_client.sample import KMH_PER_MPS

DRIVEN_FROM_KMH = 12.0  # Faster than anybody walks.
DRIVEN_FOR_S = 60.0  # A car that waits at a junction is still a car.
SILENT_S = 8.0  # Longer than an app's usual interval.
APART_M = 30.0  # Beyond both fixes' accuracy, and the way that the car makes between them.
TIMING_S = 1.0  # Two devices' fixes may be dated this differently.
DEFAULT_ACCURACY_M = 10.0
MAX_DEVICES = 16


@dataclass(frozen=True)
class _Fix:
    t_s: float
    position: tuple[float, float]
    accuracy_m: float

    def surely_apart_m(self, other: "_Fix") -> float:
        return great_circle_m(self.position, other.position) - self.accuracy_m - other.accuracy_m


@dataclass
class _Device:
    fix: _Fix
    anchor: _Fix  # An earlier fix, for a device that reports no speed.
    speed_mps: float = 0.0
    driven_s: float = -math.inf
    apart_from: set[Hashable] = field(default_factory=set)


class Whereabouts:
    def __init__(self) -> None:
        self._devices: dict[Hashable, _Device] = {}

    def see(self, key: Hashable, arrival: Arrival) -> None:
        """Takes the current samples of each device."""
        sample = arrival.sample
        if sample.position is None or arrival.doubt == "age":
            return
        fix = _Fix(arrival.measured_s, sample.position, sample.accuracy_m or DEFAULT_ACCURACY_M)
        device = self._devices[key] = self._devices.pop(key, _Device(fix, fix))
        if len(self._devices) > MAX_DEVICES:
            del self._devices[next(iter(self._devices))]
        device.fix, since_s = fix, fix.t_s - device.anchor.t_s
        if sample.speed_kmh is not None:
            device.speed_mps = sample.speed_kmh / KMH_PER_MPS
        elif since_s >= TIMING_S:
            device.speed_mps = max(fix.surely_apart_m(device.anchor), 0) / since_s
        if since_s > SILENT_S / 2:
            device.anchor = fix
        if device.speed_mps * KMH_PER_MPS >= DRIVEN_FROM_KMH:
            device.driven_s = fix.t_s
        for other_key, other in self._devices.items():
            if other is not device and (between_s := abs(fix.t_s - other.fix.t_s)) <= SILENT_S:
                driven_m = max(device.speed_mps, other.speed_mps) * (between_s + TIMING_S)
                change = set.add if fix.surely_apart_m(other.fix) > APART_M + driven_m else set.discard
                change(device.apart_from, other_key)
                change(other.apart_from, key)

    def was_driven(self, key: Hashable) -> bool:
        return key in self._devices and self._devices[key].driven_s > -math.inf

    def clash(self, now_s: float, connected: set[Hashable], leader: Hashable) -> bool:
        """A `connected` screen shows the number even while it has no fix. The avatar follows the `leader`."""
        cars = {
            key: device
            for key, device in self._devices.items()
            if key in connected or now_s - device.fix.t_s <= SILENT_S
            if device.fix.t_s - device.driven_s <= DRIVEN_FOR_S or (key == leader and self.was_driven(key))
        }
        return any(not device.apart_from.isdisjoint(cars) for device in cars.values())

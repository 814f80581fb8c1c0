"""What eco saves a simulated person, against the same person driving unadvised in the same time."""

from typing import NamedTuple

import numpy as np

from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.scenario.loading import Setup
from obd_client.sample import KMH_PER_MPS

FROM_M = 150.0  # The number has come by then.
FREE_SPEED_HALVINGS = 9


class Laps(NamedTuple):
    speed_kmh: float
    cost_per_km: float


class _Log:
    def __init__(self, car: SimulatedCar) -> None:
        self._car, self._rows = car, list[tuple[float, float, float]]()

    def note(self, t_s: float) -> None:
        self._rows.append((self._car.along_m, t_s, self._car.cost - self._car.kinetic_cost))

    def whole_laps(self, lap_m: float) -> Laps:
        along_m, *columns = np.array(self._rows).T
        driven_m = (along_m[-1] - FROM_M) // lap_m * lap_m
        time_s, cost = (np.diff(np.interp([FROM_M, FROM_M + driven_m], along_m, c)).item() for c in columns)
        return Laps(driven_m / time_s * KMH_PER_MPS, cost / driven_m * 1000)


def advised(setup: Setup, lap_m: float, driver: Driver) -> Laps:
    log = _Log(car := SimulatedCar(setup, driver))
    with Session(setup) as session:
        for frame, _ in driven(session, setup.scenario, car):
            log.note(frame.t_s)
    return log.whole_laps(lap_m)


def unadvised(setup: Setup, lap_m: float, free_speed_kmh: float | None = None) -> Laps:
    """With the luck that the advised drive of this seed has."""
    log = _Log(car := SimulatedCar(setup, Driver(free_speed_kmh=free_speed_kmh)))
    for step in range(setup.scenario.last_step or 0):
        log.note(step * setup.scenario.step_s)
        car.drive(setup.scenario.step_s, None)
    return log.whole_laps(lap_m)


def unadvised_at(setup: Setup, lap_m: float, speed_kmh: float) -> Laps:
    """At the free speed that gives this mean speed."""
    low_kmh, high_kmh = speed_kmh / 1.1, setup.scenario.fleet.free_speed_kmh[1]
    for _ in range(FREE_SPEED_HALVINGS):
        laps = unadvised(setup, lap_m, middle_kmh := (low_kmh + high_kmh) / 2)
        low_kmh, high_kmh = (middle_kmh, high_kmh) if laps.speed_kmh < speed_kmh else (low_kmh, middle_kmh)
    return laps

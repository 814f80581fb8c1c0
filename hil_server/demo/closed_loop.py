"""A session with a simulated car in the loop, flat out."""

from collections.abc import Iterator
from itertools import count

from hil_server.core.frame import Frame
from hil_server.core.inputs import Arrival, Input
from hil_server.core.session import Session
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.scenario.loading import Keys, Setup, overlay
from hil_server.settings import Scenario
from obd_client.errors import InputError
from sumo_net.street_map import StreetMap


def flat_out_setup(keys: Keys, road: StreetMap, origin: object, driver: Driver | None) -> Setup:
    """A scenario that is open-ended, as those of `hil circuit` are, runs for the default time."""
    # The page shows virtual signals only on a proving ground, and a simulated driver has no others.
    defaults = {"display": {"proving_ground": True}} if road.signal_programs else {}
    ending = {name: value for name, value in keys.items() if (name, value) != ("duration_s", "open")}
    setup = Setup.checked(overlay(defaults, ending), road, origin)
    if driver is not None and not isinstance(driver, Driver):
        raise InputError(f"driver: {driver!r} is no Driver. Give one such as Driver(reaction_s=1.5).")
    if driver is not None and not setup.scenario.cars:
        raise InputError(f"{origin}: cars: is empty, so the driver has no car. Remove the key.")
    return setup


def driven(
    session: Session, scenario: Scenario, car: SimulatedCar | None
) -> Iterator[tuple[Frame, list[Input]]]:
    """Yields each frame with the inputs that its step used, up to the last. `car` is the scenario's first."""
    stride = max(round(car.driver.sample_interval_s / scenario.step_s), 1) if car else 1
    for step in count():
        t_s, used = session.t_s, list[Input]()
        if car and step % stride == 0:
            used.append(Arrival(scenario.cars[0].id, "client", car.sample(t_s), t_s, t_s))
        frame = session.step(used)
        yield frame, used
        if frame.last:
            return
        if car:
            car.drive(scenario.step_s, frame.cars[0])

"""Recordings of real sessions, driven by simulated drivers."""

from hil_server.core.inputs import Arrival
from hil_server.core.session import Session
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import Setup, load_setup
from obd_client.sample import Sample


def record(path, keys, actions=None, silent=lambda car, t_s: False, fuel=False, street_map=None):
    """`actions` maps a whole second to its actions. Returns the frames."""
    setup = Setup.checked(keys, street_map, "test") if street_map else load_setup(None, overrides=keys)
    step_s = setup.scenario.step_s
    drivers = {car.id: SimulatedCar(setup, seed=seed) for seed, car in enumerate(setup.scenario.cars)}
    for place, driver in enumerate(drivers.values()):
        for _ in range(60 * place):  # A head start, so that no two share a place.
            driver.drive(1, None)
    frames = []
    with Session(setup) as session, Recorder(path, setup) as recorder:
        while not frames or not frames[-1].last:
            t_s, shown = session.t_s, {car.id: car for car in frames[-1].cars} if frames else {}
            arrived = list((actions or {}).get(t_s, []))
            for name, driver in drivers.items():
                driver.drive(step_s, shown.get(name))
                if not silent(name, t_s):
                    sample = driver.fix(t_s) if t_s.is_integer() else Sample(t_s, driver.obd_speed_kmh())
                    if fuel and t_s.is_integer():
                        sample = driver.sample(t_s)
                    arrived.append(Arrival(name, "client", sample, t_s, t_s, 0.06))
            frames.append(session.step(arrived))
            recorder.add(frames[-1], arrived)
    return frames

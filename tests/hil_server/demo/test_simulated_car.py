from dataclasses import replace

import numpy as np
import pytest

from hil_server import api
from hil_server.core.car_frame import Guidance
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.scenario.loading import load_setup

EXACT = api.Driver(wander_kmh=0, free_speed_kmh=54)
SHORT = {"duration_s": 60, "step_s": 0.5, "fleet": {"vehicles": 3}, "advice": {"start_s": 0}}


@pytest.fixture(scope="module")
def setup():
    return load_setup(None)


def speeds_kmh(car, shown, seconds):
    """One for each tenth of a second."""
    return np.array([car.drive(0.1, shown) or car.speed_mps * 3.6 for _ in range(round(seconds * 10))])


@pytest.mark.parametrize(("reaction_s", "speed_change_s"), [(0, 2), (1.5, 2), (3, 8)])
def test_the_driver_reacts_late_and_at_its_own_pace(setup, reaction_s, speed_change_s):
    car = SimulatedCar(setup, replace(EXACT, reaction_s=reaction_s, speed_change_s=speed_change_s))
    speeds = speeds_kmh(car, Guidance(advice_kmh=44), 15)
    assert (speeds < 53.99).argmax() / 10 == reaction_s
    assert (speeds < 44 + 10 / np.e).argmax() / 10 == pytest.approx(reaction_s + speed_change_s, abs=0.2)


def test_lifting_off_burns_nothing_and_a_red_flag_stops_even_who_ignores_the_advice(setup):
    car = SimulatedCar(setup, EXACT)
    assert 100 * car.fuel_rate_lph() / 54 == pytest.approx(3.3, abs=0.2)  # The reference car's L/100 km.
    assert 44 < speeds_kmh(car, Guidance(advice_kmh=30, cue="lift"), 8)[-1] < 50
    assert car.fuel_rate_lph() == 0
    car = SimulatedCar(setup, replace(EXACT, compliance=0))
    assert speeds_kmh(car, Guidance(advice_kmh=30), 8)[-1] == pytest.approx(54)
    assert speeds_kmh(car, Guidance(red_flag=True), 13)[-1] == 0


def test_a_late_driver_stops_behind_a_car_that_brakes_hard(setup):
    car, leader_m, leader_mps = SimulatedCar(setup, EXACT), 30.0, 15.0
    for step in range(400):
        car.drive(0.1, Guidance(gap_m=leader_m - car.along_m))
        leader_mps = max(leader_mps - 0.45 * (step > 200), 0)
        leader_m += leader_mps / 10
    assert car.speed_mps < 0.1 and 1 < leader_m - car.along_m < 8


def test_a_driver_who_never_complies_burns_exactly_what_an_unadvised_one_does():
    alone = SHORT | {"fleet": {"vehicles": 3, "compliance": 0}}
    unadvised, deaf, heeding = (
        api.simulate(alone, driver=driver, changes=changes).consumption.iloc[0]
        for driver, changes in (
            (None, {"advice": {"start_s": "manual"}}),
            (api.Driver(compliance=0), None),
            (api.Driver(), None),
        )
    )
    assert unadvised.fuel_l == deaf.fuel_l < heeding.fuel_l


def test_an_electric_car_reports_its_battery_and_a_run_replays_as_it_was():
    run = api.simulate(SHORT | {"fleet": {"vehicles": 3, "models": {"EV": 1}}})
    assert 60 < run.consumption.energy_wh_per_km[0] < 150
    assert run.samples.fuel_rate_lph.isna().all()
    assert api.replay(run.path).cars.equals(run.cars)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda: api.Driver(reaction_s=-1), "driver.reaction_s: should be from 0 to 10"),
        (lambda: api.Driver(compliance="all"), "driver.compliance"),
        (lambda: api.simulate({"cars": []}, driver=api.Driver()), "the driver has no car"),
        (lambda: api.simulate(driver="careful"), "is no Driver"),
    ],
)
def test_misuse_is_an_input_error(misuse, words):
    with pytest.raises(api.InputError, match=words):
        misuse()

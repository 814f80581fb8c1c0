"""What a driver is shown, in sessions with real SUMO."""

from dataclasses import replace

import numpy as np
import pytest

from hil_server.core.inputs import SwitchAdvice
from obd_client.sample import Sample
from tests.hil_server.tracking.drives import Drive, straight
from tests.live_server import circuit
from tests.sessions import arrival, run, sample_on, setup_of, steady


def every_second(samples):
    return lambda t_s: [] if t_s % 1 else [arrival(samples[int(t_s)])]


@pytest.mark.parametrize(("aside_m", "withheld", "blocks"), [(0, None, True), (-20, "beside_road", False)])
def test_a_parked_car_halts_the_fleet_only_if_it_is_on_the_road(aside_m, withheld, blocks):
    drive = Drive((0, 15), (8, 15), (22, 0), (70, 0), from_m=400)
    samples = drive.samples(north_m=lambda t_s: float(np.interp(t_s, (8, 17), (0, aside_m))))
    setup = setup_of(straight(), step_s=0.5, real_car_position=1, fleet={"vehicles": 4})
    frames = run(setup, 70, every_second(samples))
    assert {frame.cars[0].withheld for frame in frames[44:]} == {withheld}
    assert (frames[-1].cars[0].advice_kmh is not None, frames[-1].snapshot.speed_kmh.max() < 1) == (
        blocks,
        blocks,
    )
    assert ("is beside the road" in [event.text for frame in frames for event in frame.events]) != blocks


def test_each_lack_of_a_number_has_its_reason():
    def drive(t_s):
        doubt = {4: "age", 6: "speed_unit"}.get(t_s)
        return [replace(item, doubt=doubt) for item in steady(54)(t_s)] if 1 <= t_s <= 12 else []

    actions = {9: [SwitchAdvice(on=False)], 10: [SwitchAdvice(on=True)]}
    cars = [frame.cars[0] for frame in run(setup_of(step_s=1, fleet={"vehicles": 1}), 16, drive, actions)]
    assert [cars[t_s].withheld for t_s in (0, 3, 4, 5, 6, 7, 9, 11, 16)] == [
        *(
            "waiting",
            None,
            "age_in_doubt",
            None,
            "speed_unit_in_doubt",
            None,
            "advice_off",
            None,
            "no_samples",
        )
    ]
    assert all((car.advice_kmh is None) == (car.ahead is None) == (car.withheld is not None) for car in cars)


def test_rejected_fixes_are_named_before_the_car_has_an_avatar():
    rough = replace(sample_on(circuit(), 0, 0, None), accuracy_m=53)
    [frame] = run(setup_of(), 0, lambda t_s: [arrival(rough), arrival(Sample(0, 20))])
    assert (frame.cars[0].status, frame.cars[0].fix_problem) == (
        "waiting",
        "their accuracy of 53 m is worse than 50 m",
    )

"""What a round does to any advisor's answer."""

import numpy as np

from hil_server.core import inputs
from tests.hil_server.advice.answering import Answering
from tests.sessions import run, setup_of, steady


def test_advice_for_vehicles_outside_the_zones_is_dropped():
    advisor = Answering(lambda traffic: 50)
    setup = setup_of(advice={"zones": [{"from_m": 100, "to_m": 200}]})
    [frame] = run(setup, 0, steady(50), advisor=advisor)
    inside = advisor.seen[0].zone[:-1] == 0
    assert (~np.isnan(frame.snapshot.consensus_kmh)).tolist() == inside.tolist()
    assert (inside.sum(), frame.cars[0].consensus_kmh) == (2, None)


def test_new_bounds_reach_a_real_car_between_two_rounds():
    actions = {5.3: [inputs.SetBounds(min_kmh=20, max_kmh=40)]}
    *_, before, after = run(setup_of(fleet={"vehicles": 1}), 5.3, steady(50), actions)
    assert (before.cars[0].advice_kmh, after.cars[0].advice_kmh, after.cars[0].consensus_kmh) == (70, 40, 40)

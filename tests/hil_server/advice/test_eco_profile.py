"""The planner alone, without SUMO."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil_server.advice.costs import CostRates
from hil_server.advice.eco.profile import Course, plan_for, plan_within
from hil_server.experiments.least_fuel import cheapest_lap
from obd_client.cost import REFERENCE_RATE, ElectricModel
from obd_client.eco_terms import weights_of

PETROL, ELECTRIC = REFERENCE_RATE, ElectricModel().cost_model().rate


def course_of(highest_mps, closed=True, grade=0.0, step_m=5.0):
    highest_mps = np.asarray(highest_mps, float)
    return Course(step_m, closed, highest_mps, grade + np.zeros(len(highest_mps)), 20 / 3.6, 1.2, 1.5)


def finished(planning):
    try:
        while True:
            next(planning)
    except StopIteration as end:
        return end.value


TWISTY = course_of([6.4] * 5 + [14] * 55 + [8] * 5 + [14] * 25)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.floats(1, 40), st.integers(2, 40), st.floats(-0.15, 0.15)), min_size=4, max_size=12
    ),
    st.booleans(),
    st.booleans(),
    st.floats(0.5, 4),
    st.floats(2, 50),
    st.sampled_from([PETROL, ELECTRIC]),
)
def test_any_road_gets_a_plan_within_its_bounds_and_on_time(parts, closed, by_hand, slower, step_m, rate):
    speeds_mps, counts, grades = zip(*parts, strict=True)
    course = course_of(np.repeat(speeds_mps, counts), closed, np.repeat(grades, counts), step_m)
    course = course._replace(by_hand=by_hand)
    fastest_s = course.times_s(course.flat_out_mps()).sum()
    plan = finished(plan_for(course, weights_of(rate), slower * fastest_s))
    start, end = course.stretches(plan.speeds_mps)
    accels_mps2 = (end**2 - start**2) / 2 / step_m
    assert -1.5 <= accels_mps2.min() <= accels_mps2.max() <= 1.2
    assert (plan.speeds_mps <= course.highest_mps).all()
    assert (plan.speeds_mps >= np.minimum(course.lowest_mps, 0.96 * course.flat_out_mps())).all()
    assert by_hand or plan.time_s <= max(slower, 1.03) * fastest_s * 1.005


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("rate", [PETROL, ELECTRIC])
@pytest.mark.parametrize("speed_mps", [7, 14, 25])
def test_a_straight_is_driven_steadily_without_pulses_or_a_free_roll_at_the_end(closed, rate, speed_mps):
    course = course_of([30] * 400, closed)
    plan = finished(plan_for(course, weights_of(rate), (2000 if closed else 1995) / speed_mps))
    assert plan.speeds_mps == pytest.approx(speed_mps, rel=0.05)
    assert np.abs(np.diff(plan.speeds_mps)).sum() < 0.1 * speed_mps


@pytest.mark.parametrize(("rate", "price"), [(PETROL, 0.5), (PETROL, 2), (ELECTRIC, 1)])
def test_the_plan_is_near_the_least_that_a_search_of_the_full_model_finds(rate, price):
    rates = CostRates.of([rate])
    time_s, least = cheapest_lap(TWISTY, rates, price)
    plan = finished(plan_for(TWISTY, weights_of(rate), time_s))
    assert plan.time_s == pytest.approx(time_s, rel=1e-3)
    assert TWISTY.cost(rates, plan.speeds_mps) == pytest.approx(least, rel=0.03)


def test_a_plan_that_knows_the_hill_beats_one_that_does_not():
    hilly = course_of([25] * 300, grade=0.05 * np.sin(np.linspace(0, 2 * np.pi, 300, endpoint=False)))
    knowing, blind = (
        hilly.cost(CostRates.of([PETROL]), finished(plan_for(course, weights_of(PETROL), 100)).speeds_mps)
        for course in (hilly, course_of([25] * 300))
    )
    assert knowing < 0.92 * blind


def test_each_car_is_best_served_by_the_plan_for_its_own_model():
    plans = [finished(plan_for(TWISTY, weights_of(rate), 50)).speeds_mps for rate in (PETROL, ELECTRIC)]
    petrol, electric = (
        [TWISTY.cost(CostRates.of([rate]), each) for each in plans] for rate in (PETROL, ELECTRIC)
    )
    assert (petrol[0] < petrol[1], electric[1] < electric[0]) == (True, True)


@pytest.mark.parametrize(
    ("shortest_s", "longest_s", "expected_s"), [(60, 80, 80), (60, 300, 106), (200, 300, 200)]
)
def test_a_budget_is_used_only_as_far_as_it_saves(shortest_s, longest_s, expected_s):
    """With idling counted twice, the best steady speed is (idle / drag)^⅓ = 18.8 m/s: 106 s for 2 km."""
    weights = weights_of(replace(PETROL, cut_off=0, idle=0.55, steady=(0.03, 0, 8.3e-5)))
    plan = finished(plan_within(course_of([40] * 400), weights, shortest_s, longest_s))
    assert plan.time_s == pytest.approx(expected_s, rel=0.05)

"""Inserted cars on roads other than the default: bends, low limits, short laps."""

import re

import numpy as np
import pytest

from hil_server.core import inputs
from hil_server.core.fleet import inserted
from hil_server.core.session import Session
from obd_client.errors import InputError
from sumo_net.from_line.build import build_road
from tests.hil_server.advice.answering import Answering
from tests.live_server import circuit
from tests.sessions import run, setup_of, steady

RADIUS_M, STRAIGHT_M = 14.0, 280.0


def campus(limit_kmh=40):
    half = np.linspace(-np.pi / 2, np.pi / 2, 25)
    bend = np.column_stack([STRAIGHT_M / 2 + RADIUS_M * np.cos(half), RADIUS_M * np.sin(half)])
    return build_road(np.vstack([[0, -RADIUS_M], bend, -bend]), (50, 8), True, 1, limit_kmh)


@pytest.mark.parametrize("start_s", [0, "manual"])
def test_virtual_cars_brake_gently_for_bends_with_advice_and_without(start_s):
    with Session(setup_of(campus(), cars=[], advice={"start_s": start_s})) as session:
        looks = [(session.step(), session.look())[1] for _ in range(900)]
    speeds_mps = np.array([look.speed_kmh for look in looks]) / 3.6
    in_bend = np.array([abs(look.xy_m[:, 0]) > STRAIGHT_M / 2 + 5 for look in looks])
    assert 2.4 < (speeds_mps[in_bend] ** 2 / RADIUS_M).max() < 3.2
    assert speeds_mps.max() * 3.6 > 38
    assert np.percentile(np.diff(speeds_mps[20:], axis=0), 0.5) / 0.1 > -2.2
    assert all((look.speed_kmh <= look.possible_kmh + 0.5).all() for look in looks[20:])


@pytest.mark.parametrize(
    ("limit_kmh", "model", "expected_kmh"), [(40, "R014", 40), (40, "EV", 34.7), (15, "R014", 15)]
)
def test_the_consensus_stays_within_what_the_road_allows(limit_kmh, model, expected_kmh):
    figures = run(setup_of(campus(limit_kmh), cars=[], step_s=1, fleet={"models": {model: 1}}), 10)[
        -1
    ].figures
    assert (figures.consensus_kmh, figures.optimum_kmh) == pytest.approx([expected_kmh] * 2, abs=0.1)


def test_defaults_suit_the_road_and_what_is_set_stays():
    default, slow = setup_of().scenario.fleet, setup_of(campus()).scenario.fleet
    assert (default.vehicles, default.free_speed_kmh) == (30, (45, 60))
    assert (slow.vehicles, slow.free_speed_kmh) == (14, (30, 40))
    chosen = setup_of(campus(), fleet={"vehicles": 30, "free_speed_kmh": (45, 60)}).scenario.fleet
    assert (chosen.vehicles, chosen.free_speed_kmh) == (30, (45, 60))


def test_the_outlook_warns_of_an_optimum_out_of_reach_and_of_little_to_save():
    assert setup_of().outlook() == []
    assert "72 km/h, is out of reach: this road allows at most 40 km/h" in setup_of(campus()).outlook()[0]
    [little] = setup_of(fleet={"free_speed_kmh": (70, 74)}).outlook()
    assert "little to save here: about 0.0 %" in little


def test_the_outlook_names_eco_where_a_steady_speed_would_cost_fuel():
    beyond, costly = setup_of(campus(100)).outlook()
    assert "out of reach on" in beyond
    assert re.search(r"likely to cost fuel on this road: about [2-6]\d % more.*--algorithm eco", costly)
    assert setup_of(campus(100), advice={"algorithm": "eco"}).outlook() == []


@pytest.mark.parametrize(("road", "turns_above"), [(circuit, 2000), (campus, 2000), (circuit, 0)])
def test_cars_follow_a_falling_advice_without_a_jolt_and_then_hold_it(monkeypatch, road, turns_above):
    monkeypatch.setattr(inserted, "SPREAD_ABOVE", turns_above)
    advisor = Answering(lambda traffic: max(38 - traffic.t_s, 32))  # 0.28 m/s², as in coasting.
    setup = setup_of(road(), cars=[], fleet={"vehicles": 1, "free_speed_kmh": (38, 38)})
    with Session(setup, advisor=advisor) as session:
        speeds_kmh = np.array([(session.step(), session.look())[1].speed_kmh[0] for _ in range(85)])
    assert np.diff(speeds_kmh[25:60]) / 3.6 / 0.1 == pytest.approx(-1 / 3.6, abs=0.04)
    assert speeds_kmh[75:] == pytest.approx(32)


def test_only_the_equipped_share_is_advised():
    [frame] = run(setup_of(cars=[], fleet={"vehicles": 10, "equipped": 0.3}), 0)
    assert np.isfinite(frame.snapshot.consensus_kmh).sum() == 3


def test_a_zone_may_be_edges_of_the_route():
    edge = circuit().edges[3]
    frames = run(
        setup_of(step_s=1, fleet={"vehicles": 1}, advice={"zones": [{"edges": [edge.id]}]}), 90, steady(54)
    )
    advised_m = [15 * frame.t_s for frame in frames if frame.cars[0].consensus_kmh]
    assert (advised_m[0], advised_m[-1]) == pytest.approx((edge.start_m, edge.end_m), abs=15)
    with pytest.raises(InputError, match="'nowhere' is not one of"):
        setup_of(advice={"zones": [{"edges": ["nowhere"]}]})
    with pytest.raises(InputError, match="either from_m and to_m, or edges"):
        setup_of(advice={"zones": [{"from_m": 5}]})


def test_advice_alternates_at_the_start_line_in_a_balanced_order():
    road = campus()
    setup = setup_of(road, step_s=0.5, fleet={"vehicles": 1}, advice={"alternate_laps": 1})
    frames = run(setup, 420, steady(36, road, from_m=300))
    assert {(frame.cars[0].lap, frame.advice_on) for frame in frames} == set(
        enumerate([True, True, False, False, True, True, False])
    )
    first_of_lap_2 = next(frame for frame in frames if frame.cars[0].lap == 2)
    assert 300 + 10 * first_of_lap_2.t_s == pytest.approx(2 * road.route.length_m, abs=6)
    assert (frames[0].figures.period, frames[-1].figures.period) == (None, 5)


def test_advice_alternates_by_minutes_until_the_operator_switches_it_off():
    setup = setup_of(step_s=1, cars=[], advice={"start_s": 10, "alternate_minutes": 0.5})
    frames = run(setup, 170, actions={140: [inputs.SwitchAdvice(on=False)]})
    on_s = [frame.t_s for frame in frames if frame.advice_on]
    assert on_s == [*range(10, 40), *range(100, 140)]


@pytest.mark.parametrize("step_s", [1, 0.1])
def test_a_fleet_that_is_visited_in_turns_follows_the_advice_and_is_seen_where_it_is(monkeypatch, step_s):
    monkeypatch.setattr(inserted, "SPREAD_ABOVE", 10)
    with Session(setup_of(cars=[], step_s=step_s)) as session:
        *_, last = (session.step() for _ in range(round(40 / step_s) + 1))
        truth = session.look()
    assert last.snapshot.speed_kmh == pytest.approx([72.048] * 30, abs=0.01)
    assert np.hypot(*(last.snapshot.xy_m - truth.xy_m).T).max() < 3


def test_with_a_long_action_step_the_cars_decide_on_different_steps():
    with Session(setup_of(cars=[], advice={"start_s": 5}, fleet={"action_step_s": 1})) as session:
        speeds_kmh = np.array([(session.step(), session.look())[1].speed_kmh for _ in range(400)])
    reacted = (np.diff(speeds_kmh[50:], axis=0) > 0.05).argmax(axis=0)
    assert len(set(reacted % 10)) == 10
    assert speeds_kmh[-1] == pytest.approx([72.048] * 30, abs=0.05)

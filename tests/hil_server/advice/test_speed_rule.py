import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_server.advice.speed_rule import SpeedRule
from hil_server.scenario.settings import DisplaySettings
from sumo_net.route import Route
from tests.hil_server.core.roads import RADIUS_M, stadium
from tests.live_server import circuit

STADIUM = SpeedRule.of_road(stadium(), DisplaySettings())


def rule_of(points_m, starts_m=(0,), limits_kmh=(100,), **settings):
    line = Route(np.array(points_m, dtype=float), closed=False)
    return SpeedRule(
        line, np.array(starts_m, float), np.array(limits_kmh, float), DisplaySettings(**settings)
    )


def corner(radius_m, turn_deg, side=1):
    """200 m east, then a bend to the left, or for side -1 the right."""
    turn = np.linspace(0, np.radians(turn_deg), 120)
    arc = radius_m * np.column_stack([np.sin(turn), 1 - np.cos(turn)])
    return np.vstack([[-200, 0], arc, arc[-1] + 200 * np.array([np.cos(turn[-1]), np.sin(turn[-1])])]) * [
        1,
        side,
    ]


def test_the_bundled_circuit_allows_72_all_round():
    assert SpeedRule.of_road(circuit(), DisplaySettings()).lowest(0, 1e6).kmh >= 72


@pytest.mark.parametrize("lateral_mps2", [2, 3])
@pytest.mark.parametrize("turn_deg", [90, 180])
@pytest.mark.parametrize("radius_m", [5, 8, 14, 30, 100])
def test_a_bend_of_any_size_allows_its_own_speed(radius_m, turn_deg, lateral_mps2):
    rule = rule_of(corner(radius_m, turn_deg), lateral_accel_mps2=lateral_mps2)
    safe_kmh = 3.6 * np.sqrt(lateral_mps2 * radius_m)
    assert rule.allowed_kmh(np.arange(0, 600.0)).min() == pytest.approx(safe_kmh, rel=0.03)
    assert safe_kmh - 6 < rule.lowest(0, 600).kmh <= safe_kmh


def test_a_kink_in_a_map_is_no_hairpin():
    assert rule_of(corner(0.01, 10)).lowest(0, 400).kmh >= 55


@pytest.mark.parametrize("laps", [0, 1, -1])
@pytest.mark.parametrize("before_m", [0, 40, 120])
def test_there_is_room_to_brake_for_a_bend_on_every_lap(laps, before_m):
    cap = STADIUM.lowest(*[laps * STADIUM.line.length_m + 603 - before_m] * 2)
    safe_kmh = 3.6 * np.sqrt(3 * RADIUS_M + 3 * before_m)
    assert cap.reason == "bend"
    assert safe_kmh - 6 <= cap.kmh <= safe_kmh + 1


def test_a_stretch_sees_across_the_start_line():
    assert (STADIUM.lowest(200, 200), STADIUM.lowest(20, 100)) == ((100, "limit"), (100, "limit"))
    assert STADIUM.lowest(-60, 100).kmh == STADIUM.lowest(1300, 1500).kmh == 30


def test_the_end_of_a_lap_brakes_for_a_limit_just_after_its_start():
    rule = SpeedRule(circuit().route, np.array([0, 10.0, 50]), np.array([70, 20.0, 70]), DisplaySettings())
    assert rule.lowest(-20, -20).kmh == pytest.approx(3.6 * np.sqrt((20 / 3.6) ** 2 + 3 * 30), abs=1.5)


def test_a_limit_on_a_short_edge_counts_and_is_braked_for():
    rule = rule_of([[0, 0], [1000, 0]], (0, 500.5, 501), (100, 30, 100))
    braking_kmh = 3.6 * np.sqrt((30 / 3.6) ** 2 + 3 * 100)
    assert rule.allowed_kmh(np.array([-5, 400.5, 500.7, 510, 2000])) == pytest.approx(
        [100, braking_kmh, 30, 100, 100], abs=1
    )


@given(st.lists(st.tuples(st.floats(-3000, 3000), st.floats(0, 80)), min_size=1, max_size=8))
def test_virtual_cars_and_the_driver_get_the_same_answer(stretches):
    along_m, reach_m = np.array(stretches).T
    for allowed_kmh, (from_m, by_m) in zip(STADIUM.allowed_kmh(along_m, reach_m), stretches, strict=True):
        assert 0 <= allowed_kmh - STADIUM.lowest(from_m, from_m + by_m).kmh < 5

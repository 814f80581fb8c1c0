import numpy as np
import pytest

from hil_server.advice.speed_rule import SpeedRule
from hil_server.settings import DisplaySettings
from sumo_net.route import Route
from tests.hil_server.core.roads import RADIUS_M, stadium
from tests.live_server import circuit

STADIUM = SpeedRule.of_road(stadium(), DisplaySettings())


def rule_of(points_m, starts_m=(0,), limits_kmh=(100,), **settings):
    line = Route(np.array(points_m, dtype=float), closed=False)
    return SpeedRule(
        line, np.array(starts_m, float), np.array(limits_kmh, float), DisplaySettings(**settings)
    )


def lowest_kmh(rule, from_m, to_m):
    return rule.allowed_kmh(np.array([from_m], float), to_m - from_m)[0]


def corner(radius_m, turn_deg, side=1):
    """200 m east, then a bend to the left, or for side -1 the right."""
    turn = np.linspace(0, np.radians(turn_deg), 120)
    arc = radius_m * np.column_stack([np.sin(turn), 1 - np.cos(turn)])
    return np.vstack([[-200, 0], arc, arc[-1] + 200 * np.array([np.cos(turn[-1]), np.sin(turn[-1])])]) * [
        1,
        side,
    ]


def test_the_bundled_circuit_allows_72_all_round():
    assert lowest_kmh(SpeedRule.of_road(circuit(), DisplaySettings()), 0, 1e6) >= 72


@pytest.mark.parametrize("lateral_mps2", [2, 3])
@pytest.mark.parametrize("turn_deg", [90, 180])
@pytest.mark.parametrize("radius_m", [5, 8, 14, 30, 100])
def test_a_bend_of_any_size_allows_its_own_speed(radius_m, turn_deg, lateral_mps2):
    rule = rule_of(corner(radius_m, turn_deg), lateral_accel_mps2=lateral_mps2)
    safe_kmh = 3.6 * np.sqrt(lateral_mps2 * radius_m)
    assert rule.allowed_kmh(np.arange(0, 600.0)).min() == pytest.approx(safe_kmh, rel=0.03)


def test_a_kink_in_a_map_is_no_hairpin():
    assert lowest_kmh(rule_of(corner(0.01, 10)), 0, 400) >= 55


@pytest.mark.parametrize("laps", [0, 1, -1])
@pytest.mark.parametrize("before_m", [0, 40, 120])
def test_there_is_room_to_brake_for_a_bend_on_every_lap(laps, before_m):
    at_m = laps * STADIUM.line.length_m + 603 - before_m
    # The chords round off a bend that begins abruptly, by less than a driver's margin.
    assert lowest_kmh(STADIUM, at_m, at_m + 6) == pytest.approx(
        3.6 * np.sqrt(3 * RADIUS_M + 3 * before_m), abs=1
    )


def test_a_stretch_sees_across_the_start_line():
    assert (lowest_kmh(STADIUM, 200, 200), lowest_kmh(STADIUM, 20, 100)) == (100, 100)
    assert [lowest_kmh(STADIUM, -60, 100), lowest_kmh(STADIUM, 1300, 1500)] == pytest.approx(
        [34, 34], abs=0.5
    )


def test_the_end_of_a_lap_brakes_for_a_limit_just_after_its_start():
    rule = SpeedRule(circuit().route, np.array([0, 10.0, 50]), np.array([70, 20.0, 70]), DisplaySettings())
    assert lowest_kmh(rule, -20, -20) == pytest.approx(3.6 * np.sqrt((20 / 3.6) ** 2 + 3 * 30), abs=1.5)


def test_a_limit_on_a_short_edge_counts_and_is_braked_for():
    rule = rule_of([[0, 0], [1000, 0]], (0, 500.5, 501), (100, 30, 100))
    braking_kmh = 3.6 * np.sqrt((30 / 3.6) ** 2 + 3 * 100)
    assert rule.allowed_kmh(np.array([-5, 400.5, 500.7, 510, 2000])) == pytest.approx(
        [100, braking_kmh, 30, 100, 100], abs=1
    )


@pytest.mark.parametrize("side", [1, -1])
def test_a_bends_side_is_known(side):
    *_, rightward = rule_of(corner(14, 90, side)).own_caps(np.array([211.0]))
    assert rightward.tolist() == [side == -1]

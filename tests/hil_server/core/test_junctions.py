"""The number at junctions, road ends and variable speed signs, on a fixed route and roaming."""

import math
from itertools import pairwise

import libsumo
import pytest

from sumo_net.files.traffic import TrafficData
from sumo_net.road import Road
from tests.hil_server.core.followers import follow, numbers
from tests.hil_server.core.roads import crossing, roundabout, runway
from tests.sessions import run, setup_of, steady

EITHER = pytest.mark.parametrize("roams", [True, False])
WAITING_CAR = '<vehicle id="v" depart="0" departPos="280"><route edges="wc ce"/></vehicle>'


def approach(town, roams, seconds, to="ce", proving_ground=False, **driver):
    """From the west. Also the place of the stop line."""
    road = Road.through(town, ["wc", to], closed=False)
    keys = {} if roams else {"fleet": {"vehicles": 1}}
    setup = setup_of(town if roams else road, display={"proving_ground": proving_ground}, **keys)
    return follow(setup, road, seconds, **driver), road.edges[0].end_m


def red_until(seconds):
    def switch(t_s):
        libsumo.trafficlight.setRedYellowGreenState("c", ("r" if t_s < seconds else "G") * 16)
        return []

    return switch


@EITHER
@pytest.mark.parametrize("rule", ["priority", "priority_stop", "right_before_left", "traffic_light"])
def test_a_driver_who_brakes_for_a_junction_is_never_urged_on(rule, roams):
    def own(along_m):
        return max(3.6 * math.sqrt(2 * max(280 - along_m, 0)), 8)

    moments, line_m = approach(crossing(rule), roams, 45, own=own)
    near = [m.car for m in moments if line_m - 100 < m.along_m < line_m + 10]
    shown = [car.advice_kmh for car in near if car.advice_kmh is not None]
    assert (moments[-1].along_m > line_m, "faster" in {car.cue for car in near}) == (True, False)
    assert all(after <= before for before, after in pairwise(shown))
    assert shown[-1] <= {"priority_stop": 0, "traffic_light": 50}.get(rule, 20)


@EITHER
def test_the_number_comes_down_for_a_roundabout_and_rises_only_after_it(roams):
    road = Road.through(town := roundabout(), ["w_in", "ws", "se", "e_out"], closed=False)
    moments = follow(setup_of(town) if roams else setup_of(road, fleet={"vehicles": 1}), road, 50)
    near = [m.car for m in moments if road.edges[0].end_m - 100 < m.along_m < road.edges[2].end_m]
    shown = [car.advice_kmh for car in near if car.advice_kmh is not None]
    assert (shown == sorted(shown, reverse=True), "faster" in {car.cue for car in near}) == (True, False)
    assert not any(car.next_kmh for car in near)
    assert max(m.speed_kmh for m in moments if abs(m.along_m - road.edges[0].end_m) < 5) <= 20
    assert 50 in [m.car.advice_kmh for m in moments if m.along_m > road.edges[3].start_m]


@EITHER
def test_a_road_with_the_right_of_way_keeps_its_number(roams):
    moments, _ = approach(crossing(major="we"), roams, 28)
    assert numbers(moments[8:]) == [50]


@EITHER
def test_at_a_stop_sign_the_number_stops_the_car_and_leaves_the_start_to_the_driver(roams):
    moments, line_m = approach(crossing("priority_stop"), roams, 48)
    assert numbers(moments[8:]) == [50, 20, 0, None, 50]
    stood = next(moment for moment in moments if moment.speed_kmh == 0)
    assert line_m - 35 < stood.along_m < line_m
    assert {m.car.withheld for m in moments if stood.along_m + 1 < m.along_m < line_m + 15} == {"at_junction"}
    assert {(m.car.sign, m.car.sign_kmh) for m in moments if m.car.sign} == {("stop", 0)}


@pytest.mark.parametrize("to", ["cs", "cn"])
def test_a_forced_turn_is_braked_for_whichever_way_the_driver_goes(to):
    moments, line_m = approach(crossing(arms="wsn", major="wn"), True, 40, to)
    assert max(m.car.advice_kmh for m in moments if line_m - 20 < m.along_m < line_m + 3) <= 17


def test_by_default_a_virtual_queue_at_a_virtual_red_neither_stops_the_driver_nor_is_shown():
    town = crossing("traffic_light", routes=WAITING_CAR)
    moments, line_m = approach(town, True, 25, others=red_until(99))
    assert (numbers(moments[8:]), moments[-1].along_m > line_m) == ([50], True)
    assert min(m.car.gap_m for m in moments if m.car.gap_m is not None) < 10
    assert not any(m.car.signal or m.car.gap_warning for m in moments)


@pytest.mark.parametrize("routes", ["", WAITING_CAR])
def test_on_a_proving_ground_the_driver_waits_for_a_virtual_green(routes):
    town = crossing("traffic_light", routes=routes)
    moments, line_m = approach(town, True, 55, proving_ground=True, others=red_until(35))
    waiting = moments[34 * 4]
    assert (waiting.speed_kmh, waiting.car.signal, line_m - 40 < waiting.along_m < line_m) == (0, "red", True)
    assert moments[-1].along_m > line_m
    assert "faster" not in {m.car.cue for m in moments if line_m - 80 < m.along_m < line_m}


def test_the_number_stops_the_car_before_the_end_of_an_open_route():
    moments = follow(setup_of(runway(), fleet={"vehicles": 1}), runway(), 60, speed_kmh=70)
    last = moments[-1]
    assert (numbers(moments), last.speed_kmh, 560 < last.along_m < 600) == ([70, 40, 20, 0], 0, True)
    assert (last.car.held_by, last.car.sign) == ("road_end", "road_end")


def test_the_number_stops_a_roaming_car_at_the_maps_border_though_the_map_lets_it_turn_round():
    moments, line_m = approach(crossing(major="we"), True, 45, from_m=250)
    assert (moments[-1].speed_kmh, line_m + 260 < moments[-1].along_m < 600) == (0, True)


def test_a_driver_who_turns_round_at_a_dead_end_gets_a_number_again():
    town = crossing(major="we")
    road = Road.through(town, ["ce", "ec"], closed=False)
    inputs = steady(18, road, from_m=220)
    cars = [frame.cars[0] for frame in run(setup_of(town, step_s=0.5), 30, inputs)]
    assert (0 in [car.advice_kmh for car in cars], cars[-1].advice_kmh, cars[-1].sign) == (True, 50, None)


@EITHER
def test_a_variable_speed_sign_is_braked_for_and_obeyed_until_it_is_lifted(roams):
    steps = '<step time="0" speed="8.33"/><step time="30" speed="-1"/>'
    sign = f'<additional><variableSpeedSign id="sign" lanes="ce_0">{steps}</variableSpeedSign></additional>'
    town = crossing(major="we").with_traffic(TrafficData(additional_xml=(sign,)))
    moments, line_m = approach(town, roams, 36)
    assert numbers(moments[8:]) == [50, 30, 50]
    assert {m.car.advice_kmh for m in moments if m.along_m > line_m - 40 and m.t_s < 29.5} == {30}

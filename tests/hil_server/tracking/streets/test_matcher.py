from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from obd_client.emulation.link import PROFILES, LinkDelays
from obd_client.logs import read_log
from sumo_net.files.xml_files import read_xml_text
from sumo_net.street_map import RoadData, StreetMap
from tests.hil_server.tracking.streets.drives import (
    follow,
    line_drive,
    received,
    route_of,
    score,
    sumo_drive,
)
from tests.hil_server.tracking.streets.village import RING, street_of, village
from tests.sumo_net.made_up import HERE, TOWNS

RECEIVERS = pytest.mark.parametrize(
    "receiver",
    [{}, {"obd": False, "heading": False}, {"interval_s": 0.1}],
    ids=["phone and OBD", "positions only", "10 Hz"],
)


def seen(corners_m, speed_mps=8.0, **receiver):
    return received(line_drive(corners_m, speed_mps), HERE, **{"error_m": 3.0, **receiver})


def streets(steps, at_least_s=3.0):
    """In order, those that the avatar stayed on for a while."""
    runs = groupby(street for step in steps if (street := street_of(step.edge)))
    return [name for name, _ in groupby(name for name, run in runs if len(list(run)) >= 10 * at_least_s)]


def standing(samples, x_m, y_m, seconds):
    """The drive, and then a stop at a place."""
    last = line_drive([(x_m, y_m), (x_m + 1, y_m)], 1)[0]._replace(speed_mps=0)
    rows = [last._replace(t_s=samples[-1].t_s + 1 + step / 10) for step in range(10 * seconds)]
    return samples + received(rows, HERE, error_m=2.0)


@pytest.mark.parametrize("number", [26, 45, 50])
@pytest.mark.long
def test_real_drives_are_on_their_true_route_also_over_a_poor_link(shared, number):
    stem = shared / "streets" / f"drive{number}"
    town = StreetMap(RoadData(read_xml_text(stem.with_suffix(".net.xml.gz"))))
    route = stem.with_suffix(".route.txt").read_text().split()
    samples = read_log(stem.with_suffix(".gpx")).samples
    assert score(town.network, route, samples, follow(town, samples)) >= 0.95
    over_3g = follow(town, samples, LinkDelays(PROFILES["3g"], seed=number).arrival_s)
    assert score(town.network, route, samples, over_3g) >= 0.92


def test_a_car_is_followed_over_several_lanes_and_slip_roads_and_mostly_trusted():
    town = StreetMap(RoadData(read_xml_text(TOWNS["A10KW"])))
    truth = sumo_drive(TOWNS["A10KW"], 200, seed=1)
    samples = received(truth, town.projection)
    steps = follow(town, samples)
    assert len(route_of(truth)) > 15
    assert score(town.network, route_of(truth), samples, steps) >= 0.95
    assert np.mean([step.trusted for step in steps]) >= 0.9


@RECEIVERS
def test_a_turn_off_the_likeliest_way_is_followed(receiver):
    steps = follow(village(), seen([(-150, -2), (2, -2), (2, 198), (150, 198)], **receiver))
    assert streets(steps) == ["main", "west", "one_way"]
    assert street_of(steps[225].edge) == "west"  # 28 m after the turn.


@RECEIVERS
def test_a_u_turn_between_junctions_is_followed(receiver):
    steps = follow(village(), seen([(400, -2), (600, -2), (600, 2), (400, 2)], **receiver))
    assert streets(steps) == ["main", "-main"]
    assert all(street_of(step.edge) == "-main" and step.trusted for step in steps[320:])


@pytest.mark.parametrize(
    ("exit_at", "to_m", "exit"), [(8, (302, 600), "ring_north"), (12, (150, 422), "ring_west")]
)
def test_a_roundabout_is_left_by_the_exit_taken(exit_at, to_m, exit):
    steps = follow(village(), seen([(302, 250), *RING[1 : exit_at + 1], to_m], 6.0))
    assert streets(steps) == ["east", "ring", exit]


@pytest.mark.parametrize("speeds_go_on", [True, False])
def test_the_first_fixes_after_a_gap_with_two_turns_find_the_car(speeds_go_on):
    samples = seen([(-150, -2), (2, -2), (2, 198), (250, 198)])
    blind = [replace(s, lat=None, lon=None, heading_deg=None) for s in samples[10:55] if speeds_go_on]
    steps = follow(village(), samples[:10] + blind + samples[55:])
    assert not any(step.trusted for step in steps[230:550])  # Past a junction, any street is a guess.
    assert {street_of(step.edge) for step in steps[552:]} == {"one_way"}
    assert all(step.trusted for step in steps[580:])


@RECEIVERS
def test_a_stretch_off_the_map_is_off_the_road_and_ends_on_the_right_street(receiver):
    steps = follow(village(), seen([(-400, -2), (-300, -2), (-300, -300), (2, -300), (2, -50)], **receiver))
    assert not any(step.trusted for step in steps[160:830])
    assert {(step.edge, step.absence) for step in steps[220:800]} == {("", "off_route")}
    assert all(street_of(step.edge) == "west" and step.trusted for step in steps[940:960])


def test_one_wild_fix_on_another_street_moves_nothing():
    samples = seen([(100, -2), (280, -2)])
    lat, lon = HERE.to_lat_lon(200.0, 200.0)
    samples[10] = replace(samples[10], lat=lat, lon=lon)
    steps = follow(village(), samples)
    assert {street_of(step.edge) for step in steps[30:]} == {"main"}
    assert not any(step.track.relocated_m for step in steps[30:])


@RECEIVERS
@pytest.mark.parametrize("speed_mps", [3.0, 12.0])
def test_a_car_going_the_wrong_way_gets_no_advice_and_blocks_nobody(receiver, speed_mps):
    steps = follow(village(), seen([(260, 200), (80, 200)], speed_mps, **receiver))
    after = steps[round(250 / speed_mps) :]
    assert not any(step.trusted for step in after)
    assert np.mean([step.edge == "" and step.absence == "wrong_way" for step in after]) > 0.6


def test_a_car_parked_beside_the_road_is_off_it_and_one_that_stops_on_it_is_not():
    parked = follow(village(), standing(seen([(400, -2), (500, -2), (515, -22)], 5.0), 515, -22, 40))
    assert not any(step.trusted for step in parked[260:])
    assert {(step.edge, step.absence) for step in parked[380:]} == {("", "beside_road")}
    stopped = follow(village(), standing(seen([(400, -2), (520, -2)], 5.0), 520, -2, 120))
    assert all(street_of(step.edge) == "main" and step.trusted for step in stopped[60:])


def test_a_car_in_the_yard_beyond_a_dead_end_waits_at_that_end_with_no_advice():
    steps = follow(village(), standing(seen([(-622, 0), (-620, 0)], 1.0), -620, 0, 20))
    assert street_of(steps[-1].edge) == "main"
    assert not any(step.trusted for step in steps)


def test_a_car_that_drives_into_a_yard_is_not_turned_round():
    steps = follow(village(), standing(seen([(-520, 2), (-622, 2)], 4.0, heading=False), -622, 2, 30))
    assert {street_of(step.edge) for step in steps[250:]} == {"-main"}
    assert not any(step.trusted for step in steps[300:])

import math
from dataclasses import replace

import numpy as np
import pytest

from hil_server.tracking.error import counted_errors_m
from sumo_net.from_line.build import build_road
from tests.hil_server.tracking.drives import Drive, during, moved, noisy, statuses, straight, watch
from tests.sessions import sample_on

STOP = Drive((0, 15), (10, 15), (25, 0), (60, 0), (70, 15), (90, 15))


def aside(by_m):
    return lambda t_s: float(np.interp(t_s, (10, 20, 65, 75), (0, by_m, by_m, 0)))


@pytest.mark.parametrize("per_s", [0.5, 1, 10])
@pytest.mark.parametrize(("by_m", "sd_m"), [(-20, 0), (20, 2), (-14, 0)])
def test_a_pit_stop_is_off_the_road_and_no_tracking_error(by_m, sd_m, per_s):
    seen = watch(straight(), 90, noisy(STOP.samples(per_s, north_m=aside(by_m)), sd_m))
    assert {(one.track.status, one.absence, one.error_m) for one in during(seen, 25, 65)} == {
        ("off_route", "beside_road", None)
    }
    assert statuses(seen, 0, 10) == statuses(seen, 80) == {"live"}
    assert {one.fix_problem for one in during(seen, 25, 65)} == {None}
    errors_m = counted_errors_m(
        np.array(list(seen)),
        [one.track.status for one in seen.values()],
        np.array([one.error_m for one in seen.values()], dtype=float),
    )
    assert np.percentile(errors_m, 95) < 3 + 2.5 * sd_m


def test_a_car_that_starts_in_the_paddock_is_never_on_the_road():
    samples = noisy(Drive((0, 0), (60, 0)).samples(north_m=lambda t_s: 20), 2)
    assert statuses(watch(straight(), 60, samples), 0) == {"off_route"}


def test_a_car_that_stops_on_the_road_stays_on_it_while_its_fixes_drift():
    samples = STOP.samples(north_m=lambda t_s: float(np.interp(t_s, (25, 45, 60), (5, 15, 5))))
    assert statuses(watch(straight(), 90, samples), 0) == {"live"}


def test_a_receiver_that_admits_its_error_is_given_more_room():
    samples = [replace(s, accuracy_m=15) for s in STOP.samples(north_m=aside(20))]
    assert statuses(watch(straight(), 90, samples), 0) == {"live"}


def test_a_receiver_that_is_worse_than_it_says_is_given_more_room_once_that_shows():
    samples = Drive((0, 15), (200, 15)).samples(north_m=lambda t_s: 18 * math.sin(t_s / 8))
    seen = watch(straight(), 200, samples)
    assert statuses(seen, 60) == {"live"}
    assert seen[200].track.sd_m > 15


@pytest.mark.parametrize(("north_m", "status"), [(18, "live"), (-18, "off_route")])
def test_the_other_lanes_are_road(north_m, status):
    road = straight(lanes=4)
    lane_m = road.route.pose(0)[1] - straight().route.pose(0)[1]
    samples = [moved(road, s, 0, lane_m) for s in STOP.samples(north_m=aside(north_m))]
    assert statuses(watch(road, 60, samples), 30) == {status}


@pytest.mark.parametrize("per_s", [1, 10])
@pytest.mark.parametrize("kmh", [3, 5, 10, 30])
def test_a_slow_wrong_way_car_is_in_doubt_at_once_and_then_off_the_road_even_when_it_stops(kmh, per_s):
    drive = Drive((0, -kmh / 3.6), (40, -kmh / 3.6), (43, 0), (70, 0), from_m=1000)
    seen = watch(straight(), 70, drive.samples(per_s))
    assert all(one.doubt or one.absence for one in during(seen, 2))
    assert {one.absence for one in during(seen, 35)} == {"wrong_way"}


def test_a_heading_against_the_route_is_doubt_from_the_first_fix():
    samples = [replace(s, heading_deg=270) for s in Drive((0, -5), (5, -5)).samples()]
    assert watch(straight(), 0, samples)[0].doubt == "place"


def test_a_car_that_turns_round_and_back_loses_its_advice_in_between():
    drive = Drive((0, 10), (10, 10), (15, 0), (17, -2), (50, -2), (52, 0), (57, 10), (70, 10))
    seen = watch(straight(), 70, noisy(drive.samples(), 1))
    assert all(one.doubt or one.absence for one in during(seen, 23, 52))
    assert not any(one.doubt or one.absence for one in during(seen, 0, 14) + during(seen, 63))


@pytest.mark.parametrize("seed", range(3))
def test_crawling_the_right_way_under_noise_is_seldom_doubted(seed):
    seen = watch(straight(), 120, noisy(Drive((0, 1.5), (120, 1.5)).samples(), 3, seed))
    assert statuses(seen, 0) == {"live"}
    assert np.mean([one.doubt is not None for one in during(seen, 10)]) < 0.05


def test_a_parked_car_does_not_drift_back_onto_the_road():
    samples = Drive((0, 0), (60, 0)).samples(north_m=lambda t_s: float(np.interp(t_s, (0, 40), (16, 6))))
    assert statuses(watch(straight(), 60, samples), 0) == {"off_route"}


def test_a_wrong_way_car_is_not_taken_for_one_on_the_far_leg_of_a_hairpin():
    road = build_road(np.array([[0, 0], [500, 0], [510, 10], [500, 20], [0, 20.0]]), (50, 8), False)
    samples = [replace(sample_on(road, t_s, 400 - 5 * t_s, 18), heading_deg=None) for t_s in range(40)]
    assert {one.absence for one in during(watch(road, 39, samples), 10)} == {"wrong_way"}

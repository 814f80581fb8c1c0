import math

import pytest

from hil_server.bench.matching import measure_matching
from hil_server.core.guidance.outlook import Outlook
from hil_server.core.guidance.road_bound import Place, RoadBound
from tests.hil_server.tracking.streets.drives import follow, line_drive, received
from tests.hil_server.tracking.streets.village import BEND, village
from tests.sumo_net.made_up import HERE


def ahead_of(corners_m, speed_mps, ask):
    """For each trusted step, the car's true x and y, and the course's answer."""
    truth, answers = line_drive(corners_m, speed_mps), []

    def watch(course, track, t_s):
        row = truth[min(round(t_s * 10), len(truth) - 1)]
        answers.append((row.x_m, row.y_m, ask(course, track.along_m)))

    follow(village(), received(truth, HERE, error_m=2.0), watch=watch)
    return answers


def outlook_at(course, along_m):
    from_m = math.floor(along_m) - 20
    return Outlook(course.ways(from_m, from_m + 500), from_m, from_m + 500, {}, 1.5)


def cap_here(course, along_m):
    road = RoadBound(outlook_at(course, along_m), Place(along_m, 0.0, 10.0, 10.0))
    return road.falling()


def test_side_streets_do_not_slow_the_main_road_and_its_bend_does_in_good_time():
    caps = ahead_of([(-300, -2), *BEND], 15.0, cap_here)
    assert {cap.now_kmh for x_m, _, cap in caps if x_m < 750} == {70}
    in_bend_mps2 = 3 * 32  # The outer lane's radius.
    for x_m, _, cap in caps:
        assert (cap.now_kmh - 1) / 3.6 <= math.sqrt(in_bend_mps2 + 2 * 1.5 * max(912 - x_m, 0))
    assert caps[-1][2].reason == "bend" and caps[-1][2].now_kmh >= 25


def test_a_side_streets_limit_holds_from_just_after_the_turn_into_it():
    caps = ahead_of([(-100, -2), (2, -2), (2, 150)], 5.0, cap_here)
    assert max(cap.now_kmh for _, y_m, cap in caps if y_m > 8) == 30


def test_while_the_direction_is_unknown_the_slower_one_counts():
    truth = [
        line_drive([(860, 0), (861, 0)], 1)[0]._replace(t_s=step / 10, speed_mps=0) for step in range(100)
    ]
    for seed in range(4):  # The noise decides which direction is the best guess. Only east has a bend.
        caps = []
        samples = received(truth, HERE, error_m=2.0, seed=seed)
        follow(village(), samples, watch=lambda c, track, _, to=caps: to.append(cap_here(c, track.along_m)))
        assert {cap.reason for cap in caps} == {"bend"}


def test_the_next_bend_is_that_of_the_likeliest_way():
    bends = ahead_of(
        [(100, -2), (880, -2)], 15.0, lambda course, at_m: outlook_at(course, at_m).next_bend(at_m, 200, 60)
    )
    assert not any(bend for x_m, _, bend in bends if x_m < 670)
    for x_m, _, bend in bends:
        if x_m > 720:
            assert bend.side == "left" and bend.distance_m == pytest.approx(900 - x_m, abs=18)


def test_the_benchmark_compares_two_sizes_of_town():
    result, text = measure_matching(fixes=30, large_side=7)
    assert result["large_lanes"] > result["small_lanes"]
    assert f"{result['large_match_ms']:.2f} ms a fix" in text

"""What a road takes from its drive besides the line: cautious limits, and heights."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from hil_server.advice.speed_rule import SpeedRule
from hil_server.advice.way_ahead import ways_along
from hil_server.core.guidance.outlook import Outlook
from hil_server.settings import DisplaySettings
from obd_client.errors import InputError
from obd_client.logs import read_log
from sumo_net.from_drive.road import road_from_drive
from sumo_net.from_line.build import build_road
from sumo_net.road import Road
from tests.hil_server.safety.world import logged
from tests.sumo_net.in_sumo import simulation
from tests.sumo_net.made_up import HERE, HOME, drive, laps_of, oval


def allowed_over_true(road, truth):
    """The speed rule on a built road, as a multiple of that on the true one, all along the latter."""
    own, true = (np.arange(0, each.route.length_m, 2.0) for each in (road, truth))
    own_kmh, true_kmh = (
        SpeedRule.of_road(r, DisplaySettings()).allowed_kmh(m) for r, m in ((road, own), (truth, true))
    )
    places_m = road.projection.to_xy(*truth.projection.to_lat_lon(*truth.route.points_at(true).T))
    return own_kmh[cKDTree(road.route.points_at(own)).query(np.column_stack(places_m))[1]] / true_kmh


def built(samples):
    warnings = []
    return road_from_drive(samples, warnings=warnings), warnings


@pytest.mark.parametrize(("interval_s", "with_speed"), [(3, True), (5, True), (5, False)])
def test_a_slalom_between_sparse_fixes_is_not_allowed_faster_than_it_can_be_driven(interval_s, with_speed):
    x_m = np.arange(0, 500, 0.5)
    line_m = np.column_stack([x_m, np.where((x_m > 160) & (x_m < 360), 4 - 4 * np.cos(x_m / 20 * np.pi), 0)])
    road, [warning] = built(drive(line_m, interval_s, 0.5, with_speed=with_speed, top_mps=7))
    assert "too sparse" in warning
    assert allowed_over_true(road, build_road(line_m, HOME, closed=False)).max() < 1.1


@pytest.mark.parametrize("seed", range(4))
def test_a_short_tight_bend_of_a_long_noisy_lap_is_not_allowed_too_fast(seed):
    world = logged(seed)
    rule, lap_m = SpeedRule.of_road(world.map, DisplaySettings()), round(world.map.lap_m)
    shown_kmh = Outlook(ways_along(world.map, rule, 0, lap_m), 0, lap_m, {}, 1.5).allowed_kmh
    assert shown_kmh.min() < 3.6 * world.safe_mps.min() + 1


@pytest.mark.parametrize(
    ("interval_s", "error_m", "laps", "margin"),
    [(1, 2, 3, 0.12), (1, 0, 3, 0), (1, 0, 1, 0.12), (0.1, 2, 3, 0.01)],
)
def test_bends_get_a_margin_unless_the_fixes_are_quick_or_the_laps_agree(interval_s, error_m, laps, margin):
    road = road_from_drive(drive(laps_of(oval(), laps), interval_s, error_m))
    assert Road(road.data).network.bend_margin == pytest.approx(margin, abs=0.015)


@pytest.mark.parametrize("text", ["wide", "nan", "-0.1", "1"])
def test_a_damaged_margin_is_named(text):
    data = build_road(oval(), HOME, True, bend_margin=0.1).data
    with pytest.raises(InputError, match=f"bendMargin of <net> is '{text}'"):
        Road(replace(data, network_xml=data.network_xml.replace('bendMargin="0.1"', f'bendMargin="{text}"')))


@pytest.mark.long
def test_a_real_racing_lap_thinned_to_5_s_is_cautious_and_still_usable(shared_logs):
    samples = read_log(shared_logs / "racechrono_tianma.csv").samples
    _, thinned = np.unique([sample.t_s // 5 for sample in samples], return_index=True)
    (truth, none), (road, [_]) = built(samples), built([samples[row] for row in thinned])
    shares = allowed_over_true(road, truth)
    assert none == []
    assert shares.max() < 1.15 and np.median(shares) > 0.5


def test_gentle_bends_and_a_lone_gap_need_no_caution():
    with_a_gap = [sample for sample in drive(oval(), noise_m=1, top_mps=7) if not 60 < sample.t_s < 70]
    for samples in (drive(laps_of(oval(), 2), 4, 1), with_a_gap):
        road, warnings = built(samples)
        assert ({edge.limit_kmh for edge in road.edges}, warnings) == ({100}, [])


def on_a_slope(laps, grade, wander_m):
    """The ground rises to the east. The receiver's altitude wanders over 10 s, and drifts."""
    samples, random = drive(laps_of(oval(), laps), noise_m=1), np.random.default_rng(2)
    t_s = np.array([sample.t_s for sample in samples])
    knots_s = np.arange(0, t_s[-1] + 10, 10)
    errors_m = np.interp(t_s, knots_s, random.normal(0, wander_m, len(knots_s))) + 0.01 * t_s
    return [
        replace(sample, altitude_m=300 + grade * HERE.to_xy(*sample.position)[0] + error_m)
        for sample, error_m in zip(samples, errors_m, strict=True)
    ]


def test_laps_that_agree_give_the_road_and_sumo_its_grades(tmp_path):
    road = Road(road_from_drive(on_a_slope(4, 0.04, 1)).data)
    along_m = np.arange(-500, road.route.length_m, 20.0)
    true = [0.04 * np.sin(np.radians(road.route.pose(at_m)[2])) for at_m in along_m]
    assert road.grades(along_m) == pytest.approx(true, abs=0.008)
    with simulation(road, tmp_path) as sumo:
        for _ in range(60):
            sumo.simulationStep()
            sumos = np.tan(np.radians(sumo.vehicle.getSlope("car")))
            assert sumos == pytest.approx(road.grades(np.array(sumo.vehicle.getDistance("car"))), abs=0.006)
    assert road.network.edges["e1"].lanes[0].grade == pytest.approx(-0.04, abs=0.008)


@pytest.mark.parametrize(("laps", "grade", "wander_m"), [(1.2, 0.04, 0), (3, 0, 1), (3, 0.04, 8)])
def test_one_lap_flat_ground_and_laps_that_disagree_give_none(laps, grade, wander_m):
    road = road_from_drive(on_a_slope(laps, grade, wander_m))
    assert not road.grades(road.route.along_m).any()


def test_a_networks_heights_that_fit_no_road_are_not_used():
    def road_with(heights_m):
        return build_road(
            np.array([[0, 0], [200, 0], [220, 0], [400, 0.0]]), HOME, False, heights_m=heights_m
        )

    assert road_with(lambda m: 0.05 * m).grades(np.array([0, 100, 400.0])) == pytest.approx(0.05)
    assert not road_with(lambda m: 300.0 * (m > 210)).grades(np.arange(400.0)).any()

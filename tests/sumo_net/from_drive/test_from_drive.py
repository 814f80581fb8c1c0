from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obd_client.errors import InputError
from obd_client.logs import LogOptions, read_log
from obd_client.sample import Sample
from sumo_net.from_drive.road import check_drive_is_on, road_from_drive
from sumo_net.from_line.build import build_road
from sumo_net.projection import Projection
from sumo_net.route import Route
from tests.sumo_net.in_sumo import speeds_to_the_end_kmh
from tests.sumo_net.made_up import HERE, HOME, drive, figure_of_eight, gaps_m, hairpins, laps_of, oval

BLOCK = [(1000, 0), (1150, 0), (1150, 150), (1000, 150)]
COMMUTE = [(0, 0), *BLOCK, (1000, 0), (1150, 0), (2500, 0)]
OUT_AND_BACK = [(0, 0), (500, 0), (800, 300), (797, 302), (499, 3), (0, 3)]
LOLLIPOP = [(0, 0), *BLOCK, (1000, 3), (0, 3)]


def assert_is_lap(road, lap_m, within_m, projection=HERE):
    assert road.route.closed
    assert road.route.length_m == pytest.approx(Route(lap_m, closed=True).length_m, rel=0.02)
    assert gaps_m(road, laps_of(lap_m, 1), projection).max() < within_m


def parked(start_s, seconds, speed_kmh, at_m=(400, 0)):
    points_m = at_m + np.random.default_rng(3).normal(0, 3, (seconds, 2))
    places = zip(*HERE.to_lat_lon(*points_m.T), strict=True)
    return [Sample(start_s + t, None, speed_kmh, lat, lon) for t, (lat, lon) in enumerate(places)]


@pytest.mark.parametrize("shape", [oval, figure_of_eight, hairpins])
@pytest.mark.parametrize(
    ("times", "interval_s", "noise_m", "within_m"),
    [(1, 1, 2, 5), (3.4, 5, 3, 6), (2, 0.04, 1, 2), (8, 1, 8, 6)],
)
def test_the_lap_is_found_and_its_corners_are_kept(shape, times, interval_s, noise_m, within_m):
    samples = drive(laps_of(shape(), times), interval_s, noise_m, with_speed=interval_s == 1)
    assert_is_lap(road_from_drive(samples, whole_drive=True), shape(), within_m)


@settings(max_examples=8)
@given(
    st.floats(-70, 70),
    st.sampled_from([-180, -0.001, 100]),
    st.integers(0, 1199),
    st.floats(1.1, 4),
    st.booleans(),
)
@pytest.mark.long
def test_place_start_and_direction_do_not_matter(lat, lon, start, times, backwards):
    lap_m, there = (
        np.roll(figure_of_eight(), start, axis=0)[:: -1 if backwards else 1],
        Projection.around(lat, lon),
    )
    samples = drive(laps_of(lap_m, times), projection=there)
    road = road_from_drive(samples)
    assert_is_lap(road, lap_m, 6, there)
    fourth_m = road.projection.to_xy(*samples[3].position)
    assert any(0 < match.along_m < 120 for match in road.route.matches(*fourth_m, 10))


@pytest.mark.parametrize("with_speed", [True, False])
def test_paddock_standstill_and_wild_fixes_stay_out_of_the_lap(with_speed):
    pit_stop_m = np.array([(400, 0), (440, 60), (440, 120), (300, 132)])
    line_m = np.vstack([[(700, -300)], laps_of(oval(), 2), pit_stop_m, laps_of(oval(), 3)[110:]])
    samples = [replace(s, t_s=s.t_s + 200) for s in drive(line_m, with_speed=with_speed)]
    for index in (30, 77, 78, 79, 150, 220, len(samples) - 1):
        samples[index] = replace(samples[index], lat=samples[index].lat + 0.004)
    samples[100] = replace(samples[100], lat=-5.0, lon=100.0)
    samples[120] = replace(samples[120], lon=samples[120].lon + 0.0006, accuracy_m=300)
    samples = parked(0, 200, 0 if with_speed else None, at_m=(700, -300)) + samples
    assert_is_lap(road_from_drive(samples), oval(), 5)


@pytest.mark.parametrize("line_m", [COMMUTE, OUT_AND_BACK, LOLLIPOP])
@pytest.mark.parametrize("whole_drive", [True, False])
def test_a_drive_without_a_lap_gives_an_open_road_along_all_of_it(line_m, whole_drive, tmp_path):
    road = road_from_drive(drive(line_m), whole_drive=whole_drive)
    line = Route(np.array(line_m, dtype=float), closed=False)
    assert not road.route.closed
    assert road.route.length_m == pytest.approx(line.length_m, rel=0.03)
    assert np.percentile(gaps_m(road, line.points_m), 95) < 5
    assert speeds_to_the_end_kmh(road, tmp_path)[40:] == pytest.approx(100, abs=0.1)


def test_the_whole_drive_includes_the_journey_to_the_track():
    samples = drive(np.vstack([[(400, -5000)], laps_of(oval(), 3)]))
    assert_is_lap(road_from_drive(samples), oval(), 5)
    assert road_from_drive(samples, whole_drive=True).route.length_m > 10_000


@pytest.mark.parametrize("seed", range(3))
def test_every_tenth_fix_may_be_wild(seed):
    random = np.random.default_rng(seed)
    samples = [
        replace(sample, lat=sample.lat + random.normal(0, 0.003)) if random.random() < 0.1 else sample
        for sample in drive(laps_of(oval(), 1.3))
    ]
    assert_is_lap(road_from_drive(samples), oval(), 8)


def test_a_speed_stuck_at_zero_does_not_hide_the_drive():
    samples = [replace(s, obd_speed_kmh=0 if s.t_s > 20 else 90) for s in drive(laps_of(oval(), 2))]
    assert_is_lap(road_from_drive(samples), oval(), 5)


def test_a_tunnel_is_bridged():
    samples = [sample for sample in drive([(0, 0), (5000, 0)]) if not 50 < sample.t_s < 120]
    road = road_from_drive(samples)
    assert road.route.length_m == pytest.approx(5000, rel=0.01)
    assert np.ptp(road.route.points_m[:, 1]) < 12


@pytest.mark.long
def test_ten_hours_of_laps():
    samples = drive(laps_of(oval(), 480))
    assert samples[-1].t_s > 36_000
    assert_is_lap(road_from_drive(samples, whole_drive=True), oval(), 1.5)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (parked(0, 600, 0), "never moves"),
        (parked(0, 600, None), "never moves"),
        (parked(0, 1, 50), "never moves"),
        ([Sample(0, 50), Sample(1, 50, lat=0, lon=0)], "no GPS positions"),
        ([Sample(3600 * t, lat=t - 60, lon=5) for t in range(120)], "is no drive"),
        ([Sample(3600 * t, lat=t, lon=5) for t in range(60)], "over the limit of 5,000 km"),
        ([], "no GPS positions"),
    ],
)
def test_a_log_that_shows_no_road_says_so(samples, message):
    with pytest.raises(InputError, match=f"mine.csv: .*{message}"):
        road_from_drive(samples, origin="mine.csv")


def test_a_log_from_elsewhere_says_how_far():
    road = build_road(oval(), HOME, closed=True)
    check_drive_is_on(road, drive(laps_of(oval(), 1)), "near.csv")
    check_drive_is_on(road, [Sample(0, 50)], "speeds.csv")
    with pytest.raises(InputError, match=r"far.csv: .*somewhere else.* 29\.\d km away"):
        check_drive_is_on(road, drive(laps_of(oval(), 1) + np.array([0, 30_000])), "far.csv")
    with pytest.raises(InputError, match=r"19,9\d\d\.\d km|20,0\d\d\.\d km"):
        check_drive_is_on(road, drive(oval(), projection=Projection.around(-48.2, -168.6)), "far.csv")


@pytest.mark.parametrize(
    ("name", "closed", "from_kmh", "within_m"),
    [
        ("torque_sacramento.csv", False, 5, 3),
        ("trackaddict_goodwood.csv", True, 10, 7.5),  # Slower than that, it is in the paddock.
        ("trackaddict_spreewaldring.csv", True, 5, 35),
        ("racechrono_tianma.csv", True, 5, 3),
        ("envirocar_bremen.json", False, 5, 6),
        ("visnjan.gpx", True, 5, 6),
        ("nevada.nmea", False, 5, 3),
    ],
)
@pytest.mark.long
def test_real_logs_lie_on_their_roads(shared_logs, name, closed, from_kmh, within_m):
    samples = read_log(shared_logs / name, LogOptions()).samples
    road = road_from_drive(samples, whole_drive=True)
    speeds = np.array([(s.t_s, s.speed_kmh) for s in samples if s.speed_kmh is not None])
    fixes = np.array([(s.t_s, *s.position) for s in samples if s.position])
    _, lat, lon = fixes[np.interp(fixes[:, 0], *speeds.T) > from_kmh].T
    points_m = np.column_stack(road.projection.to_xy(lat, lon))
    assert road.route.closed == closed
    assert np.percentile(gaps_m(road, points_m, road.projection), 95) < within_m

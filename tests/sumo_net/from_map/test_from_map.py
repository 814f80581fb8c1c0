import random

import numpy as np
import pytest

from obd_client.errors import InputError
from obd_client.logs import LogOptions, read_log
from sumo_net.files.xml_files import read_xml
from sumo_net.from_map.osm import network_from_osm
from sumo_net.from_map.road import RoadMap
from sumo_net.network.graph import Network
from tests.sumo_net.in_sumo import share_placed_on_its_lane, speeds_to_the_end_kmh
from tests.sumo_net.made_up import (
    SPREEWALDRING_NET,
    SPREEWALDRING_OSM,
    TOWNS,
    drive,
    figure_of_eight,
    laps_of,
    oval,
    write_osm,
)

TRACK = {"highway": "raceway", "oneway": "yes"}
STREET = {"highway": "residential"}
MAIN_TRACK = {f"172927073#{part}" for part in range(2, 8)}


def ring(line_m):
    return [*line_m[::10], line_m[0]]


def map_of(tmp_path, *ways):
    return RoadMap(network_from_osm(write_osm(tmp_path / "map.osm", ways)), "map.osm")


@pytest.fixture(params=["osm", "net"])
def spreewaldring(request):
    root = network_from_osm(SPREEWALDRING_OSM) if request.param == "osm" else read_xml(SPREEWALDRING_NET)
    return RoadMap(root, "spreewaldring")


def test_poor_gps_matches_the_track_and_not_the_pit_lane(spreewaldring, shared_logs):
    samples = read_log(shared_logs / "trackaddict_spreewaldring.csv", LogOptions()).samples
    edges, closed = spreewaldring.along_drive(samples, "log")
    assert (set(edges), len(edges), closed) == (MAIN_TRACK, 6, True)


def test_cars_lap_the_evident_circuit_with_any_lanes(spreewaldring, tmp_path):
    choice = spreewaldring.along_circuit()
    assert set(choice[0]) == MAIN_TRACK
    for lanes in (None, 3):
        road = spreewaldring.road(choice, lanes, limit_kmh=80)
        assert road.route.length_m == pytest.approx(2490, rel=0.01)
        assert {(len(edge.lane_indexes), edge.limit_kmh) for edge in road.edges} == {(lanes or 1, 80)}
        assert np.median(speeds_to_the_end_kmh(road, tmp_path)) == pytest.approx(80, abs=0.1)
        assert share_placed_on_its_lane(road, tmp_path) > 0.99


def wander(network, closed, seed):
    """A random route of over 500 m without U-turns."""
    choose = random.Random(seed).choice
    while True:
        walk, looped = [choose([name for name, edge in network.edges.items() if edge.car_lanes])], False
        while not looped:
            links = {name: network.car_links(walk[-1], name) for name in network.links[walk[-1]]}
            onward = [name for name, ways in links.items() if ways and not ways[0].turns_around]
            if not onward:
                break
            after = choose(onward)
            looped = after in walk
            walk = walk[walk.index(after) :] if looped else [*walk, after]
        if looped == closed and sum(network.edges[name].length_m for name in walk) > 500:
            return tuple(walk)


@pytest.mark.parametrize("town", [pytest.param("A10KW", marks=pytest.mark.long), "bs3d"])
@pytest.mark.long
def test_noisy_drives_through_a_town(town, tmp_path):
    root = read_xml(TOWNS[town])
    network, town_map = Network(root, town), RoadMap(root, town)
    assert town_map.along_circuit() is None
    for closed in (False, True):
        driven = wander(network, closed, seed=2)
        road = town_map.road((driven, closed))
        line_m = laps_of(road.route.points_m, 2.3) if closed else road.route.points_m
        edges, found_closed = town_map.along_drive(
            drive(line_m, 1, 5, projection=road.projection, top_mps=14), "log"
        )
        assert found_closed == closed
        assert sum(network.edges[name].length_m for name in set(edges) ^ set(driven)) < 30
        assert share_placed_on_its_lane(road, tmp_path) > 0.9
        assert speeds_to_the_end_kmh(road, tmp_path).max() > 25
    assert any("stays red" in warning for warning in town_map.warnings)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_two_way_ring_is_matched_in_the_direction_driven(tmp_path, direction):
    road_map = map_of(tmp_path, (ring(oval()), STREET))
    edges, closed = road_map.along_drive(drive(laps_of(oval()[::direction], 1.2), noise_m=5), "log")
    assert closed
    assert {name.startswith("-") for name in edges} == {direction < 0}
    assert road_map.road((edges, closed)).route.length_m == pytest.approx(1938, rel=0.02)
    assert road_map.road(road_map.along_circuit()).route.length_m == pytest.approx(1938, rel=0.02)


def test_a_figure_of_eight_with_a_level_crossing(tmp_path):
    road_map = map_of(tmp_path, (ring(figure_of_eight()), TRACK))
    for choice in (
        road_map.along_circuit(),
        road_map.along_drive(drive(laps_of(figure_of_eight(), 3)), "log"),
    ):
        assert choice[1]
        assert road_map.road(choice).route.length_m == pytest.approx(2322, rel=0.02)


def test_out_round_a_roundabout_and_back(tmp_path):
    circle_m = (620, 0) - oval()[::50] / (20, 10)
    street = [(0, 0), (300, 0), (600, 0)]
    road_map = map_of(
        tmp_path, (street, STREET), ([*circle_m, circle_m[0]], STREET | {"junction": "roundabout"})
    )
    choice = road_map.along_drive(drive([(0, -2), *circle_m, (600, 2), (0, 2)], noise_m=3), "log")
    road = road_map.road(choice)
    assert (choice[0][0], choice[0][-1], choice[1]) == ("1", "-1", False)
    assert road.route.length_m == pytest.approx(1326, rel=0.03)
    assert speeds_to_the_end_kmh(road, tmp_path).max() > 25


def test_a_named_pit_lane_is_not_the_circuit_but_can_be_matched(tmp_path):
    pit_m = [oval()[0], *oval()[10:200:10] * 1.25, oval()[200]]
    ways = (
        (oval()[:201:10], TRACK),
        ([*oval()[200::10], oval()[0]], TRACK),
        (pit_m, TRACK | {"name": "Pit Lane"}),
    )
    road_map = map_of(tmp_path, *ways)
    assert set(road_map.along_circuit()[0]) == {"1", "2"}
    edges, _ = road_map.along_drive(drive(laps_of(np.vstack([pit_m, oval()[201:]]), 3)), "log")
    assert set(edges) == {"2", "3"}


def test_a_lap_against_a_one_way_track_says_so(tmp_path):
    with pytest.raises(InputError, match=r"log: runs against the one-way.*map\.osm"):
        map_of(tmp_path, (ring(oval()), TRACK)).along_drive(drive(laps_of(oval()[::-1], 3)), "log")


def test_a_lap_that_leaves_the_map_is_open_and_warns(tmp_path):
    road_map = map_of(tmp_path, (oval()[:700:10], TRACK))
    assert road_map.along_drive(drive(laps_of(oval(), 3)), "log") == (("1",), False)
    assert "no closed route" in road_map.warnings[0]


def test_a_drive_across_the_roads_matches_nothing(tmp_path):
    with pytest.raises(InputError, match="follows no connected road"):
        map_of(tmp_path, (ring(oval()), TRACK)).along_drive(drive([(0, -400), (0, 400)]), "log")


def test_ordinary_traffic_lights_give_no_warning(tmp_path):
    ways = [([(0, 0), (200, 0), (400, 0)], STREET), ([(200, 0), (200, 200)], STREET)]
    path = write_osm(tmp_path / "map.osm", ways, {(200, 0): {"highway": "traffic_signals"}})
    road_map = RoadMap(network_from_osm(path), "map.osm")
    assert "<tlLogic" in road_map.road(road_map.along_edges(["1"])).data.network_xml
    assert road_map.warnings == []


def test_a_way_id_stands_for_its_parts(tmp_path):
    road_map = map_of(tmp_path, ([(0, 0), (200, 0), (400, 0)], STREET), ([(200, 0), (200, 200)], STREET))
    assert road_map.along_edges(["1"]) == (("1#0", "1#1"), False)
    assert road_map.along_edges(["-1"]) == (("-1#1", "-1#0"), False)


def test_a_map_without_roads_says_so(tmp_path):
    with pytest.raises(InputError, match="no roads"):
        map_of(tmp_path, (ring(oval()), {"building": "yes"}))

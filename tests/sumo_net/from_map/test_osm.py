"""Limits, signs and the driving side of OpenStreetMap extracts."""

import re
from itertools import pairwise

import libsumo
import pytest

from hil_server.scenario.loading import load_setup
from obd_client.errors import InputError
from sumo_net.files.binaries import netconvert
from sumo_net.files.sanitising import sanitised_osm
from sumo_net.files.xml_files import parse_xml, read_xml, xml_text
from sumo_net.from_map.driving_side import keeps_left
from sumo_net.from_map.osm import network_from_osm
from sumo_net.from_map.road import RoadMap
from sumo_net.network.graph import Network
from tests.circuits import circuit
from tests.sumo_net.in_sumo import speeds_to_the_end_kmh
from tests.sumo_net.made_up import drive, oval, write_log, write_osm

MAIN = {"highway": "primary", "maxspeed": "70", "lanes": "2"}
LANE = {"highway": "unclassified", "maxspeed": "50"}
STOP, GIVE_WAY = {"highway": "stop"}, {"highway": "give_way"}
WEST_EAST = [(-300, 0), (-150, 0), (-25, 0), (-12, 0), (0, 0), (12, 0), (300, 0)]
SOUTH_NORTH = [(0, -300), (0, -150), (0, -12), (0, 0), (0, 12), (0, 300)]
FOOTWAY = ([(-12, -30), (-12, 0), (-12, 30)], {"highway": "footway"})


@pytest.fixture(autouse=True)
def no_preview(monkeypatch):
    """Drawing it is half of a small import's time."""
    monkeypatch.setattr("sumo_net.preview.preview_png", lambda *_: b"")


def crossroads(tmp_path, nodes=None, west_east=LANE, south_north=MAIN, more=()):
    return write_osm(tmp_path / "map.osm", [(WEST_EAST, west_east), (SOUTH_NORTH, south_north), *more], nodes)


def straight_on(root):
    """The right of way at each node passed, going east, west, north and south."""
    network, passed = Network(root, "map"), []
    for way in ("1", "-1", "2", "-2"):
        parts = sorted(
            (name for name in network.edges if name.partition("#")[0] == way), reverse=way[0] == "-"
        )
        passed.append("".join(network.links[a][b][0].state for a, b in pairwise(parts)))
    return " ".join(passed)


@pytest.mark.parametrize(
    ("nodes", "ways", "states"),
    [
        ({}, {}, "m m M M"),
        ({(-12, 0): STOP | {"direction": "forward"}, (12, 0): GIVE_WAY}, {}, "s m M M"),
        ({(12, 0): STOP | {"direction": "backward"}}, {}, "m s M M"),
        ({(-25, 0): STOP}, {"more": [FOOTWAY]}, "Ms mM M M"),
        ({(0, -12): GIVE_WAY, (0, 12): STOP}, {}, "M M m s"),  # Against the roads' classes.
        ({}, {"west_east": LANE | {"priority_road": "designated"}}, "M M m m"),
        ({(0, 0): STOP}, {}, "w w w w"),
        (dict.fromkeys([(-12, 0), (12, 0), (0, -12), (0, 12)], STOP), {}, "w w w w"),
        ({(0, 0): STOP | {"stop": "minor"}}, {}, "s s M M"),
        ({(0, 0): {"highway": "mini_roundabout"}}, {}, "m m m m"),
        ({(-150, 0): STOP | {"direction": "forward"}}, {}, "sm mM M M"),
        ({(-150, 0): GIVE_WAY}, {}, "mm mm M M"),
        ({(-150, 0): {"highway": "traffic_signals"}}, {}, "Om mO M M"),
        ({(0, 0): {"highway": "traffic_signals"}, (-12, 0): STOP}, {}, "o o O O"),
    ],
)
def test_signs_reach_the_network(tmp_path, nodes, ways, states):
    assert straight_on(network_from_osm(crossroads(tmp_path, nodes, **ways))) == states


def test_signs_in_an_editors_file_with_negative_ids(tmp_path):
    path = crossroads(tmp_path, {(0, -150): STOP}, LANE | {"priority_road": "designated"})
    path.write_text(re.sub(r'\b(id|ref)="', r'\1="-', path.read_text()))
    links = Network(network_from_osm(path), "map").links
    assert [links[a][b][0].state for a, b in (("-1#0", "-1#1"), ("-2#0", "-2#1"), ("-2#1", "-2#2"))] == [
        *"Msm"
    ]


@pytest.mark.parametrize(("node", "lanes"), [((0, -12), None), ((0, -12), 2), (None, None)])
def test_sumos_driver_halts_at_a_stop_sign_on_a_route(tmp_path, node, lanes):
    streets = RoadMap(network_from_osm(crossroads(tmp_path, {node: STOP} if node else {})), "map")
    speeds_kmh = speeds_to_the_end_kmh(streets.road(streets.along_edges(["2"]), lanes), tmp_path)
    assert (speeds_kmh[20:].min() < 1) == bool(node)


def test_sumos_drivers_yield_as_the_signs_say(tmp_path):
    nodes = {(0, -12): GIVE_WAY, (0, 12): GIVE_WAY}
    root = network_from_osm(crossroads(tmp_path, nodes, west_east=LANE | {"maxspeed": "70"}))
    (tmp_path / "net.xml").write_text(xml_text(root))
    libsumo.start(["sumo", "-n", str(tmp_path / "net.xml"), "--no-step-log", "--default.speeddev=0"])
    try:
        for way in "12":
            libsumo.route.add(way, [f"{way}#0", f"{way}#1"])
            libsumo.vehicle.add(way, way, departSpeed="max")
            libsumo.vehicle.setImperfection(way, 0)
        libsumo.simulationStep(25)
        assert libsumo.vehicle.getTimeLoss("1") < 0.5 < 2 < libsumo.vehicle.getTimeLoss("2")
    finally:
        libsumo.close()


def limits_kmh(folder):
    edges = load_setup(folder / "scenario.toml").map.network.edges.values()
    return {edge.id.strip("-").partition("#")[0]: round(edge.car_lanes[0].limit_kmh) for edge in edges}


def test_guessed_limits_are_cautious_and_counted(tmp_path):
    tags = [
        {},
        {"maxspeed": "signals"},
        {"highway": "residential"},
        {"maxspeed": "100"},
        {"maxspeed": "60;40"},
    ]
    ways = [([(0, 50 * n), (400, 50 * n)], {"highway": "secondary"} | own) for n, own in enumerate(tags)]
    source = write_osm(tmp_path / "map.osm", ways)
    result = circuit(source, "--roam", "-o", tmp_path / "all")
    assert limits_kmh(tmp_path / "all") == {"1": 50, "2": 50, "3": 30, "4": 100, "5": 40}
    assert result["guessed_limit_pct"] == pytest.approx(60, abs=0.5)
    assert any("no speed limit for 60 %" in warning for warning in result["warnings"])
    for number, (route, percent) in enumerate([([1], 100), ([4], 0), ([1, "--limit-kmh", 80], 0)]):
        result = circuit(source, "--edges", *route, "-o", tmp_path / str(number))
        assert result["guessed_limit_pct"] == percent
        assert any("no speed limit" in warning for warning in result["warnings"]) == bool(percent)


@pytest.mark.parametrize(("annotated", "kmh", "warning"), [(True, 50, "cautious"), (False, 100, "was kept")])
def test_guesses_in_a_users_own_network(tmp_path, annotated, kmh, warning):
    source, network = crossroads(tmp_path, west_east={"highway": "secondary"}), tmp_path / "own.net.xml"
    osm = {"osm-files": sanitised_osm(read_xml(source), "map")}
    network.write_text(xml_text(netconvert(osm, [f"--osm.annotate-defaults={annotated}"], "map")))
    result = circuit(network, "--roam", "-o", tmp_path / "out")
    assert limits_kmh(tmp_path / "out") == {"1": kmh, "2": 70}
    assert result["guessed_limit_pct"] == pytest.approx(50, abs=1)
    assert any(warning in each for each in result["warnings"])
    with pytest.raises(InputError, match="built for right-hand traffic"):
        circuit(network, "--roam", "--left-hand", "-o", tmp_path / "left")


@pytest.mark.parametrize(
    ("tags", "flags", "left"),
    [
        ({}, [], False),
        ({}, ["--left-hand"], True),
        ({"driving_side": "left"}, ["--lanes", 2], True),
        ({"driving_side": "left"}, ["--right-hand"], False),
    ],
)
def test_the_kerbside_turn_is_the_tight_one(tmp_path, tags, flags, left):
    source = crossroads(tmp_path, {(-12, 0): STOP}, west_east=LANE | tags)
    assert circuit(source, "--edges", "1", *flags, "-o", tmp_path / "out")["left_hand"] == left
    network = load_setup(tmp_path / "out" / "scenario.toml").map.network
    to_left, to_right = (network.links["1#0"][onward][0] for onward in ("2#1", "-2#0"))
    assert (to_left.direction, to_right.direction, to_left.state) == ("l", "r", "s")
    assert (to_left.length_m < to_right.length_m) == left
    assert (network.lanes["1#0_0"].shape_m[0, 1] > network.lanes["-1#0_0"].shape_m[-1, 1]) == left


@pytest.mark.parametrize("left", [True, False])
def test_a_logs_further_lanes_lie_away_from_the_kerb(tmp_path, left):
    log = write_log(tmp_path / "log.csv", drive(oval()[800:1000], noise_m=0))  # Eastwards.
    result = circuit(log, "--lanes", 2, "--left-hand" if left else "--right-hand", "-o", tmp_path / "out")
    road = load_setup(tmp_path / "out" / "scenario.toml").map
    kerbside, other = road.network.edges["e0"].lanes
    assert (result["left_hand"], other.shape_m[-1, 1] < kerbside.shape_m[-1, 1]) == (left, left)
    assert speeds_to_the_end_kmh(road, tmp_path).max() > 90


@pytest.mark.parametrize(
    ("content", "left"),
    [
        ("", None),
        ('<relation><tag k="driving_side" v="left"/></relation>', True),
        ('<node><tag k="addr:country" v="IE"/></node>', True),
        ('<relation><tag k="ISO3166-2" v="AU-NSW"/></relation>', True),
        ('<way><tag k="maxspeed:type" v="GB:nsl_single"/></way>', True),
        ('<way><tag k="source:maxspeed" v="sign"/><tag k="maxspeed" v="no"/></way>', None),
        ('<way><tag k="driving_side" v="left"/><tag k="source:maxspeed" v="DE:urban"/></way>', False),
    ],
)
def test_the_driving_side_from_tags(content, left):
    roads = '<way><tag k="highway" v="primary"/></way>' * 9
    assert keeps_left(parse_xml(f"<osm>{roads}{content}</osm>", "map")) is left

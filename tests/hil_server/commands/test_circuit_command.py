import re
import shutil
import tomllib

import pytest

from hil_server.scenario.loading import load_setup
from obd_client.errors import InputError
from tests.circuits import circuit
from tests.sumo_net.in_sumo import speeds_to_the_end_kmh
from tests.sumo_net.made_up import (
    SPREEWALDRING_NET,
    SPREEWALDRING_OSM,
    TOWNS,
    drive,
    laps_of,
    oval,
    write_log,
)
from tests.sumo_net.made_up_town import MORE_CARS, grid_xml, write_scenario, write_town


def road_in(folder):
    return load_setup(folder / "scenario.toml").map


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path / "my $oval$.csv", drive(laps_of(oval(), 2)))


def test_a_log_becomes_a_folder_that_is_replaced_only_by_force(log, tmp_path):
    folder = tmp_path / "new" / "oval"
    result = circuit(log, "-o", folder, "--lanes", 2, "--limit-kmh", 60)
    assert tomllib.loads((folder / "scenario.toml").read_text()) == {
        "version": 1,
        "name": "my $oval$",
        "duration_s": "open",
        "road": {"network": "circuit.net.xml", "edges": result["edges"], "closed": True},
    }
    assert (folder / "preview.png").read_bytes().startswith(b"\x89PNG")
    assert result["length_m"] == pytest.approx(1938, rel=0.01)
    with pytest.raises(InputError, match="--force"):
        circuit(log, "-o", folder)
    assert {(edge.lane_indexes, edge.limit_kmh) for edge in road_in(folder).edges} == {((0, 1), 60)}
    circuit(log, "-o", folder, "--force")
    assert {(edge.lane_indexes, edge.limit_kmh) for edge in road_in(folder).edges} == {((0,), 100)}


def test_goodwood_has_its_length_and_can_be_lapped(shared_logs, tmp_path):
    result = circuit(shared_logs / "trackaddict_goodwood.csv", "-o", tmp_path)
    assert result["closed"]
    assert result["length_m"] == pytest.approx(3800, rel=0.03)
    assert speeds_to_the_end_kmh(road_in(tmp_path), tmp_path)[40:] == pytest.approx(100, abs=0.1)


def test_a_log_is_matched_onto_an_extract(shared_logs, tmp_path):
    result = circuit(
        SPREEWALDRING_OSM, "--log", shared_logs / "trackaddict_spreewaldring.csv", "-o", tmp_path
    )
    assert result["closed"]
    assert road_in(tmp_path).route.length_m == pytest.approx(2490, rel=0.01)


def test_a_configuration_gives_a_folder_that_needs_nothing_else(tmp_path):
    source = shutil.copytree(SPREEWALDRING_NET.parent, tmp_path / "source")
    edges = ", ".join(f"172927073#{part}" for part in range(2, 8))
    result = circuit(source / "racing.sumocfg", "--edges", edges, "-o", tmp_path / "out")
    shutil.rmtree(source)
    road = road_in(tmp_path / "out")
    assert result["closed"]
    assert "to passenger cars" in result["warnings"][0]
    assert 'id="cars"' in road.data.traffic.routes_xml[0]
    assert speeds_to_the_end_kmh(road, tmp_path).max() > 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([TOWNS["bs3d"]], "no evident circuit.*--edges.*--log"),
        ([SPREEWALDRING_NET, "--log", "LOG"], r"somewhere else.* km away"),
        ([SPREEWALDRING_NET, "--edges", "nowhere"], "no edge 'nowhere'"),
        ([SPREEWALDRING_NET, "--edges", "172927073#3,172927073#6", "--lanes", 2], "does not lead to"),
        ([SPREEWALDRING_NET.with_name("racing.rou.xml")], "not a network"),
        (["LOG", "--edges", "e0"], "--edges needs one"),
        (["LOG", "--roam"], "--roam needs one"),
        ([SPREEWALDRING_NET, "--roam", "--lanes", 2], "--lanes is for a fixed route"),
        ([SPREEWALDRING_NET, "--roam", "--log", "LOG"], "somewhere else"),
        (["LOG", "--lanes", 0], "0 lanes"),
        (["missing.osm"], "missing.osm: cannot be read"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(arguments, message, log, tmp_path):
    with pytest.raises(InputError, match=message):
        circuit(*[log if argument == "LOG" else argument for argument in arguments], "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_configuration_to_roam_keeps_its_traffic_and_seed_and_needs_nothing_else(tmp_path):
    source = write_scenario(
        tmp_path / "source", {"cars.rou.xml": MORE_CARS.replace("mix", "DEFAULT_VEHTYPE")}, {"seed": "42"}
    )
    result = circuit(source, "--roam", "--limit-kmh", 30, "-o", tmp_path / "out")
    shutil.rmtree(source.parent)
    setup = load_setup(tmp_path / "out" / "scenario.toml")
    assert (result["roams"], result["edges"], setup.road, setup.scenario.seed) == (True, [], None, 42)
    assert result["length_m"] == pytest.approx(24 * 135, rel=0.05)
    assert ['id="north"' in text for text in setup.map.data.traffic.routes_xml] == [True]
    assert max(lane.limit_kmh for lane in setup.map.network.lanes.values()) == pytest.approx(30, abs=0.1)
    assert result["warnings"] == setup.outlook() != []


def test_an_extract_to_roam_gets_trips(tmp_path):
    result = circuit(SPREEWALDRING_OSM, "--roam", "-o", tmp_path)
    assert "trips were generated" in result["warnings"][0]
    assert road_in(tmp_path).traffic.has_vehicles
    assert (tmp_path / "preview.png").read_bytes().startswith(b"\x89PNG")


def test_new_lanes_keep_only_the_vehicles_and_say_so(tmp_path):
    result = circuit(write_town(tmp_path), "--edges", "C2C1,C1C0", "--lanes", 2, "-o", tmp_path / "out")
    assert all(lost in " ".join(result["warnings"]) for lost in ("1 <tlLogic>", "2 <busStop>", "3 <stop>"))
    assert 'id="bus"' in road_in(tmp_path / "out").data.background_xml


def test_a_grid_with_no_projection_is_imported_but_takes_no_log(log, tmp_path):
    source = tmp_path / "grid.net.xml"
    source.write_text(re.sub('projParameter="[^"]*"', 'projParameter="!"', grid_xml()))
    assert "no projection" in " ".join(circuit(source, "--roam", "-o", tmp_path / "out")["warnings"])
    assert road_in(tmp_path / "out").traffic.has_vehicles
    for flags in ([], ["--roam"]):
        with pytest.raises(InputError, match=r"grid\.net\.xml: has no projection.*--proj\.utm"):
            circuit(source, "--log", log, *flags, "-o", tmp_path / "other")

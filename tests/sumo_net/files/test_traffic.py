import gzip
import pickle
import subprocess

import pytest

from hil_server.core.session import Session
from obd_client.errors import InputError
from sumo_net.demand import session_traffic
from sumo_net.files.binaries import check_sumo_loads, sumo_binary
from sumo_net.files.configuration import Configuration
from sumo_net.files.traffic import TrafficData, TrafficType
from sumo_net.road import load_map, open_map
from sumo_net.street_map import RoadData, StreetMap
from tests.sessions import setup_of
from tests.sumo_net.made_up import GAMES
from tests.sumo_net.made_up_town import grid_xml, write_scenario, write_town

TRIP = '<trip id="v" depart="0" from="A1B1" to="B1C1"/>'


def loaded(configuration):
    return load_map(Configuration(configuration).network, traffic=configuration)


def test_what_is_left_out_is_listed_once(tmp_path):
    town = loaded(write_town(tmp_path))
    assert town.left_out.warnings() == [
        "The import left out the elements 1 <poly>, 1 <edgeData>; the attributes file of <inductionLoop>; "
        "the options summary-output."
    ]
    again = open_map(pickle.loads(pickle.dumps(town.data)))
    assert (again.data, again.left_out.warnings()) == (town.data, [])


def test_vehicle_types_are_known_with_their_classes(tmp_path):
    types = loaded(write_town(tmp_path)).vehicle_types
    assert types["calm"] == TrafficType("calm", "passenger", None, ("mix",))
    assert (types["bus"].vehicle_class, types["bus"].emission_class[:11]) == ("bus", "HBEFA4/UBus")
    assert types["DEFAULT_BIKETYPE"].vehicle_class == "bicycle"


def test_links_know_their_signal_and_lanes_who_may_use_them():
    network = StreetMap(RoadData(grid_xml())).network
    assert sorted(link.signal_index for link in network.signal_links["B1"]) == list(range(16))
    assert network.links["A0B0"]["B0C0"][0].signal is None
    pavement, roadway = network.edges["A1B1"].lanes
    assert (pavement.width_m, pavement.allows("pedestrian"), pavement.allows("bus")) == (2, True, False)
    assert (roadway.width_m, roadway.allows("pedestrian"), roadway.allows("bus")) == (3.2, False, True)


def test_a_strangers_scenario_makes_sumo_write_nothing(tmp_path, monkeypatch):
    out = tmp_path / "out"
    out.mkdir()
    monkeypatch.chdir(out)
    additional = f"""<additional>
        <inductionLoop id="a" lane="A1B1_1" pos="9" period="1" file="{out}/loop"/>
        <laneAreaDetector id="b" lane="A1B1_1" pos="9" length="9" period="1" file="{out}/area"/>
        <instantInductionLoop id="c" lane="A1B1_1" pos="9" file="{out}/instant"/>
        <routeProbe id="d" edge="A1B1" period="1" file="{out}/probe"/>
        <calibrator id="e" edge="A1B1" pos="9" output="{out}/calibrator"><flow begin="0" end="9" speed="9"/>
        </calibrator><edgeData id="f" file="{out}/edges"/><vTypeProbe id="g" period="1" file="{out}/types"/>
        <tlLogic id="B1" type="actuated" programID="1"><param key="file" value="{out}/signal"/>
        <phase duration="9" minDur="5" maxDur="20" state="GGGGGGGGGGGGGGGG"/></tlLogic>
        <timedEvent type="SaveTLSStates" source="B1" dest="{out}/states"/>
        <vType id="manual"/><vType id="auto"><param key="has.toc.device" value="true"/>
        <param key="device.toc.manualType" value="manual"/>
        <param key="device.toc.automatedType" value="auto"/>
        <param key="device.toc.file" value="{out}/takeover"/></vType></additional>"""
    routes = f"""<routes><trip id="v" type="auto" depart="0" from="A1B1" to="B1C1">
        <param key="has.ssm.device" value="true"/><param key="device.ssm.file" value="{out}/ssm"/></trip>
        <trip id="w" depart="0" from="B0B1" to="B1C1"/></routes>"""
    options = {
        "end": "5",
        "fcd-output": f"{out}/fcd",
        "log": f"{out}/log",
        "device.rerouting.output": f"{out}/weights",
        "device.ssm.probability": "1",  # Names its own file, in the current folder.
        "save-state.times": "1",
        "save-state.files": f"{out}/state.xml",
    }
    configuration = write_scenario(tmp_path / "in", {"a.add.xml": additional, "a.rou.xml": routes}, options)
    town = loaded(configuration)
    check_sumo_loads(town, "mine")
    with Session(setup_of(town, cars=[])) as session:
        assert len([session.step() for _ in range(51)][-1].snapshot.numbers) == 2
    assert list(out.iterdir()) == []
    assert str(out) not in repr(town.data)
    subprocess.run([sumo_binary("sumo"), "-c", configuration], check=True, capture_output=True)
    assert len(list(out.iterdir())) == 16


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("load-state", "state.xml"),
        ("weight-files", "weights.xml"),
        ("device.taxi.dispatch-algorithm.output", "taxis"),
        ("device.fcd-replay.files", "fcd"),
        ("route-files", "other.rou.xml"),
        ("remote-port", "1"),
        ("collision.stoptime", "3"),
        ("default.carfollowmodel", "CC"),
        ("pedestrian.model", "jupedsim"),
        ("scale-suffix", "${HOME}"),
    ],
)
def test_a_recordings_options_are_not_trusted(name, value):
    town = StreetMap(RoadData(grid_xml(), traffic=TrafficData(options=((name, value), ("scale", "2")))))
    assert (town.data.traffic.options, town.left_out.options) == ((("scale", "2"),), {name})


@pytest.mark.parametrize(
    ("routes", "options", "message"),
    [
        (TRIP.replace("B1C1", "nowhere"), {}, "no edge 'nowhere'.*trip 'v'"),
        ('<person id="p" depart="0"><walk edges="A1B1 lost"/></person>', {}, "no edge 'lost'.*person 'p'"),
        (TRIP.replace('"v"', '"hil.0"'), {}, "trip 'hil.0'.*Rename"),
        ("<trip", {}, r"a\.rou\.xml: is not valid XML"),
        ('<include href="b.rou.xml"/>', {}, r"a\.rou\.xml: has an <include>"),
        (TRIP, {"begin": "noon"}, "'noon' is not a time"),
        (TRIP, {"additional-files": "gone.xml"}, r"gone\.xml: cannot be read"),
        (TRIP, {"additional-files": "grid.net.xml"}, r"grid\.net\.xml: starts with <net>"),
        (TRIP.replace("depart", 'type="unknown" depart'), {}, "sumo stopped with: .*'unknown'"),
    ],
)
def test_bad_traffic_is_explained(tmp_path, routes, options, message):
    configuration = write_scenario(tmp_path, {"a.rou.xml": f"<routes>{routes}</routes>"}, options)
    with pytest.raises(InputError, match=message):
        check_sumo_loads(loaded(configuration), "mine")


def test_a_configuration_may_use_sumos_other_spellings(tmp_path):
    flow = '<flow id="später" begin="7200" period="9" from="A1B1" to="B1C1"/>'
    (tmp_path / "my grid.xml").write_text(grid_xml())
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(f"<routes>{flow}</routes>".encode()))
    (tmp_path / "a.sumocfg").write_text(
        """<sumoConfiguration><n v="my%20grid.xml"/><routes>.\\a.xml.gz</routes>
        <b value="1:00:00"/><device.routing.period value="60"/></sumoConfiguration>""",
        encoding="utf-16",
    )
    town = loaded(tmp_path / "a.sumocfg")
    check_sumo_loads(town, "mine")
    assert dict(town.data.traffic.options) == {"begin": "1:00:00", "device.rerouting.period": "60"}
    assert "später" in town.data.traffic.routes_xml[0]


@pytest.mark.long
def test_every_scenario_that_ships_with_sumo_loads():
    paths = sorted(GAMES.rglob("*.sumocfg"))
    driven = set()
    for path in paths:
        town = loaded(path)
        check_sumo_loads(town.with_traffic(session_traffic(town, 1, 1.5)), str(path))
        if town.traffic.has_vehicles:
            driven.add(path.stem)
    assert {"A10KW", "DRT", "bs3d", "cross", "fkk_in", "fokr_bs_demo", "racing", "square"} <= driven

import gzip
import pickle
import re
from dataclasses import replace
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obd_client.errors import InputError
from sumo_net.files import xml_files
from sumo_net.from_drive.road import check_drive_is_on
from sumo_net.from_line.build import build_road
from sumo_net.network.graph import Network
from sumo_net.road import Road, load_map
from tests.sessions import run, sample_on, setup_of, steady
from tests.sumo_net.in_sumo import simulation, speeds_to_the_end_kmh
from tests.sumo_net.made_up import HOME, SPREEWALDRING_NET, TOWNS, drive, oval


@pytest.fixture(scope="module")
def data():
    return build_road(oval(), HOME, closed=True, edge_length_m=500).data


@pytest.fixture
def network(data, tmp_path):
    path = tmp_path / "oval.net.xml"
    path.write_text(data.network_xml)
    return path


def edited(data, pattern, replacement):
    text, count = re.subn(pattern, replacement, data.network_xml, count=1)
    assert count == 1
    return replace(data, network_xml=text)


def test_data_is_a_fixed_point_and_pickles(data):
    background = '<routes><flow id="ü&#10;" from="e0" to="e1" period="9"> text </flow></routes>'
    road = Road(replace(data, background_xml=background))
    assert Road(pickle.loads(pickle.dumps(road.data))).data == road.data


def test_edges_and_limits_by_distance(data):
    road = Road(edited(data, r'(id="e1_0".*?speed=")[\d.]+', r"\g<1>13.89"))
    along_m = np.array([0, 600, -1, road.route.length_m + 600])
    assert [road.edge_index_at(at_m) for at_m in along_m] == [0, 1, 3, 1]
    assert road.limits_kmh(along_m).tolist() == [100, 50, 100, 50]
    part = Road(replace(data, edges=("e1", "e2"), closed=False))
    assert [part.edge_index_at(at_m) for at_m in (-5, 1e6)] == [0, 1]
    assert len(part.scenery_m()) == 2


@pytest.mark.parametrize(
    ("edges", "closed", "message"),
    [
        (("e0", "e11"), False, "no edge 'e11'. Did you mean 'e1'"),
        (("e0", "e2"), False, "'e0' does not lead to edge 'e2'.*go on to 'e1'"),
        (("e0", "e1"), True, "'e1' does not lead to edge 'e0'"),
        ((), False, "no edges"),
    ],
)
def test_a_bad_route_names_its_edges(data, edges, closed, message):
    with pytest.raises(InputError, match=f"mine: .*{message}"):
        Road(replace(data, edges=edges, closed=closed), "mine")


def test_an_edge_closed_to_cars_is_named():
    with pytest.raises(InputError, match="cars may not use edge '172927073#3'"):
        load_map(SPREEWALDRING_NET, ["172927073#3"], None, None)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("<net", '<!DOCTYPE net [<!ENTITY a "b">]><net', "DOCTYPE"),
        ("</net>", '<include href="other.xml"/></net>', "<include>"),
        ("</net>", "", "not valid XML.*line"),
        (r'(<lane[^>]*shape=")', r"\1nan,0 ", "edge 'e0'"),
        (r'(<lane[^>]*) length="[^"]*"', r"\1", "edge 'e0': 'length' is missing"),
        ('toLane="0"', 'toLane="7"', "connection from 'e0' to 'e1'"),
    ],
)
def test_a_bad_network_is_explained(data, pattern, replacement, message):
    with pytest.raises(InputError, match=message):
        Road(edited(data, pattern, replacement))


@pytest.mark.parametrize("edit", [(r'projParameter="[^"]*"', 'projParameter="!"'), (r"<location[^>]*>", "")])
def test_a_network_with_no_projection_takes_simulated_fixes_and_refuses_real_ones(data, edit):
    road = Road(edited(data, *edit), "mine")
    assert Road(road.data).data == road.data
    setup = setup_of(road, fleet={"vehicles": 2})
    car = run(setup, 5, steady(36, road))[-1].cars[0]
    assert (car.status, car.along_m) == ("live", pytest.approx(50, abs=2))
    check_drive_is_on(road, [sample_on(road, 0, 0, 36)], "simulated.csv")
    assert "no projection" in run(setup, 5, steady(36, Road(data)))[-1].cars[0].fix_problem
    with pytest.raises(InputError, match="mine: has no projection"):
        check_drive_is_on(road, drive(oval()), "real.csv")
    with pytest.raises(InputError, match=r"mine: has no projection.*cars = \[\]"):
        setup.check_takes_real_cars()
    setup_of(road, cars=[]).check_takes_real_cars()


@settings(max_examples=150)
@given(
    st.integers(0, 10_000), st.sampled_from(["", " ", "-1", "0", "nan", "1e99", "x", "1,2", "e0", "5,5 5,5"])
)
def test_any_attribute_may_be_damaged(data, position, value):
    values = list(re.finditer(r'(?<==")[^"]*', data.network_xml))
    start, end = values[position % len(values)].span()
    try:
        road = Road(
            replace(data, network_xml=data.network_xml[:start] + value + data.network_xml[end:]), "mine"
        )
    except InputError as error:
        assert str(error).startswith("mine: ")
    else:
        assert np.isfinite(road.route.points_m).all()


def test_a_strangers_road_makes_sumo_write_nothing(data, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    detector = f'<inductionLoop id="d" lane="e0_0" pos="5" period="1" file="{out}/loop.xml"/>'
    signal = f"""<tlLogic id="t" type="actuated" programID="0"><phase duration="9" state="G"/>
        <param key="file" value="{out}/signal.xml"/><param key="max-gap" value="2"/></tlLogic>"""
    background = f"""<routes xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
            xsi:noNamespaceSchemaLocation="{out}/schema.xsd">
        <vType id="t" imgFile="{out}/a.png" osgFile="{out}/a.obj" emissionClass="PHEMlight/../../out/a"/>
        <trip id="v" type="t" depart="0" from="e1" to="e2">
            <param key="has.ssm.device" value="true"/><param key="device.ssm.file" value="{out}/ssm.xml"/>
        </trip><edgeData id="m" file="{out}/edges.xml"/></routes>"""
    road = Road(replace(edited(data, "</net>", detector + "</net>"), background_xml=background))
    with simulation(road, tmp_path) as sumo:
        assert set(sumo.vehicle.getIDList()) == {"car", "v"}
    assert list(out.iterdir()) == []
    assert "out/" not in road.data.network_xml + road.data.background_xml
    signals = Road(edited(data, "</net>", signal + "</net>")).data.network_xml
    assert [param.get("key") for param in fromstring(signals).iter("param")] == ["max-gap"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "iso-8859-1", "gb18030"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_files_load_in_any_encoding(data, tmp_path, encoding, pack):
    text = data.network_xml.replace("UTF-8", encoding.removesuffix("-sig")).replace('"e0', '"Straße')
    path = tmp_path / "oval.net.xml"
    path.write_bytes(pack(text.encode(encoding)))
    assert xml_files.root_tag(path) == "net"
    assert load_map(path, ["Straße", "e1"], None, None).edges[0].id == "Straße"


def test_closed_is_detected(data, network):
    assert load_map(network, data.edges, None, None).route.closed
    assert not load_map(network, data.edges[:-1], None, None).route.closed
    assert not load_map(network, data.edges, False, None).route.closed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b" " * 5000), "larger than the limit"),
        (gzip.compress(b"<net/>")[:-9], "damaged gzip"),
        (b'<?xml version="1.0" encoding="klingon"?><net/>', "unknown encoding"),
        (b"<net>\n\xff</net>", "line 2 is not valid utf-8"),
        (b"<osm/>", "not <net>"),
    ],
    ids=["large", "cut", "encoding", "bytes", "kind"],
)
def test_a_bad_file_is_explained(network, monkeypatch, content, message):
    monkeypatch.setattr(xml_files, "MAX_XML_BYTES", 1000)
    network.write_bytes(content)
    with pytest.raises(InputError, match=rf"oval\.net\.xml: .*{message}"):
        load_map(network, ["e0"], None, None)


def test_a_configuration_becomes_one_document_in_order_from_time_zero(data, network, tmp_path):
    (tmp_path / "types.xml").write_text(
        '<additional><vType id="van"/><busStop id="s" lane="e1_0"/></additional>'
    )
    (tmp_path / "a.xml").write_text(
        """<routes><trip id="early" depart="10" from="e0" to="e1"/>
        <trip id="late" type="van" depart="01:00:20" from="e0" to="e1">
        <stop busStop="s" duration="5"/></trip></routes>"""
    )
    (tmp_path / "b.xml").write_text(
        '<routes><interval begin="0" end="7200">'
        '<flow id="f" from="e2" to="e3" number="100"/></interval></routes>'
    )
    configuration = tmp_path / "mine.sumocfg"
    configuration.write_text(
        """<configuration><input><route-files value="a.xml, b.xml"/><additional-files value="types.xml"/>
        </input><time><begin value="3600"/></time></configuration>"""
    )
    road = load_map(network, data.edges, None, configuration)
    van, flow, trip = fromstring(road.data.background_xml)
    assert (van.get("id"), trip.get("id"), trip.get("depart"), len(trip)) == ("van", "late", "20.00", 0)
    assert [flow.get(name) for name in ("begin", "end", "number")] == ["0.00", "3600.00", "50"]
    assert speeds_to_the_end_kmh(road, tmp_path).max() > 90


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        ('<trip id="v" depart="0" from="e0" to="elsewhere"/>', "no edge 'elsewhere'.*trip 'v'"),
        ('<trip id="v" depart="soon" from="e0" to="e1"/>', "trip 'v': 'soon' is not a time"),
        ('<person id="p" depart="0"/>', "no vehicle, trip or flow"),
    ],
)
def test_bad_background_is_explained(data, network, tmp_path, traffic, message):
    (tmp_path / "a.rou.xml").write_text(f"<routes>{traffic}</routes>")
    with pytest.raises(InputError, match=message):
        load_map(network, data.edges, None, tmp_path / "a.rou.xml")


def test_a_real_towns_traffic_runs_beside_the_route(tmp_path):
    edge = next(
        name for name, edge in Network(xml_files.read_xml(TOWNS["bs3d"]), "").edges.items() if edge.car_lanes
    )
    road = load_map(TOWNS["bs3d"], [edge], None, TOWNS["bs3d"].parents[1] / "bs3d.sumocfg")
    with simulation(road, tmp_path) as sumo:
        sumo.simulationStep(60)
        assert sumo.vehicle.getIDCount() > 5

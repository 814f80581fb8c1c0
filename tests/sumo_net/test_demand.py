"""A session's traffic, judged by plain SUMO's own route output."""

import subprocess
from pathlib import Path
from xml.etree.ElementTree import parse

import pytest

from obd_client.errors import InputError
from sumo_net.demand import session_traffic
from sumo_net.files import flows
from sumo_net.files.binaries import sumo_binary
from sumo_net.files.traffic import TrafficData
from sumo_net.network.trips import with_generated_trips
from sumo_net.street_map import RoadData, StreetMap
from tests.sessions import setup_of
from tests.sumo_net.made_up_town import grid_xml

WAYS = "".join(
    f'<route edges="{edges}" probability="{weight}"/>'
    for edges, weight in (("A1B1 B1C1", 1), ("A1B1 B1B2", 1), ("A0B0 B0C0", 2))
)
DEFINITIONS = f"""<vTypeDistribution id="mix"><vType id="calm" probability="3"/>
    <vType id="lorry" vClass="truck" probability="1"/></vTypeDistribution>
    <routeDistribution id="ways">{WAYS}</routeDistribution>"""
ANYWHERE = 'type="mix" departPos="random_free"'
OWN = f"""<routes>{DEFINITIONS}
    <flow id="steady" {ANYWHERE} route="ways" begin="0" end="900" vehsPerHour="300"/>
    <interval begin="5" end="900"><flow id="chance" {ANYWHERE} route="ways" probability="0.1"/></interval>
    <trip id="between" depart="20" from="C2B2" to="B2A2"/>
    <flow id="few" {ANYWHERE} begin="30" number="12" period="exp(0.1)">
    <routeDistribution>{WAYS}</routeDistribution></flow></routes>"""
STORED_BY_0_2 = f"""<routes><vType id="generated" vClass="passenger"/>
    <routeDistribution id="generated">{WAYS}</routeDistribution>
    <flow type="generated" departLane="best" departSpeed="avg" departPos="random_free" begin="0.00"
    end="10000000.00" id="generated" route="generated" period="exp(0.15)"/></routes>"""
SLOW = """<additional><variableSpeedSign id="slow" lanes="A1B1_1 A0B0_1 B1C1_1">
    <step time="10" speed="4"/></variableSpeedSign></additional>"""


@pytest.fixture(scope="module")
def grid():
    return StreetMap(RoadData(grid_xml()))


def town_with(grid, routes, **options):
    if routes is None:
        return with_generated_trips(grid)
    return grid.with_traffic(TrafficData((routes,), options=tuple(options.items())))


def trips(traffic, folder, seed=1, slowed=False, end_s=400):
    """Each vehicle's wanted departure, type, speed factor and route."""
    traffic = TrafficData(traffic.routes_xml, (SLOW,) * slowed, traffic.options)
    files, options = traffic.files(str(folder / "traffic"))
    options |= {"net-file": str(folder / "net.xml"), "seed": seed, "end": end_s}
    for name, text in (files | {options["net-file"]: grid_xml()}).items():
        Path(name).write_text(text, encoding="utf-8")
    options |= {
        f"vehroute-output.{name}": True for name in ("intended-depart", "write-unfinished", "speedfactor")
    }
    options["vehroute-output"] = folder / "out.xml"
    command = [sumo_binary("sumo"), *(f"--{name}={value}" for name, value in options.items())]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "sorted by departure" not in done.stderr, done.stderr
    return {
        car.get("id"): (
            float(car.get("depart")),
            car.get("type"),
            car.get("speedFactor"),
            car[0].get("edges"),
        )
        for car in parse(folder / "out.xml").getroot()
    }


def share_changed_by_slower_traffic(traffic, folder):
    free, slowed = trips(traffic, folder), trips(traffic, folder, slowed=True)
    both = free.keys() & slowed.keys()
    assert len(both) > 30
    return sum(free[name] != slowed[name] for name in both) / len(both)


@pytest.mark.parametrize("routes", [None, STORED_BY_0_2, OWN], ids=["generated", "stored", "own"])
@pytest.mark.parametrize("demand", [1, 1.5])
@pytest.mark.long
def test_a_name_means_one_trip_however_the_others_drive(grid, tmp_path, routes, demand):
    town = town_with(grid, routes)
    assert share_changed_by_slower_traffic(session_traffic(town, 1, demand), tmp_path) == 0
    if routes and demand == 1:
        assert share_changed_by_slower_traffic(town.traffic_for_sumo(), tmp_path) > 0.2


def test_flows_that_are_written_out_keep_their_names_rates_and_shares(grid, tmp_path, monkeypatch):
    monkeypatch.setattr(flows, "MAX_WRITTEN_OUT", 120)  # So that the rest stays in flows.
    town = town_with(grid, OWN)
    plain, ours = (
        trips(t, tmp_path, end_s=1000) for t in (town.traffic_for_sumo(), session_traffic(town, 1, 1))
    )

    def departures_s(cars, flow):
        return sorted(car[0] for name, car in cars.items() if name.startswith(flow))

    assert departures_s(ours, "steady") == departures_s(plain, "steady")
    assert {"steady.0", "steady.later.0", "between"} <= ours.keys()
    assert len(departures_s(ours, "few")) == 12
    assert len(departures_s(ours, "chance")) == pytest.approx(90, abs=25)
    assert sum(car[3] == "A0B0 B0C0" for car in ours.values()) / len(ours) == pytest.approx(0.5, abs=0.1)
    other = trips(session_traffic(town, 2, 1), tmp_path)
    assert departures_s(other, "few") != departures_s(ours, "few")


def test_flows_whose_draws_nothing_upsets_stay_as_they_are(grid, tmp_path):
    town = town_with(grid, OWN.replace('departPos="random_free"', ""))
    assert session_traffic(town, 1, 1) == town.traffic_for_sumo()
    assert share_changed_by_slower_traffic(session_traffic(town, 1, 1), tmp_path) == 0


@pytest.mark.parametrize("routes", [None, STORED_BY_0_2, OWN], ids=["generated", "stored", "own"])
def test_demand_multiplies_the_traffic_from_the_start(grid, tmp_path, routes):
    town = town_with(grid, routes)
    half, whole, double = (len(trips(session_traffic(town, 1, k), tmp_path)) for k in (0.5, 1, 2))
    assert (half / whole, double / whole) == pytest.approx((0.5, 2), rel=0.15)
    if routes == STORED_BY_0_2:
        long_run = trips(session_traffic(town, 1, 1), tmp_path, end_s=8000)
        assert len(long_run) == pytest.approx(0.15 * 8000, rel=0.08)


def test_demand_multiplies_a_scale_and_needs_traffic(grid):
    setup = setup_of(town_with(grid, OWN, scale="0.5"), fleet={"demand": 3})
    assert dict(setup.traffic().options)["scale"] == "1.5"
    with pytest.raises(InputError, match=r"fleet\.demand: .* has none.*fleet\.vehicles"):
        setup_of(fleet={"demand": 2})


def test_an_import_names_another_step_length_and_the_vehicles_outside_the_fleet(grid):
    routes = f"""<routes>{DEFINITIONS}<vType id="bus" vClass="bus"/>
        <flow id="a" type="mix" route="ways" end="1800" period="9"/>
        <flow id="b" type="bus" route="ways" number="9"/><vehicle id="c" route="ways" depart="3"/></routes>"""
    step, outside = setup_of(town_with(grid, routes)).import_warnings()
    assert "1 s (SUMO's default" in step and "here at 0.1 s" in step
    assert outside.startswith("59 of the traffic's 210 vehicles") and "bus, lorry" in outside
    named, everybody = town_with(grid, routes, **{"step-length": "0.5"}), {"types": ["*"]}
    [step] = setup_of(named, fleet=everybody).import_warnings()
    assert "of 0.5 s, and" in step
    assert setup_of(named, step_s=0.5, fleet=everybody).import_warnings() == []
    assert setup_of(town_with(grid, None)).import_warnings() == []

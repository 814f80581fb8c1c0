import runpy
from pathlib import Path

import libsumo
import numpy as np

from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven, flat_out_setup
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.demo.town import town_setup
from sumo_net.network.trips import with_generated_trips
from sumo_net.road import load_map
from sumo_net.street_map import RoadData, StreetMap
from tests.sessions import run, setup_of
from tests.sumo_net.made_up_town import grid_xml, write_scenario

GreenLight = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "green_light.py"))["GreenLight"]


def test_the_town_has_traffic_and_working_signals_from_the_start():
    setup = town_setup(overrides={"cars": [], "step_s": 1})
    pictures = [frame.snapshot for frame in run(setup, 90)]
    assert min(len(picture.numbers) for picture in pictures) > 100
    assert setup.map.signal_programs
    for name in setup.map.signal_programs:
        assert {"r", "G"} <= set("".join(picture.signals[name] for picture in pictures))
    assert setup.map.left_out.warnings() == []


def test_the_roaming_driver_starts_clear_keeps_its_distance_and_waits_at_red_even_unadvised():
    keys = {"seed": 2, "duration_s": 300, "step_s": 0.5, "advice": {"start_s": "manual"}}
    setup = flat_out_setup(keys, with_generated_trips(StreetMap(RoadData(grid_xml()))), "test", None)
    with Session(setup) as session:
        cars = [frame.cars[0] for frame, _ in driven(session, setup.scenario, SimulatedCar(setup))]
    at_red = [car for car in cars if car.signal == "red"]
    assert len([car for car in at_red if car.signal_m < 10 and car.speed_kmh < 1]) > 10
    assert min(car.signal_m for car in at_red) > 1
    assert min(car.gap_m for car in cars if car.gap_m is not None) > 1
    assert cars[-1].passes == 0
    assert len({car.edge for car in cars if car.edge and not car.edge.startswith(":")}) > 6


def test_the_green_light_advisor_spares_stops_and_fuel(tmp_path):
    routes = '<routes><flow id="east" period="13" from="A0A1" via="A1B1" to="B1C1"/></routes>'
    town = load_map(
        write_scenario(tmp_path, {"a.rou.xml": routes}).with_name("grid.net.xml"),
        traffic=tmp_path / "a.rou.xml",
    )

    def standing_and_co2(compliance):
        totals, vehicle = np.zeros(2), libsumo.vehicle
        setup = setup_of(town, cars=[], step_s=1, fleet={"compliance": compliance})
        with Session(setup, advisor=GreenLight) as session:
            for _ in range(450):
                assert "advisor_failed" not in [event.kind for event in session.step().events]
                for name in vehicle.getIDList():
                    totals += vehicle.getSpeed(name) < 0.1, vehicle.getCO2Emission(name)
        return totals

    standing, co2 = standing_and_co2(1) / standing_and_co2(0)
    assert standing < 0.6
    assert co2 < 0.98

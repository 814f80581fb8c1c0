import libsumo
import pytest

from hil_server.core.session import Session
from hil_server.scenario.loading import load_setup
from sumo_net.road import Road, load_map
from tests.circuits import circuit
from tests.sessions import arrival, sample_on, setup_of
from tests.sumo_net.made_up import GAMES
from tests.sumo_net.made_up_town import arrivals_in_plain_sumo, write_scenario, write_town

BLOCK = ["A1B1", "B1C1", "C1C0", "C0B0", "B0A0", "A0A1"]


def arrivals_in_session(setup, seconds):
    arrivals, simulation = {}, libsumo.simulation
    with Session(setup) as session:
        for _ in range(setup.scenario.step_at(seconds)):
            now_s = round(simulation.getTime(), 2)
            session.step()
            ended = simulation.getArrivedIDList() + simulation.getArrivedPersonIDList()
            arrivals |= dict.fromkeys(ended, now_s)
    return arrivals


@pytest.mark.parametrize(("step_s", "advice"), [(0.1, {"start_s": "manual"}), (1, {"start_s": 0})])
def test_trips_end_as_in_plain_sumo(tmp_path, step_s, advice):
    """Also with advice that nobody follows."""
    configuration = write_town(tmp_path / "source")
    circuit(configuration, "--roam", "-o", tmp_path / "town")
    keys = {"step_s": step_s, "seed": 5, "advice": advice, "fleet": {"compliance": int(step_s < 1)}}
    arrivals = arrivals_in_session(load_setup(tmp_path / "town" / "scenario.toml", overrides=keys), 300)
    assert arrivals == arrivals_in_plain_sumo(configuration, tmp_path, step_s, 5)
    assert {"rider", "walker.1", "bus", "shopper", "stuck", "count.1000.0", "late"} <= set(arrivals)


@pytest.mark.long
def test_a_measured_junction_runs_as_in_plain_sumo(tmp_path):
    configuration = GAMES / "fokr_bs_demo.sumocfg"
    circuit(configuration, "--roam", "-o", tmp_path)
    setup = load_setup(tmp_path / "scenario.toml", overrides={"step_s": 0.2, "cars": []})
    arrivals = arrivals_in_session(setup, 150)
    assert arrivals == arrivals_in_plain_sumo(configuration, tmp_path, 0.2, 1, "--end=15:02:30")
    assert len(arrivals) > 50


def test_signal_plans_and_stops_work_beside_a_fixed_route(tmp_path):
    result = circuit(write_town(tmp_path), "--edges", "C2C1,C1B1,B1B2,B2C2", "-o", tmp_path / "block")
    setup = load_setup(tmp_path / "block" / "scenario.toml", overrides={"cars": [], "fleet": {"vehicles": 2}})
    assert {"bus", "rider"} <= set(arrivals_in_session(setup, 200))
    assert "lateral-resolution, summary-output, time-to-teleport" in " ".join(result["warnings"])


@pytest.mark.parametrize(
    "options",
    [
        {"time-to-teleport": "2", "time-to-teleport.remove": "true", "time-to-teleport.disconnected": "1"},
        {"collision.check-junctions": "true", "collision.stoptime": "3", "max-depart-delay": "0"},
        {"collision.check-junctions": "true", "collision.action": "remove", "max-num-vehicles": "9"},
        {"device.battery.probability": "1", "device.stationfinder.probability": "1", "scale": "0.1"},
    ],
)
@pytest.mark.long
def test_nothing_in_a_scenario_takes_a_real_car_away(tmp_path, options):
    reckless = (
        'jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="99" jmIgnoreJunctionFoeProb="1" jmDriveAfterRedTime="999"'
    )
    routes = f"""<routes><vType id="reckless" {reckless}/>
        <flow id="across" type="reckless" period="2" from="B0B1" to="B1B2"/>
        <flow id="along" period="9" from="A1B1" to="B1C1"/></routes>"""
    additional = """<additional><vaporizer id="C1C0" begin="0" end="999"/>
        <calibrator id="none" edge="B1C1" pos="50"><route id="r" edges="B1C1"/>
        <flow begin="0" end="999" route="r" vehsPerHour="0"/></calibrator>
        <rerouter id="end" edges="B1C1"><interval begin="0" end="999"><closingReroute id="C1C0" allow="bus"/>
        <destProbReroute id="terminateRoute"/></interval></rerouter></additional>"""
    configuration = write_scenario(tmp_path, {"a.rou.xml": routes, "a.add.xml": additional}, options)
    town = load_map(tmp_path / "grid.net.xml", traffic=configuration)
    road, along_m, edges = Road.through(town, BLOCK, True), 60.0, []
    with Session(setup_of(town)) as session:
        for step in range(700):
            speed_kmh = 0 if 100 <= step < 170 else 8 if 135 < along_m < 160 else 40
            along_m += speed_kmh / 36
            fix = [arrival(sample_on(road, session.t_s, along_m, speed_kmh))] if step % 2 == 0 else []
            edges.append(session.step(fix).cars[0].edge)
            gone = libsumo.simulation.getStartingTeleportIDList() + libsumo.simulation.getArrivedIDList()
            assert not [name for name in gone if name.startswith("hil.")]
        (avatar,) = (name for name in libsumo.vehicle.getIDList() if name.startswith("hil."))
        assert libsumo.vehicle.getParameter(avatar, "has.stationfinder.device") == "false"
    assert all(edges[10:])
    assert set(BLOCK[:4]) <= set(edges)


def test_a_longer_action_step_is_for_the_virtual_cars_only():
    with Session(setup_of(fleet={"action_step_s": 1})):
        types = libsumo.vehicletype
        lengths_s = {
            name.split(".")[1]: types.getActionStepLength(name) for name in types.getIDList() if "." in name
        }
    assert lengths_s == {"virtual": 1, "avatar": pytest.approx(0.1)}

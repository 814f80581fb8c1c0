"""The eco advisor in real SUMO."""

from collections import defaultdict

import numpy as np
import pytest

from hil_server.advice.eco.advisor import Eco
from hil_server.advice.private_terms import terms_request
from hil_server.core import inputs
from hil_server.core.ledger import Column
from hil_server.core.session import Session
from hil_server.experiments.eco import BLOCKS, block, one_person
from hil_server.scenario.loading import overlay, read_scenario
from hil_server.simulator import start_files
from obd_client.cost import BUILT_IN_MODELS
from obd_client.messages import Terms
from obd_client.uplink.protocol import UplinkProtocol
from sumo_net.from_line.build import build_road
from sumo_net.road import Road, load_map
from tests.circuits import circuit
from tests.hil_server.advice.answering import Answering
from tests.hil_server.core.roads import crossing as straight_through
from tests.sessions import run, setup_of, steady
from tests.sumo_net.made_up_town import write_scenario

ECO = {"advice": {"algorithm": "eco"}}
ACTUATED = """<additional><tlLogic id="B1" type="actuated" programID="mine">
    <phase duration="30" minDur="10" maxDur="45" state="GGggrrrrGGggrrrr"/>
    <phase duration="3" state="yyyyrrrryyyyrrrr"/>
    <phase duration="30" minDur="10" maxDur="45" state="rrrrGGggrrrrGGgg"/>
    <phase duration="3" state="rrrryyyyrrrryyyy"/>
    </tlLogic></additional>"""
CROSSING = """<routes><vType id="car" sigma="0"/>
    <flow id="east" type="car" end="240" period="11" from="A1B1" to="B1C1" departSpeed="max"/>
    <flow id="north" type="car" end="240" period="13" from="B0B1" to="B1B2" departSpeed="max"/></routes>"""


def campus():
    return block(230, 110, 40)


def totals(setup, from_s, to_s):
    with Session(setup) as session:
        for _ in range(setup.scenario.step_at(from_s)):
            session.step()
        before = session.ledger.read()
        while session.t_s < to_s:
            session.step()
        return session.ledger.read().since(before).totals.sum(axis=0)


def changes_pct(road, from_s, to_s, seeds=(1,), **keys):
    """Of each column a km, against the control. Advice starts 20 s before `from_s`."""
    sides = []
    for start_s in (max(from_s - 20, 0), "manual"):
        side = overlay({"cars": [], "advice": {"algorithm": "eco", "start_s": start_s}}, keys)
        total = sum(totals(setup_of(road, seed=seed, **side), from_s, to_s) for seed in seeds)
        sides.append(total / total[Column.KM])
    with np.errstate(all="ignore"):
        return 100 * (sides[0] / sides[1] - 1)


def crossing(folder, additional=None):
    files = {"cars.rou.xml": CROSSING} | ({"lights.add.xml": additional} if additional else {})
    configuration = write_scenario(folder, files)
    return load_map(configuration.with_name("grid.net.xml"), traffic=configuration)


@pytest.mark.parametrize(
    ("model", "budget_pct", "least_saving_pct"), [("R014", 0, 15), ("R014", -5, 3), ("EV", 0, 3)]
)
def test_it_saves_on_a_twisty_road_in_the_time_allowed(model, budget_pct, least_saving_pct):
    keys = {"step_s": 0.25, "fleet": {"models": {model: 1}}, "advice": {"time_budget_pct": budget_pct}}
    changes = changes_pct(campus(), 30, 190, **keys)
    assert changes[Column.SECONDS] == pytest.approx(budget_pct, abs=1)
    assert changes[Column.FITTED] < -least_saving_pct


@pytest.mark.long
def test_it_keeps_the_time_on_an_open_route_whose_queues_start_anew_with_each_trip():
    road = build_road(block(620, 230, 100).route.points_m[:-8], (53, -7), False)
    changes = changes_pct(road, 110, 420, step_s=0.5)
    assert (changes[Column.SECONDS], changes[Column.FITTED] < -15) == (pytest.approx(0, abs=1.2), True)


def test_a_driver_who_is_steady_already_is_told_just_that():
    setup = setup_of(cars=[], step_s=1, fleet={"vehicles": 3, "free_speed_kmh": (47, 47)}, **ECO)
    assert np.array([frame.snapshot.consensus_kmh for frame in run(setup, 20)[5:]]) == pytest.approx(
        47, abs=0.2
    )


def test_it_plans_anew_within_new_bounds_and_keeps_its_time():
    setup = setup_of(campus(), cars=[], step_s=0.5, fleet={"vehicles": 1, "free_speed_kmh": (30, 30)}, **ECO)
    frames = run(setup, 200, actions={90: [inputs.SetBounds(min_kmh=20, max_kmh=31)]})
    before, after = np.split(
        np.array([frame.snapshot.speed_kmh[0] for frame in frames if frame.snapshot]), [90]
    )
    assert after[20:].max() <= 31 < before.max() - 2
    assert after[20:].mean() == pytest.approx(before.mean(), rel=0.02)


@pytest.mark.parametrize("in_town", [False, True])
def test_as_a_users_advisor_in_its_own_process_it_advises_the_same(tmp_path, in_town):
    setup = setup_of(crossing(tmp_path) if in_town else campus(), cars=[], step_s=1, **ECO)
    setup = setup.changed({"advice": {"time_limit_s": 60}}, "test")
    built_in, users = (
        np.concatenate([frame.snapshot.consensus_kmh for frame in run(setup, 40, advisor=advisor)])
        for advisor in (None, "hil_server.advice.eco.advisor:Eco")
    )
    assert np.isfinite(built_in).any()
    np.testing.assert_array_equal(built_in, users)


def test_a_private_car_gets_the_plan_of_its_own_model_from_its_terms_alone():
    def advice_kmh(model, actions):
        fleet = {"vehicles": 1, "models": {model: 1}, "grid_g_per_kwh": 300}
        frames = run(setup_of(campus(), step_s=1, fleet=fleet, **ECO), 60, steady(25, campus()), actions)
        return np.array([frame.cars[0].consensus_kmh for frame in frames[20:]]), frames

    car = UplinkProtocol("run", BUILT_IN_MODELS["EV"].cost_model())
    car.receive(terms_request("eco", 0, 33).model_dump_json(), 0)
    *_, terms = iter(lambda: car.next_message(0), None)
    private = {0: [inputs.SetPrivacy(id="car1", private=True)]}
    electric, petrol = advice_kmh("EV", {})[0], advice_kmh("R014", {})[0]
    assert np.abs(electric - petrol).max() > 1
    sent = advice_kmh("R014", private | {1: [inputs.CarTerms(id="car1", terms=terms)]})[0]
    assert sent == pytest.approx(electric, abs=0.05)

    # A released client knows only these keys and values, and answers as for Newton.
    assert terms_request("eco", 0, 33).algorithm in ("newton", "paper")
    old = Terms(round=0, speed_kmh=50, unit="g/km", values=[0.03, 2])
    advised, frames = advice_kmh("R014", private | {1: [inputs.CarTerms(id="car1", terms=old)]})
    assert advised == pytest.approx(petrol, abs=0.05)
    assert any("too old" in event.text for event in frames[1].events)


@pytest.mark.parametrize(
    ("lights", "least_saving_pct"), [(None, 5), (ACTUATED, 1)], ids=["fixed", "actuated"]
)
def test_it_coasts_to_a_green_and_loses_no_time(tmp_path, lights, least_saving_pct):
    changes = changes_pct(crossing(tmp_path, lights), 0, 330, step_s=0.25)
    assert changes[Column.FITTED] < -least_saving_pct
    assert changes[Column.SECONDS] < 2
    assert changes[Column.ARRIVALS] == pytest.approx(0, abs=0.1)


def test_an_actuated_green_comes_no_sooner_than_promised(tmp_path):
    advisor = Answering(lambda traffic: np.nan)
    run(setup_of(crossing(tmp_path, ACTUATED), cars=[], step_s=1), 200, advisor=advisor)
    promised_s, checked = defaultdict(float), 0
    for traffic in advisor.seen:
        for name, state, from_s in zip(
            traffic.name, traffic.signal_state, traffic.greens_from_s, strict=True
        ):
            if state == "r":
                promised_s[name] = max(promised_s[name], traffic.t_s + from_s[0])
            elif state == "g" and name in promised_s:
                assert traffic.t_s >= promised_s.pop(name)
                checked += 1
    assert checked > 5


@pytest.mark.parametrize("proving_ground", [False, True])
def test_a_virtual_red_slows_a_real_car_only_on_a_proving_ground(tmp_path, proving_ground):
    road = Road.through(crossing(tmp_path), ["A1B1", "B1C1"], False)
    eco = Eco(proving_ground=proving_ground)
    run(setup_of(road, step_s=1, fleet={"vehicles": 1}), 4, steady(45, road), advisor=eco)
    [plan_kmh] = eco.plans_kmh.values()
    assert (plan_kmh[15] < 40) == proving_ground


@pytest.mark.long
@pytest.mark.parametrize("place", BLOCKS)
def test_a_person_who_reacts_late_burns_less_than_unadvised_at_the_same_lap_time(place):
    runs = [one_person({"place": place, "seed": seed, "reads_ahead": True}, None) for seed in (1, 2, 3)]
    assert np.mean([run["fuel_at_equal_time_pct"] for run in runs]) < -8


@pytest.mark.long
@pytest.mark.parametrize(
    ("log", "flags", "least_saving_pct"),
    [
        ("cases/campus_laps.csv", ["--limit-kmh", 40], 18),
        ("cases/long_straights_laps.csv", [], 24),
        ("logs/trackaddict_spreewaldring.csv", [], 27),
    ],
)
def test_the_saving_on_roads_from_logs_holds_by_a_model_that_did_not_plan(
    shared, tmp_path, monkeypatch, log, flags, least_saving_pct
):
    monkeypatch.setattr(start_files, "PETROL_CLASS", "PHEMlight5/PC_EU4_G")
    circuit(shared / log, *flags, "-o", tmp_path)
    changes = changes_pct(read_scenario(tmp_path / "scenario.toml")[1], 320, 600)
    assert abs(changes[Column.SECONDS]) < 1
    assert changes[Column.FITTED] < -least_saving_pct
    assert changes[Column.SUMO] < -4


def test_it_calms_a_fast_platoon_and_holds_up_few_at_a_full_entrance():
    flow = '<flow id="cars" end="200" period="1.8" departSpeed="desired"><route edges="wc ce"/></flow>'
    road = straight_through(limit_kmh=100, major="we", arms="we", routes=flow)
    changes = changes_pct(road, 0, 200, (1, 2), step_s=0.5)
    assert (changes[Column.FITTED] < -10, changes[Column.SECONDS] < 5) == (True, True), changes

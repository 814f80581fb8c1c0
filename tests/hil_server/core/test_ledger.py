"""The ledger against the files that SUMO writes itself."""

from xml.etree import ElementTree

import numpy as np
import pytest

from hil_server.core.fleet import inserted
from hil_server.core.ledger import SHORT_TIME_TO_COLLISION_S, Column
from hil_server.core.session import Session
from hil_server.scenario.loading import Setup
from hil_server.simulator import connection
from obd_client.errors import InputError
from sumo_net.road import load_map
from tests.sessions import run, setup_of
from tests.sumo_net.made_up_town import write_scenario

BUSY = """<routes><vType id="car"/><vType id="rash" tau="0.5" minGap="1" decel="7"/>
    <vType id="lorry" vClass="truck"/>
    <flow id="east" type="car" begin="0" end="60" period="1" from="A1B1" to="B1C1"/>
    <flow id="north" type="rash" begin="0" end="90" period="9" from="B0B1" to="B1B2"/>
    <trip id="lorry" type="lorry" depart="2" from="C1B1" to="B1A1"/>
    <trip id="shopper" type="car" depart="3" from="A2B2" to="B2C2">
        <stop edge="A2B2" endPos="80" duration="20" parking="true"/></trip>
    <trip id="broken" type="lorry" depart="4" from="A0B0" to="B0C0">
        <stop lane="B0C0_1" duration="200"/></trip>
    <trip id="stuck" type="car" depart="9" from="A0B0" to="C0C1"/></routes>"""


def busy_town(folder, step_s):
    configuration = write_scenario(folder, {"cars.rou.xml": BUSY}, options={"time-to-teleport": "60"})
    town = load_map(configuration.with_name("grid.net.xml"), traffic=configuration)
    return Setup.checked({"step_s": step_s, "cars": [], "advice": {"start_s": "manual"}}, town, "test")


def with_options(monkeypatch, *extra):
    options = connection.write_sumo_files
    monkeypatch.setattr(connection, "write_sumo_files", lambda *given: [*options(*given), *extra])


@pytest.mark.parametrize("step_s", [0.2, 1])
def test_each_trip_is_booked_as_sumo_reports_it(tmp_path, step_s):
    with Session(busy_town(tmp_path, step_s), sumo_output=tmp_path / "out") as session:
        waiting = [session.step().figures.waiting for _ in range(round(330 / step_s))]
        accounts = session.ledger.read()
    trips = {trip.get("id"): trip for trip in ElementTree.parse(tmp_path / "out" / "tripinfo.xml").getroot()}
    assert set(trips) - set(accounts.rows) == {"lorry", "broken"}
    for name, row in accounts.rows.items():
        ours, trip = accounts.totals[row], trips[name]
        sumos = {key: float(trip.get(key)) for key in ("departDelay", "duration", "stopTime", "routeLength")}
        assert ours[Column.ARRIVALS] == 1
        assert ours[Column.WAITING_S] == pytest.approx(sumos["departDelay"])
        seconds = sumos["departDelay"] + sumos["duration"] - sumos["stopTime"]
        assert ours[Column.SECONDS] == pytest.approx(seconds, abs=step_s * (name == "shopper") + 1e-6)
        if name not in ("shopper", "stuck"):
            assert ours[Column.STOPS] == int(trip.get("waitingCount"))
            assert ours[Column.KM] * 1000 == pytest.approx(sumos["routeLength"], abs=17 * step_s)
    emitted_g = sum(float(trips[name].find("emissions").get("CO2_abs")) for name in accounts.rows) / 1000
    assert accounts.totals[:, Column.SUMO].sum() == pytest.approx(emitted_g, rel=0.02 * step_s)
    steps = ElementTree.parse(tmp_path / "out" / "summary.xml").findall("step")
    assert max(waiting) == max(int(step.get("waiting")) for step in steps[:: round(1 / step_s)]) > 20
    assert accounts.totals[:, Column.TELEPORTS].sum() == int(steps[-1].get("teleports")) > 0


def test_hard_braking_and_conflicts_are_those_in_sumos_own_files(tmp_path, monkeypatch):
    ssm = {
        "probability": 1,
        "measures": "TTC",
        "thresholds": SHORT_TIME_TO_COLLISION_S,
        "file": tmp_path / "ssm",
    }
    fcd = [f"--fcd-output={tmp_path / 'fcd'}", "--fcd-output.acceleration", "--precision=6"]
    with_options(monkeypatch, *fcd, *(f"--device.ssm.{key}={value}" for key, value in ssm.items()))
    with Session(busy_town(tmp_path, 0.5)) as session:
        for _ in range(240):
            session.step()
        accounts = session.ledger.read()

    def booked(column):
        return {name for name, row in accounts.rows.items() if accounts.totals[row, column]}

    moments = ElementTree.parse(tmp_path / "fcd").iter("vehicle")
    braking = {each.get("id") for each in moments if float(each.get("acceleration")) <= -3}
    following = {
        conflict.get("ego")
        for conflict in ElementTree.parse(tmp_path / "ssm").iter("conflict")
        if conflict.find("minTTC").get("type") == "2"  # SUMO's number for "ego follows the foe".
    }
    assert booked(Column.HARD_BRAKINGS) == braking & set(accounts.rows) != set(accounts.rows)
    assert booked(Column.CONFLICTS) == following & set(accounts.rows) != set()


class Saw:
    def advise(self, traffic):
        return 49 + 2 * (round(traffic.t_s) % 2)


def test_the_figures_hold_all_that_sumo_emitted_between_two_rounds(tmp_path, monkeypatch):
    with_options(monkeypatch, f"--emission-output={tmp_path / 'emitted'}")
    frames = run(setup_of(cars=[], fleet={"vehicles": 8}), 30, advisor=Saw)
    emitted_g = (
        sum(float(car.get("CO2")) for car in ElementTree.parse(tmp_path / "emitted").iter("vehicle")) / 1e4
    )
    rounds = [frame.figures for frame in frames if frame.round]
    assert rounds[-1].sumo_cost == pytest.approx(emitted_g, rel=1e-4)
    assert sum(figures.sumo_cost_per_s for figures in rounds) == pytest.approx(emitted_g, rel=0.01)


def test_standing_costs_what_the_papers_formula_says(tmp_path):
    trips = """<routes><trip id="waits" depart="0" from="A1B1" to="B1C1">
        <stop edge="A1B1" endPos="20" duration="99"/></trip></routes>"""
    configuration = write_scenario(tmp_path, {"cars.rou.xml": trips})
    town = load_map(configuration.with_name("grid.net.xml"), traffic=configuration)
    keys = {"step_s": 1, "cars": [], "fleet": {"models": {"R014": 1}}}
    figures = run(Setup.checked(keys, town, "test"), 20)[-1].figures
    assert (figures.km_per_s, figures.cost_per_s) == (0, pytest.approx(2532.4 / 3600))  # Table I's a, in g/h.


def test_a_large_fleet_is_sampled_and_says_so(monkeypatch):
    setup = setup_of(step_s=1, cars=[], fleet={"vehicles": 60, "start_gap_m": 30})
    exact = run(setup, 40)[-1].figures
    monkeypatch.setattr(inserted, "LARGE_FLEET", 50)
    monkeypatch.setattr(inserted, "SAMPLE", 20)
    sampled = run(setup, 40)[-1].figures
    assert (exact.sampled, sampled.sampled) == (False, True)
    totals = [[each.distance_km, each.cost, each.sumo_cost, each.fitted_cost] for each in (sampled, exact)]
    assert totals[0] != totals[1]
    assert np.allclose(*totals, rtol=0.03)


def test_sumos_files_replace_nothing(tmp_path):
    (tmp_path / "summary.xml").write_text("mine")
    with pytest.raises(InputError, match=r"summary\.xml: exists"):
        Session(setup_of(), sumo_output=tmp_path)
    assert (tmp_path / "summary.xml").read_text() == "mine"

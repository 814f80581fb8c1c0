"""A scenario's own vehicles as the fleet."""

from collections import defaultdict

import numpy as np
import pytest

from hil_server.core import inputs
from hil_server.core.session import Session
from hil_server.recording.format import TABLES, pack_snapshot, unpack_snapshot
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.replay.script import Script, play, recording_script
from obd_client.errors import InputError
from sumo_net.road import load_map
from tests.hil_server.advice.answering import Answering
from tests.sessions import comparable, run, setup_of
from tests.sumo_net.made_up_town import write_scenario

TRAFFIC = """<routes><vType id="car" sigma="0.5" speedDev="0"/><vType id="bus" vClass="bus"/>
    <vType id="ev" emissionClass="Energy/unknown" speedDev="0"/>
    <flow id="east" type="car" end="120" period="6" from="A1B1" to="B1C1"/>
    <flow id="north" type="car" end="120" period="6" from="A0A1" to="A2B2"/>
    <flow id="bus" type="bus" end="120" period="40" from="A0B0" to="B0C0"/>
    <flow id="ev" type="ev" end="120" period="40" from="C0C1" to="C1C2"/></routes>"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    configuration = write_scenario(tmp_path_factory.mktemp("town"), {"cars.rou.xml": TRAFFIC})
    return load_map(configuration.with_name("grid.net.xml"), traffic=configuration)


def town_setup(town, **keys):
    return setup_of(town, **{"cars": [], "step_s": 0.5, **keys})


def entered(frames):
    return [vehicle for frame in frames for vehicle in frame.entered]


def motion(frames):
    return [
        (frame.snapshot.xy_m.tobytes(), frame.snapshot.speed_kmh.tobytes())
        for frame in frames
        if frame.snapshot
    ]


def test_cars_are_the_fleet_as_they_come_and_go_and_the_rest_is_only_drawn(town):
    frames = run(town_setup(town), 300)
    models = defaultdict(set)
    for vehicle in entered(frames):
        models[vehicle.type_id].add(vehicle.model)
    assert models == {"car": {"R014", "R040"}, "ev": {"EV"}, "bus": {None}}
    busy = frames[100]
    assert busy.figures.vehicles == busy.snapshot.in_fleet.sum() == len(busy.snapshot.numbers) - 1 > 8
    assert (busy.figures.consensus_kmh, list(busy.snapshot.signals)) == (50, ["B1"])
    assert (frames[-1].figures.vehicles, frames[-1].figures.cost_per_km) == (0, None)


def test_settings_choose_types_shares_and_models(town):
    fleet = {"types": ["c*", "bus"], "equipped": 0.5, "type_models": {"bus": "R021"}}
    frames = run(town_setup(town, fleet=fleet), 120)
    vehicles = entered(frames)
    assert {v.model for v in vehicles if v.type_id != "car"} == {"R021", None}
    assert 0.3 < np.mean([v.equipped for v in vehicles if v.type_id == "car"]) < 0.7
    last = frames[-1].snapshot
    assert (~np.isnan(last.consensus_kmh)).tolist() == [vehicles[number].equipped for number in last.numbers]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fleet": {"types": ["cars"]}}, "Did you mean 'car'"),
        ({"advice": {"zones": [{"from_m": 0, "to_m": 50}]}}, "Give edges"),
        ({"advice": {"zones": [{"edges": ["Z9"]}]}}, "no edge 'Z9'"),
        ({"advice": {"alternate_laps": 1}}, "needs a circuit"),
    ],
)
def test_settings_that_do_not_fit_the_town_are_refused(town, keys, words):
    with pytest.raises(InputError, match=words):
        town_setup(town, **keys)


def test_advice_that_asks_nothing_or_that_nobody_follows_changes_nothing(town):
    without = motion(run(town_setup(town, advice={"start_s": "manual"}), 100))
    assert motion(run(town_setup(town), 100)) == without
    assert motion(run(town_setup(town, fleet={"compliance": 0}, advice={"max_kmh": 25}), 100)) == without
    assert motion(run(town_setup(town, advice={"max_kmh": 25}), 100)) != without


def test_they_slow_gently_keep_their_own_imperfection_and_are_let_go(town):
    actions = {40: [inputs.SetBounds(min_kmh=20, max_kmh=25)], 80: [inputs.SwitchAdvice(on=False)]}
    frames = run(town_setup(town, advice={"interval_s": 0.5}), 100, actions=actions)
    vehicles, speeds_kmh = entered(frames), defaultdict(dict)
    for frame in frames:
        for number, kmh in zip(frame.snapshot.numbers, frame.snapshot.speed_kmh, strict=True):
            if vehicles[number].name.startswith("north"):  # No signal on their way.
                speeds_kmh[frame.t_s][number] = kmh
    fast = [number for number, kmh in speeds_kmh[40].items() if kmh > 45 and number in speeds_kmh[41]]
    assert fast
    assert np.median([speeds_kmh[40][number] - speeds_kmh[41][number] for number in fast]) < 3.6 * 2.5
    held_kmh = [kmh for t_s in range(50, 80) for kmh in speeds_kmh[t_s].values() if kmh > 20]
    assert (max(held_kmh) <= 25, np.std(held_kmh) > 0.3) == (True, True)
    assert max(speeds_kmh[90].values()) > 45


def test_an_advisor_sees_zones_and_the_next_signals_timing_and_cars_stop_at_red(town):
    advisor = Answering(lambda traffic: 50)
    run(town_setup(town, advice={"zones": [{"edges": ["A1B1"]}]}), 150, advisor=advisor)
    seen = {}
    for traffic in advisor.seen:
        assert (traffic.zone == 0)[traffic.edge == "A1B1"].all()
        assert (traffic.zone == -1)[np.isin(traffic.edge, ["B1C1", "A0A1"])].all()
        assert np.isnan(traffic.signal_m[traffic.edge == "A0A1"]).all()
        if len(rows := np.flatnonzero(traffic.edge == "A1B1")):
            seen[traffic.t_s] = traffic, rows[traffic.signal_m[rows].argmin()]
    states = {t_s: traffic.signal_state[row] for t_s, (traffic, row) in seen.items()}
    traffic, row = seen[30]
    opens_s, closes_s = (round(30 + column[row]) for column in (traffic.green_in_s, traffic.green_until_s))
    assert (states[30], traffic.speed_kmh[row], traffic.signal_m[row] < 3) == ("r", 0, True)
    assert [states[t_s] for t_s in (opens_s - 1, opens_s + 1, closes_s - 1, closes_s + 1)] == list("rggy")


def test_an_advisor_sees_the_queue_the_later_greens_and_the_turn_ahead(town):
    def look(traffic):
        traffic.fetch(["queue", "turn"])
        return np.nan

    advisor = Answering(look)
    run(town_setup(town), 130, advisor=advisor)
    traffic = advisor.seen[40]
    rows = np.flatnonzero(traffic.edge == "A1B1")
    rows = rows[traffic.signal_m[rows].argsort()]
    assert traffic.queue[rows].tolist() == list(range(len(rows)))
    assert (traffic.standing[rows[3]], traffic.standing_m[rows[3]]) == (3, pytest.approx(2.5, abs=0.3))
    assert np.diff(traffic.greens_from_s[rows[0]]) == pytest.approx([90, 90])  # netgenerate's cycle.
    row = np.flatnonzero(traffic.edge == "A1A2")[0]
    [turn] = np.flatnonzero(traffic.turn[row] == "right")
    assert traffic.ahead_m[row, turn] == pytest.approx(300 - traffic.y_m[row], abs=8)
    assert traffic.allowed_kmh[row, turn] < 30 < traffic.allowed_kmh[row, 0] == 50
    with pytest.raises(LookupError, match=r"traffic\.free_speed_kmh was not read in its own round"):
        _ = traffic.free_speed_kmh


def test_the_outlook_names_eco_in_a_town(town):
    assert "--algorithm eco" in town_setup(town).outlook()[-1]


def test_looking_and_metering_change_nothing_and_a_recording_replays_exactly(town, tmp_path):
    setup, frames = town_setup(town, advice={"algorithm": "paper", "max_kmh": 35}), []
    with Recorder(tmp_path / "town.sqlite", setup) as recorder:
        for frame, used in play(Script(setup, list, 60)):
            recorder.add(frame, used)
            frames.append(frame)
    with Session(setup) as session:
        watched = [(comparable(session.step()), session.look(), session.ledger.read())[0] for _ in frames]
    with Recording(tmp_path / "town.sqlite") as recording:
        again = [comparable(frame) for frame, _ in play(recording_script(recording, None))]
        assert recording.vehicles() == entered(frames)
        assert recording.snapshot_at(120)[1].signals == frames[-1].snapshot.signals
    assert watched == again == [comparable(frame) for frame in frames]


def test_a_parked_car_is_in_no_figure_and_can_be_stored(tmp_path):
    trips = """<routes><trip id="shopper" depart="0" from="A1B1" to="B1C1">
        <stop edge="A1B1" endPos="40" duration="20" parking="true"/></trip></routes>"""
    configuration = write_scenario(tmp_path, {"cars.rou.xml": trips})
    parking = load_map(configuration.with_name("grid.net.xml"), traffic=configuration)
    frames = [frame for frame in run(town_setup(parking), 40) if frame.snapshot]
    assert [frames[t_s].figures.vehicles for t_s in (2, 20, 35)] == [1, 0, 1]
    stored = dict(zip(TABLES["snapshots"], pack_snapshot(frames[20].snapshot), strict=True))
    parked = unpack_snapshot(stored)
    assert (parked.possible_kmh.tolist(), parked.in_fleet.tolist()) == ([0], [False])
    assert np.isnan(parked.consensus_kmh).all()


@pytest.mark.parametrize("attribute", ['vClass="evehicle"', 'emissionClass="HBEFA3/zero"'])
def test_a_type_without_emissions_is_electric_in_both_models(tmp_path, attribute):
    trips = f"""<routes><vType id="e" {attribute}/>
        <trip id="e" type="e" depart="0" from="A1B1" to="B1C1"/></routes>"""
    configuration = write_scenario(tmp_path, {"cars.rou.xml": trips})
    frames = run(town_setup(load_map(configuration.with_name("grid.net.xml"), traffic=configuration)), 3)
    assert [vehicle.model for vehicle in entered(frames)] == ["EV"]
    assert frames[-1].figures.sumo_cost < 0  # The advice slows it down, and braking charges it.

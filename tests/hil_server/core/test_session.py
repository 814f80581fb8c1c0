from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import sumo

from hil_server.core import inputs
from hil_server.core.session import Session
from hil_server.experiments.roads import ring
from hil_server.settings import CarSettings
from hil_server.simulator.connection import Simulator
from obd_client.cost import BUILT_IN_MODELS
from obd_client.emulation.link import PROFILES, LinkDelays
from obd_client.errors import InputError
from obd_client.messages import Terms
from obd_client.sample import Sample
from sumo_net.from_line.build import build_road
from sumo_net.road import Road, load_map
from tests.hil_server.core.roads import stadium
from tests.live_server import circuit
from tests.sessions import arrival, comparable, run, sample_on, setup_of, steady


def kinds(frames):
    return [event.kind for frame in frames for event in frame.events]


def off_m(frame, along_m, road=None):
    x_m, y_m, _ = (road or circuit()).route.pose(along_m)
    return np.hypot(frame.cars[0].x_m - x_m, frame.cars[0].y_m - y_m)


def test_the_real_car_starts_seventh_wherever_it_connects():
    [frame] = run(setup_of(), 0, steady(50, from_m=2000))
    route = circuit().route
    ahead_m = [route.ahead_m(2000, route.matches(x, y, 5)[0].along_m) for x, y in frame.snapshot.xy_m]
    assert (sum(m > 0 for m in ahead_m), sum(m < 0 for m in ahead_m), frame.figures.vehicles) == (6, 23, 30)


def test_on_several_lanes_no_virtual_car_starts_in_the_real_ones_place():
    frames = run(setup_of(ring(3000, 4)), 1, steady(50, ring(3000, 4)))
    assert (frames[-1].figures.vehicles, frames[-1].cars[0].passes) == (30, 0)


def test_an_error_of_sumos_becomes_a_message():
    clash = '<routes><vehicle id="hil.real.0" depart="0"><route edges="e5 e6"/></vehicle></routes>'
    with pytest.raises(InputError, match=r"SUMO stopped at 0 s: .*hil\.real\.0"):
        run(setup_of(Road(replace(circuit().data, background_xml=clash))), 1, steady(50))


def test_advice_starts_on_time_and_the_fleet_follows_it_to_the_least_co2():
    frames = run(
        setup_of(advice={"start_s": 20}, fleet={"free_speed_kmh": (55, 60)}), 120, steady(72.048, from_m=0)
    )
    assert [frames[step].cars[0].advice_kmh is None for step in (199, 200)] == [True, False]
    last = frames[-1]
    assert (last.cars[0].advice_kmh, last.figures.consensus_kmh) == (72, pytest.approx(72.048, abs=0.001))
    assert last.figures.cost_per_km == pytest.approx(4183.46, abs=1)
    assert last.figures.cost_per_km < frames[190].figures.cost_per_km - 50
    assert last.figures.sumo_cost_per_s == pytest.approx(last.figures.cost_per_s, rel=0.3)


@pytest.mark.long
def test_sumo_reports_the_measured_speed_and_place_on_every_step_of_many_laps():
    frames = run(setup_of(step_s=0.5), 900, steady(150))  # Above the limit, and through the other cars.
    assert [frame.cars[0].speed_kmh for frame in frames] == pytest.approx([150] * len(frames))
    assert max(off_m(frame, 150 / 3.6 * frame.t_s) for frame in frames) < 1
    assert {frame.figures.vehicles for frame in frames} == {30}
    assert frames[-1].cars[0].passes == kinds(frames).count("pass_through") > 50
    assert frames[-1].figures.mean_speed_kmh > 60


def test_virtual_cars_lap_without_ever_leaving_sumo(monkeypatch):
    left, ask = [], Simulator.left
    monkeypatch.setattr(Simulator, "left", lambda simulator: left.extend(ask(simulator)) or ())
    frames = run(setup_of(step_s=1, cars=[]), 1000)
    assert (left, frames[-1].figures.mean_speed_kmh) == ([], pytest.approx(72.048, abs=0.01))


def test_a_standing_avatar_stays_and_the_others_queue_behind_it():
    frames = run(setup_of(step_s=1), 700, steady(0, from_m=500))
    assert max(off_m(frame, 500) for frame in frames) < 0.1
    assert (frames[-1].figures.vehicles, frames[-1].snapshot.speed_kmh.max()) == (
        30,
        pytest.approx(0, abs=0.1),
    )
    assert frames[-1].cars[0].passes == 0


@pytest.mark.parametrize("absence", ["lost", "off_route"])
def test_an_absent_car_leaves_the_consensus_stops_blocking_and_rejoins(absence):
    def drive(t_s):
        if 10 <= t_s < 100 and absence == "lost":
            return []
        return [arrival(sample_on(circuit(), t_s, 500, 0, north_m=5000 * (10 <= t_s < 100)))]

    frames = run(setup_of(step_s=1), 110, drive)
    away, back = frames[99], frames[110]
    assert (away.cars[0].status, away.cars[0].advice_kmh, away.cars[0].consensus_kmh) == (absence, None, None)
    assert (away.figures.vehicles, away.snapshot.speed_kmh.min() > 60) == (29, True)
    assert away.figures.consensus_kmh > 72.06
    assert (back.cars[0].status, back.cars[0].advice_kmh, back.figures.vehicles) == ("live", 72, 30)
    assert off_m(back, 500) < 1
    assert min(frame.figures.consensus_kmh for frame in frames[5:]) > 72


def test_advice_goes_when_samples_stop():
    frames = run(setup_of(), 14, lambda t_s: steady(54)(t_s) if t_s <= 10 else [])
    assert (frames[125].cars[0].advice_kmh, frames[132].cars[0].advice_kmh) == (72, None)


@pytest.mark.parametrize("limit_kmh", [50, 100])
def test_shown_advice_keeps_to_the_limit_and_the_bends(limit_kmh):
    road = stadium(limit_kmh)
    cars = [frame.cars[0] for frame in run(setup_of(road, fleet={"vehicles": 2}), 100, steady(54, road))[50:]]
    assert max(car.advice_kmh for car in cars) == min(limit_kmh, 72)
    in_hairpin = [car for car in cars if car.x_m > road.route.pose(600)[0] + 10]
    assert in_hairpin
    assert all(
        car.advice_kmh <= 34 and car.limited_by == "bend" and car.consensus_kmh >= min(limit_kmh, 70)
        for car in in_hairpin
    )


def test_without_any_position_the_advice_is_safe_for_the_whole_circuit():
    frames = run(setup_of(stadium(), fleet={"vehicles": 2}), 20, lambda t_s: [arrival(Sample(t_s, 36))])
    assert (frames[20].cars[0].status, frames[-1].cars[0].status) == ("waiting", "coasting")
    assert max(frame.cars[0].advice_kmh or 0 for frame in frames) == 34
    assert frames[-1].figures.vehicles == 2


def test_the_gap_is_to_the_car_ahead_with_a_warning_when_closing():
    setup = setup_of(
        advice={"start_s": "manual"}, fleet={"vehicles": 2, "free_speed_kmh": (36, 36), "start_gap_m": 150}
    )
    frames = run(setup, 12, steady(72))
    assert frames[50].cars[0].gap_m == pytest.approx(150 - 4.5 - 50, abs=3)
    assert (frames[50].cars[0].gap_warning, frames[120].cars[0].gap_warning) == (False, True)


def test_controls():
    actions = {
        10: [inputs.SetBounds(min_kmh=20, max_kmh=65)],
        30: [inputs.SetCompliance(share=0), inputs.Marker(note="<b>")],
        50: [inputs.SwitchAdvice(on=False)],
        60: [inputs.Stop()],
    }
    frames = run(setup_of(cars=[], step_s=1), 60, actions=actions)
    assert (frames[10].figures.consensus_kmh, frames[29].figures.mean_speed_kmh) == (65, pytest.approx(65))
    assert (frames[49].figures.consensus_kmh, frames[49].snapshot.speed_kmh.max() <= 60) == (65, True)
    assert (frames[50].advice_on, frames[50].figures.consensus_kmh) == (False, None)
    assert kinds(frames) == ["advice_on", "bounds", "compliance", "marker", "advice_off", "stop"]
    assert [frame.last for frame in frames[-2:]] == [False, True]


def test_cars_join_and_leave_with_their_own_cost_models():
    actions = {10: [inputs.AddCar(car=CarSettings(id="b", model="R007"))], 30: [inputs.RemoveCar(id="b")]}
    both = lambda t_s: steady(60)(t_s) + steady(40, from_m=1500, car="b")(t_s)  # noqa: E731
    frames = run(setup_of(step_s=1, fleet={"vehicles": 1}), 40, both, actions)
    assert [car.speed_kmh for car in frames[20].cars] == pytest.approx([60, 40])
    assert 59.1 < frames[20].figures.consensus_kmh < 70
    assert [frames[t].figures.consensus_kmh for t in (9, 40)] == pytest.approx([70.487] * 2, abs=0.001)


def test_advice_is_given_within_a_zone_only():
    setup = setup_of(step_s=1, advice={"zones": [{"from_m": 2800, "to_m": 600}]})
    frames = run(setup, 200, steady(54))
    assert [frames[t].cars[0].advice_kmh is not None for t in (30, 100, 195)] == [True, False, True]
    snapshot = frames[30].snapshot
    along_m = np.array([circuit().route.matches(x, y, 5)[0].along_m for x, y in snapshot.xy_m])
    assert (~np.isnan(snapshot.consensus_kmh)).tolist() == ((along_m >= 2800) | (along_m < 600)).tolist()


def test_on_an_open_road_cars_start_again_and_the_avatar_stays_at_the_end():
    road = build_road(np.array([[0, 0], [1500.0, 0]]), (50, 8), False)
    setup = setup_of(road, step_s=1, real_car_position=1, fleet={"vehicles": 10})
    frames = run(setup, 400, lambda t_s: [arrival(sample_on(road, t_s, 20 * t_s, 72))])
    assert off_m(frames[-1], 1500, road) < 1
    without_car = run(setup.changed({"cars": []}, ""), 400)
    assert without_car[-1].figures.vehicles >= 9
    assert without_car[-1].figures.consensus_kmh == pytest.approx(72.048, abs=0.001)


def test_on_a_road_that_overlaps_itself_the_avatar_meets_the_cars_of_its_own_pass():
    turn = np.linspace(0, 4 * np.pi, 145)
    road = build_road(150 * np.column_stack([np.cos(turn), np.sin(turn)]), (50, 8), False)
    setup = setup_of(road, advice={"start_s": "manual"}, fleet={"vehicles": 2, "free_speed_kmh": (54, 54)})
    cars = [frame.cars[0] for frame in run(setup, 110, steady(54, road))[1:]]
    assert [car.gap_m for car in cars] == pytest.approx([40] * len(cars), abs=3)


def test_a_car_found_far_away_keeps_its_speed_and_sees_its_leader():
    frames = run(setup_of(), 30, lambda t_s: steady(54, from_m=2000 * (t_s >= 10))(t_s))
    assert [frame.cars[0].speed_kmh for frame in frames] == pytest.approx([54] * len(frames))
    assert (kinds(frames).count("relocated"), off_m(frames[-1], 2450) < 1) == (1, True)
    assert frames[-1].cars[0].gap_m is not None


def test_cars_can_enter_on_a_short_first_edge_that_has_to_give_way():
    network = Path(sumo.SUMO_HOME, "tools/game/bs3d/bs.net.xml")
    road = load_map(network, ["-7782975#1", "7782975#1", "7782975#2"], False, None)
    frames = run(setup_of(road, cars=[], step_s=0.5, fleet={"vehicles": 5, "inflow_interval_s": 5}), 60)
    assert {n for frame in frames if frame.snapshot for n in frame.snapshot.numbers} == set(range(5))


def test_background_traffic_drives_but_takes_no_advice():
    flow = '<routes><vehicle id="0" depart="0" departPos="100"><route edges="e0 e1"/></vehicle></routes>'
    road = Road(replace(circuit().data, background_xml=flow))
    frames = run(setup_of(road, fleet={"vehicles": 1}), 3, steady(0))
    assert (frames[-1].figures.vehicles, 90 < frames[-1].cars[0].gap_m < 120) == (1, True)


def test_an_electric_fleet_counts_energy_and_sumo_agrees_at_a_steady_speed():
    figures = run(setup_of(cars=[], step_s=1, fleet={"models": {"EV": 1}}), 60)[-1].figures
    assert figures.consensus_kmh == pytest.approx(figures.optimum_kmh) == pytest.approx(34.7, abs=0.2)
    assert figures.sumo_cost_per_s == pytest.approx(figures.cost_per_s, rel=0.03)


def test_the_same_inputs_give_the_same_frames_on_both_back_ends_and_another_seed_does_not():
    setup = setup_of(advice={"algorithm": "paper", "link_loss": 0.2})
    first, by_traci = (
        [comparable(f) for f in run(setup, 25, steady(90), backend=b)] for b in ("libsumo", "traci")
    )
    with Session(setup) as session:
        looked_at = [(comparable(session.step(steady(90)(session.t_s))), session.look())[0] for _ in first]
    assert first == by_traci == looked_at
    assert first != [comparable(frame) for frame in run(setup.changed({"seed": 2}, ""), 25, steady(90))]


def private_run(algorithm, values, vehicles=2, seconds=300, unit="g/km"):
    """A car whose terms cross the 3g profile both ways. The scenario takes it for an R014."""
    setup = setup_of(
        step_s=0.5,
        fleet={"vehicles": vehicles, "models": {"R014": 1}},
        advice={"algorithm": algorithm, "radio_range_m": 5000},
    )
    down, up, in_flight, frames = LinkDelays(PROFILES["3g"], 3), LinkDelays(PROFILES["3g"], 3, 1), [], []
    with Session(setup) as session:
        due = [inputs.SetPrivacy(id="car1", private=True)]
        while (t_s := session.t_s) <= seconds:
            while in_flight and in_flight[0][0] <= t_s:
                due.append(in_flight.pop(0)[1])
            frames.append(frame := session.step(due + steady(60)(t_s)))
            due, speed_kmh = [], frame.cars[0].consensus_kmh
            if frame.round is not None and (numbers := values(speed_kmh)):
                terms = Terms(round=frame.round, speed_kmh=speed_kmh, unit=unit, values=numbers)
                in_flight.append((up.arrival_s(down.arrival_s(t_s)), inputs.CarTerms(id="car1", terms=terms)))
    return frames


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
def test_late_private_terms_settle_at_the_true_optimum(algorithm):
    frames = private_run(
        algorithm, lambda kmh: BUILT_IN_MODELS["R007"].cost_model().terms(algorithm, kmh), vehicles=1
    )
    settled_kmh = [frame.figures.consensus_kmh for frame in frames if frame.t_s > 60]
    assert settled_kmh == pytest.approx([59.015] * len(settled_kmh), abs=0.1)
    assert (frames[-1].figures.left_out, frames[-1].figures.cost_per_km) == (1, None)


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
def test_missing_terms_do_not_stall_the_fleet(algorithm):
    figures = private_run(algorithm, lambda kmh: None, seconds=120)[-1].figures
    assert (figures.consensus_kmh, figures.vehicles, figures.left_out) == (
        pytest.approx(70.487, abs=0.05),
        2,
        1,
    )


@pytest.mark.parametrize(
    ("algorithm", "values", "unit", "ignored"),
    [
        ("newton", [1e300, -1e300], "g/km", True),
        ("newton", [-0.03, 2], "g/km", True),
        ("newton", [1], "g/km", True),
        ("newton", [0.03, 1], "Wh/km", True),
        ("paper", [1e300], "g/km", True),
        ("newton", [1e-300, 9000], "g/km", False),
        ("paper", [9000], "g/km", False),
    ],
)
def test_absurd_terms_cannot_push_the_advice_out_of_bounds(algorithm, values, unit, ignored):
    frames = private_run(algorithm, lambda kmh: values, seconds=20, unit=unit)
    assert all(20 <= frame.figures.lowest_kmh <= frame.figures.highest_kmh <= 100 for frame in frames)
    assert kinds(frames).count("bad_terms") == ignored
    assert all(later.step == earlier.step + 1 for earlier, later in pairwise(frames))

"""Two real cars, and the red flag."""

from dataclasses import replace

import numpy as np
import pytest

from hil_server import api
from hil_server.core.inputs import ClearHazard, RedFlag
from hil_server.core.real_traffic import Presence, Sighting
from sumo_net.road import Road
from tests.hil_server.core.followers import follow, numbers
from tests.hil_server.core.roads import crossing
from tests.live_server import circuit
from tests.sessions import arrival, run, sample_on, setup_of, steady

TWO = {"cars": [{"id": "car1"}, {"id": "ahead"}], "fleet": {"vehicles": 2}}


class Ahead:
    """A car whose speed is linear between pairs of a time and km/h. A negative one goes the wrong way."""

    def __init__(self, from_m, *speeds, silent=lambda t_s: False, aside_m=lambda t_s: 0.0, road=None):
        self._t_s, self._silent, self._aside_m, self._road = np.arange(0, 200, 0.05), silent, aside_m, road
        self._kmh = np.interp(self._t_s, *zip(*speeds, strict=True))
        self._along_m = from_m + np.cumsum(self._kmh) / 3.6 * 0.05

    def along_m(self, t_s):
        return float(np.interp(t_s, self._t_s, self._along_m))

    def __call__(self, t_s):
        if t_s % 1 or self._silent(t_s):
            return []
        kmh = float(np.interp(t_s, self._t_s, self._kmh))
        sample = sample_on(self._road or circuit(), t_s, self.along_m(t_s), abs(kmh), self._aside_m(t_s))
        return [arrival(replace(sample, heading_deg=(sample.heading_deg + 180 * (kmh < 0)) % 360), "ahead")]

    def least_gap_m(self, moments):
        return min(self.along_m(moment.t_s) - moment.along_m - 4.5 for moment in moments)


@pytest.mark.parametrize(("speed_kmh", "from_m"), [(60, 120), (60, 25), (30, 80)])
def test_a_late_driver_stops_behind_a_real_car_that_makes_an_emergency_stop(speed_kmh, from_m):
    ahead = Ahead(from_m, (0, speed_kmh), (50.1, speed_kmh), (50.1 + speed_kmh / 3.6 / 8, 0))
    moments = follow(setup_of(**TWO), circuit(), 70, speed_kmh, others=ahead)
    settled = moments[200]
    assert (settled.speed_kmh, settled.car.leader_real) == (pytest.approx(speed_kmh, abs=13), True)
    assert settled.car.gap_m == pytest.approx(ahead.least_gap_m([settled]), abs=2)
    assert (settled.car.gap_m < 140, len(numbers(moments[:200])) <= 8) == (True, True)
    assert (ahead.least_gap_m(moments[200:]) > 10, moments[-1].speed_kmh) == (True, 0)
    assert (moments[-1].car.hazard, moments[-1].car.hazard_car) == ("stopped", "ahead")


def test_a_real_car_far_ahead_or_close_behind_holds_nothing_down():
    for from_m in (250, -20):
        moments = follow(setup_of(**TWO), circuit(), 15, 70, others=Ahead(from_m, (0, 70)))
        assert {(m.car.held_by, m.car.hazard, m.car.gap_warning) for m in moments} == {(None, None, False)}


def test_a_real_car_counts_behind_a_virtual_one():
    setup = setup_of(**TWO | {"fleet": {"vehicles": 3, "start_gap_m": 40}})
    cars = [frame.cars[0] for frame in run(setup, 3, lambda t_s: steady(70)(t_s) + Ahead(170, (0, 0))(t_s))]
    assert (cars[-1].held_by, cars[-1].hazard, [car.real for car in cars[-1].ahead.cars]) == (
        "hazard",
        "stopped",
        [False, True],
    )


def test_a_silent_car_stays_a_hazard_until_the_operator_clears_it():
    ahead = Ahead(300, (0, 30), (4, 0), silent=lambda t_s: t_s > 5)

    def others(t_s):
        return ahead(t_s) + [ClearHazard(id="ahead")] * (t_s == 50)

    moments = follow(setup_of(**TWO), circuit(), 56, 70, others=others)
    before, after = moments[199], moments[-1].car
    assert (before.speed_kmh, before.car.hazard, ahead.least_gap_m(moments[:200]) > 10) == (0, "silent", True)
    assert (after.hazard, after.advice_kmh > 60) == (None, True)


@pytest.mark.parametrize(
    "clears",
    [
        {"speeds": [(0, 0), (20, 0), (25, 40)]},
        {"speeds": [(0, 0), (18, 0), (20, 10), (27, 10), (29, 0)], "aside": [(20, 27), (0, -25)]},
    ],
)
def test_a_hazard_ends_when_the_car_is_seen_to_drive_on_or_off_the_road(clears):
    aside = clears.get("aside", [(0,), (0,)])
    ahead = Ahead(150, *clears["speeds"], silent=lambda t: 5 < t < 15, aside_m=lambda t: np.interp(t, *aside))
    frames = run(setup_of(step_s=0.5, **TWO), 40, lambda t_s: steady(0)(t_s) + ahead(t_s))
    assert [frames[2 * t_s].cars[1].obstructs for t_s in (4, 12, 17, 40)] == [
        "stopped",
        "silent",
        "stopped",
        None,
    ]
    told = [e.kind for frame in frames for e in frame.events if e.car == "ahead" and "hazard" in e.kind]
    assert (told[:3], told[-1]) == (["hazard"] * 3, "hazard_cleared")


def test_a_standing_car_stays_a_hazard_when_its_fixes_drift_off_the_road():
    ahead = Ahead(150, (0, 0), aside_m=lambda t_s: np.interp(t_s, (20, 50), (0, -25)))
    last = run(setup_of(step_s=1, **TWO), 70, lambda t_s: steady(0)(t_s) + ahead(t_s))[-1]
    assert (last.cars[1].status, last.cars[0].hazard) == ("off_route", "stopped")


def test_a_car_that_comes_the_wrong_way_stops_the_driver_far_from_it():
    ahead = Ahead(500, (0, 30), (4, 0), (6, 0), (10, -30))
    moments = follow(setup_of(**TWO), circuit(), 32, 70, others=ahead)
    stood = next(moment for moment in moments if moment.speed_kmh == 0)
    assert (stood.car.hazard, ahead.least_gap_m([stood]) > 50) == ("wrong_way", True)
    assert None not in {moment.car.hazard for moment in moments[7 * 4 :]}


@pytest.mark.parametrize(("edges", "hazard"), [(["wc", "ce"], "stopped"), (["cw"], None), (["cn"], None)])
def test_in_a_town_only_a_car_on_the_drivers_own_way_is_a_hazard(edges, hazard):
    town = crossing(major="we")
    ahead = Ahead(
        60 if edges[0] != "wc" else 330, (0, 30), (6, 30), (8, 0), road=Road.through(town, edges, False)
    )
    setup = setup_of(town, cars=TWO["cars"])
    moments = follow(setup, Road.through(town, ["wc", "ce"], False), 30, from_m=0, others=ahead)
    assert {moment.car.hazard for moment in moments[44:]} == {hazard}
    assert (moments[-1].car.advice_kmh == 50) == (hazard is None)


def test_behind_a_real_car_at_a_stop_sign_the_number_does_not_send_the_driver_after_it():
    town = crossing("priority_stop")
    road = Road.through(town, ["wc", "ce"], False)
    ahead = Ahead(275, (0, 15), (3, 15), (4, 0), (35, 0), (40, 40), road=road)
    moments = follow(setup_of(town, cars=TWO["cars"]), road, 58, others=ahead)
    assert (moments[34 * 4].speed_kmh, numbers(moments)[-3:]) == (0, [0, None, 50])
    assert "faster" not in {moment.car.cue for moment in moments if 150 < moment.along_m < 310}


def test_a_red_flag_and_a_cleared_hazard_are_recorded_and_replayed(tmp_path):
    changes = {"step_s": 1, "advice": {"start_s": 0}, **TWO}
    controls = {3: ("clear_hazard", {"id": "ahead"}), 5: ("red_flag", {"on": True})}
    with api.Session(changes=changes, record=tmp_path / "run.sqlite") as session:
        for t_s in range(7):
            for item in steady(50)(t_s) + steady(0, from_m=300, car="ahead")(t_s):
                session.send(item.sample, item.car)
            if t_s in controls:
                session.control(controls[t_s][0], **controls[t_s][1])
            session.step()
    for run_ in (api.open_recording(tmp_path / "run.sqlite"), api.replay(tmp_path / "run.sqlite")):
        cars = run_.cars[run_.cars["id"] == "car1"]
        assert list(cars["hazard"] == "stopped") == [True] * 3 + [False] * 4
        assert list(cars["red_flag"]) == list(cars["advice_kmh"].isna()) == [False] * 5 + [True] * 2


def test_a_car_alone_is_no_hazard():
    frames = run(setup_of(step_s=1, fleet={"vehicles": 1}), 5, steady(0))
    assert {frame.cars[0].obstructs for frame in frames} == {None}
    assert [event for frame in frames for event in frame.events if "hazard" in event.kind] == []


def test_under_a_red_flag_no_car_has_a_number_or_a_cue_until_it_is_lifted():
    actions = {3: [RedFlag(on=True)], 4: [RedFlag(on=True)], 6: [RedFlag(on=False)]}
    frames = run(setup_of(step_s=1, **TWO), 7, steady(50), actions)
    flagged = {(car.red_flag, car.withheld, car.advice_kmh, car.cue) for f in frames[3:6] for car in f.cars}
    assert flagged == {(True, "red_flag", None, None)}
    assert [(frames[t].cars[0].red_flag, frames[t].cars[0].advice_kmh > 0) for t in (2, 6)] == [
        (False, True)
    ] * 2
    assert [e.kind for f in frames for e in f.events if "flag" in e.kind] == ["red_flag", "red_flag_lifted"]


def test_stray_fixes_do_not_end_the_warning_of_an_oncoming_car_and_leaving_the_road_does():
    car = Presence()
    car.see(0, Sighting(0, 0, None, 10, 10, 0, (0, 0), wrong_way=True))
    hazards = []
    for t_s in (1, 4, 6):
        car.see_off_road(t_s, 10)
        hazards.append(car.hazard)
    assert hazards == ["wrong_way", "wrong_way", None]

"""The number changes seldom, whatever the road and the advisor."""

import math
from itertools import groupby, pairwise

import numpy as np
import pytest

from hil_server.core.inputs import SetBounds
from hil_server.experiments.eco import block
from obd_client.logs import read_log
from sumo_net.from_drive.road import road_from_drive
from sumo_net.road import Road
from tests.hil_server.core.followers import STEP_S, follow, numbers
from tests.hil_server.core.roads import crossing, stadium
from tests.live_server import circuit
from tests.sessions import arrival, run, setup_of, steady

ALONE = {"fleet": {"vehicles": 1}}


class Repeats:
    def __init__(self, *speeds_kmh):
        self._speeds_kmh = speeds_kmh

    def advise(self, traffic):
        return np.full(len(traffic.number), self._speeds_kmh[round(traffic.t_s) % len(self._speeds_kmh)])


def test_a_bend_is_announced_once_with_its_own_speed():
    moments = follow(setup_of(stadium(), **ALONE), stadium(), 48, speed_kmh=70, from_m=150)
    assert numbers(moments) == [70, 34, 70]
    announced = [moment for moment in moments if moment.car.sign]
    assert {(m.car.sign, m.car.sign_kmh, m.car.held_by) for m in announced} == {("bend_left", 34, "bend")}
    assert announced[0].car.sign_m == pytest.approx(600 - announced[0].along_m, abs=8)
    assert [cue for cue, _ in groupby(m.car.cue for m in moments)] == [
        "hold",
        "slower",
        "hold",
        "faster",
        "hold",
    ]


def test_towards_a_bend_a_numbers_lifetime_shrinks_to_the_reaction_time_before_it_falls():
    moments = follow(setup_of(stadium(), **ALONE), stadium(), 30, speed_kmh=70, from_m=150)
    lifetimes_s = [m.car.ttl_s for m in moments if m.car.advice_kmh == 70]
    assert (lifetimes_s[0], 1.5 <= lifetimes_s[-1] < 2, moments[-1].car.ttl_s) == (2.5, True, 2.5)


def test_the_number_after_a_bend_is_told_once_shortly_before_its_end():
    moments = follow(setup_of(stadium(), **ALONE), stadium(), 48, speed_kmh=70, from_m=150)
    told = [moment for moment in moments if moment.car.next_kmh]
    assert {(m.car.advice_kmh, m.car.next_kmh) for m in told} == {(34, 70)}
    assert (660 < told[0].along_m < 694, moments[moments.index(told[-1]) + 1].car.advice_kmh) == (True, 70)
    assert told[-1].t_s - told[0].t_s == (len(told) - 1) * STEP_S


@pytest.mark.parametrize("log", ["situations/bends.csv", "logs/racechrono_tianma.csv"])
@pytest.mark.long
def test_a_twisty_drive_has_at_most_ten_changes_a_minute(shared, log):
    samples = read_log(shared / log).samples
    due = {step: list(some) for step, some in groupby(samples, lambda sample: math.ceil(sample.t_s * 4))}
    setup = setup_of(road_from_drive(samples), step_s=0.25)
    frames = run(setup, samples[-1].t_s, lambda t_s: list(map(arrival, due.get(t_s * 4, []))))
    shown = [frame.cars[0].advice_kmh for frame in frames]
    assert sum(a != b for a, b in pairwise(shown)) <= 10 * samples[-1].t_s / 60
    assert (len(set(shown)) > 3, shown.count(None) < 0.05 * len(shown)) == (True, True)


@pytest.mark.parametrize(
    "speeds_kmh",
    [
        (100, 100, 100, 0),
        (100, 20),
        (*[90] * 5, *[30] * 5),
        tuple(range(100, 20, -1)),
        (70, math.nan),
        (*[70] * 7, math.nan),
        (70, *[math.nan] * 11),
    ],
)
def test_no_advisor_shakes_or_blinks_the_number(speeds_kmh):
    moments = follow(setup_of(**ALONE), circuit(), 120, advisor=Repeats(*speeds_kmh))
    shown = numbers(moments)
    assert len(shown) <= 12
    assert all(before - after <= 20 for before, after in pairwise(filter(None, shown)))
    urged = [cue for cue, _ in groupby(m.car.cue for m in moments if m.car.cue in ("faster", "slower"))]
    assert len(urged) <= 10


def test_a_lasting_change_of_the_advice_arrives_within_seconds():
    moments = follow(
        setup_of(**ALONE), circuit(), 40, 70, advisor=Repeats(*[70] * 10, *[40] * 20, *[60] * 10)
    )
    assert (numbers(moments), moments[17 * 4].car.advice_kmh) == ([70, 50, 40, 60], 40)


def test_after_a_bend_the_number_returns_to_a_limit_that_is_only_a_little_higher():
    moments = follow(setup_of(stadium(36), **ALONE), stadium(36), 30, speed_kmh=36, from_m=500)
    assert (numbers(moments), moments[-1].car.cue) == ([36, 34, 36], "hold")


def test_with_eco_a_bend_is_announced_early_with_a_lift():
    setup = setup_of(stadium(), advice={"algorithm": "eco"}, **ALONE)
    moments = follow(setup, stadium(), 30, speed_kmh=60, from_m=150)
    lift = next(moment for moment in moments if moment.car.sign)
    assert (lift.car.advice_kmh, lift.car.cue, lift.along_m < 400) == (34, "lift", True)
    assert len(numbers(moments)) <= 3


@pytest.mark.long
def test_a_follower_laps_a_campus_within_a_tenth_of_the_virtual_cars_time():
    road = block(230, 110, 40)
    setup = setup_of(road, **ALONE)

    def by_eye(along_m):
        return setup.fit.rule.allowed_kmh(np.array([along_m]))[0]

    moments = follow(setup, road, 130, speed_kmh=30, own=by_eye, reads_ahead=True)
    lap_s = np.diff(np.interp([300, 300 + road.lap_m], *np.array([(m.along_m, m.t_s) for m in moments]).T))
    virtual_kmh = np.mean([frame.figures.mean_speed_kmh for frame in run(setup_of(road, cars=[]), 150)[300:]])
    assert lap_s < 1.1 * road.lap_m / virtual_kmh * 3.6


def test_the_operators_bound_acts_at_once():
    frames = run(setup_of(**ALONE), 5, steady(70), {4: [SetBounds(min_kmh=20, max_kmh=30)]})
    assert [frames[step].cars[0].advice_kmh for step in (39, 40)] == [70, 30]


@pytest.mark.parametrize("step_kmh", [1, 5])
def test_a_limit_of_30_mph_reads_30(step_kmh):
    town = crossing(major="we", limit_kmh=48.28)
    road = Road.through(town, ["wc", "ce"], closed=False)
    moments = follow(setup_of(town, display={"step_kmh": step_kmh}), road, 8)
    assert math.floor(moments[-1].car.advice_kmh / 1.609344) == 30


def test_the_number_eases_down_behind_a_slow_virtual_car_in_a_few_steps():
    fleet = {"vehicles": 2, "free_speed_kmh": (25, 25), "start_gap_m": 250, "compliance": 0}
    moments = follow(setup_of(fleet=fleet), circuit(), 60, speed_kmh=72)
    falls = [(b.t_s, a.car.advice_kmh - b.car.advice_kmh) for a, b in pairwise(moments[20:])]
    falls = [fall for fall in falls if fall[1] > 0]
    assert (2 <= len(falls) <= 5, max(kmh for _, kmh in falls) <= 22) == (True, True)
    assert min(later - earlier for (earlier, _), (later, _) in pairwise(falls)) > 3.5
    last = moments[-1]
    assert (last.speed_kmh, last.car.held_by, last.car.leader_real) == (
        pytest.approx(25, abs=6),
        "traffic",
        False,
    )
    assert min(moment.car.gap_m or 200 for moment in moments) > 8

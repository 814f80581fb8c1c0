"""A made-up car whose true totals are known, through a session and then through its recording."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hil_server.analysis.real_cars.consumption import CarConsumption
from hil_server.analysis.real_cars.recorded_car import read_cars
from hil_server.core.inputs import Arrival, Pause
from hil_server.core.session import Session
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from obd_client.logs import read_log
from obd_client.sample import Sample
from sumo_net.from_line.build import build_road
from tests.sessions import arrival, run, sample_on, setup_of, steady

SPEED_MPS, LITRES_PER_M = 10, 7e-5  # 7 L/100 km, and a lap in about a minute.


@cache
def ring():
    around = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    return build_road(100 * np.column_stack([np.cos(around), np.sin(around)]), (50, 8), True, 1, 50)


def sample_at(t_s, stop=(0, 0)):
    """`stop` is a time in which the car stands with its engine off."""
    moving = not stop[0] <= t_s < stop[1]
    along_m = 100 + SPEED_MPS * (t_s - np.clip(t_s - stop[0], 0, stop[1] - stop[0]))
    sample = sample_on(ring(), t_s, along_m, 3.6 * SPEED_MPS * moving)
    return replace(sample, fuel_rate_lph=3600 * LITRES_PER_M * SPEED_MPS * moving)


def driven(path, seconds, inputs, after_the_end=()):
    """The last frame's car, and the car as a report reads it."""
    setup = setup_of(ring(), step_s=0.5, fleet={"vehicles": 1})
    with Session(setup) as session, Recorder(path / "run.sqlite", setup) as recorder:
        while session.t_s <= seconds:
            used = inputs(session.t_s) if session.t_s % 1 == 0 else []
            recorder.add(frame := session.step(used), used)
        recorder.add_unused(after_the_end)
    with Recording(recorder.path) as recording:
        return frame.cars[0], read_cars(recording)[0]


@pytest.mark.parametrize(("obd_kmh", "gps_kmh"), [(0, 36), (0, None), (90, 36)])
def test_a_false_obd_speed_for_a_third_of_the_drive_does_not_change_the_consumption(
    tmp_path, obd_kmh, gps_kmh
):
    def inputs(t_s):
        sample = replace(sample_at(t_s), gps_speed_kmh=gps_kmh)
        return [arrival(replace(sample, obd_speed_kmh=obd_kmh) if 30 <= t_s < 60 else sample)]

    live, read = driven(tmp_path, 90, inputs)
    assert 100 * live.fuel_l / live.measured_km == pytest.approx(7, rel=0.002)
    assert CarConsumption.of(read).fuel_l_per_100km == pytest.approx(100 * live.fuel_l / live.measured_km)


@pytest.mark.parametrize("lost_s", [20, 50])
def test_a_pause_of_the_server_loses_no_fuel_and_no_lap(tmp_path, lost_s):
    def inputs(t_s):
        if t_s < 20:
            return [arrival(sample_at(t_s))]
        waited_s = range(20, 20 + lost_s) if t_s == 20 else ()
        samples = [sample_at(each_s) for each_s in (*waited_s, t_s + lost_s)]
        arrivals = [Arrival("car1", "client", sample, sample.t_s - lost_s, t_s) for sample in samples]
        return [Pause(lost_s=lost_s)] * (t_s == 20) + arrivals

    live, read = driven(tmp_path, 40, inputs)
    true_m = SPEED_MPS * (40 + lost_s)
    assert [live.fuel_l, CarConsumption.of(read).fuel_l] == pytest.approx([LITRES_PER_M * true_m] * 2)
    assert [live.progress_m, read.usage.progress_m] == pytest.approx([100 + true_m] * 2, abs=10)
    assert read.ledger.progress.driven_m == pytest.approx(true_m, rel=0.02)


def test_a_car_without_positions_loses_no_distance_in_a_pause(tmp_path):
    def inputs(t_s):
        waited_s = range(-10, 10) if t_s == 10 else ()
        return [Pause(lost_s=20)] * (t_s == 10) + [arrival(Sample(each_s, 36)) for each_s in (*waited_s, t_s)]

    assert driven(tmp_path, 30, inputs)[1].ledger.progress.driven_m == pytest.approx(500, abs=55)


@pytest.mark.parametrize("backlog", [True, False])
@pytest.mark.parametrize("outage_s", [20, 45, 65, 150])
def test_an_outage_loses_no_lap_and_its_backlog_no_fuel(tmp_path, outage_s, backlog):
    back_s = 30 + outage_s

    def inputs(t_s):
        """As from `hil-car`: the present first, then the backlog in batches."""
        waiting_s = range(30, back_s)[15 * int(t_s - back_s) :][:15] if backlog and t_s >= back_s else ()
        now_s = [] if 30 <= t_s < back_s else [t_s]
        return [Arrival("car1", "client", sample_at(each_s), each_s, t_s) for each_s in (*now_s, *waiting_s)]

    live, read = driven(tmp_path, back_s + 20, inputs)
    true_m = SPEED_MPS * (back_s + 20)
    assert live.progress_m == pytest.approx(100 + true_m, abs=10)
    assert live.lap == read.usage.lap == (100 + true_m) // ring().route.length_m
    assert 100 * live.fuel_l / live.measured_km == pytest.approx(7)
    assert not backlog or live.fuel_l == pytest.approx(LITRES_PER_M * true_m)


@pytest.mark.parametrize(
    ("silent_s", "stop", "backlog"),
    [((30, 130), (25, 135), False), ((30, 130), (35, 125), True), ((30, 330), (35, 325), False)],
    ids=["seen to stand", "its backlog says so", "silent for long"],
)
def test_a_car_that_was_parked_through_an_outage_gains_no_lap(tmp_path, silent_s, stop, backlog):
    def inputs(t_s):
        waited_s = range(*silent_s) if backlog and t_s == silent_s[1] else ()
        now_s = [] if silent_s[0] <= t_s < silent_s[1] else [t_s]
        return [Arrival("car1", "client", sample_at(each, stop), each, t_s) for each in (*now_s, *waited_s)]

    live, _ = driven(tmp_path, stop[1] + 20, inputs)
    assert live.progress_m == pytest.approx(100 + SPEED_MPS * (stop[0] + 20), abs=15)


def test_a_backlog_that_came_after_the_end_counts_as_far_as_the_run_went(tmp_path):
    late = [Arrival("car1", "client", sample_at(t_s), t_s, 200) for t_s in range(30, 200)]
    live, read = driven(tmp_path, 100, lambda t_s: [arrival(sample_at(t_s))] * (t_s < 30), late)
    assert [live.fuel_l, CarConsumption.of(read).fuel_l] == pytest.approx([0.0203, 0.07])


def test_the_papers_model_gives_its_published_cost_and_charges_for_standing():
    car = run(setup_of(step_s=1, fleet={"vehicles": 1}), 99, steady(70.487))[-1].cars[0]
    assert (car.distance_km, car.fuel_l) == (pytest.approx(70.487 / 36), None)
    assert car.cost / car.distance_km == pytest.approx(107.519, abs=0.001)
    standing = run(setup_of(step_s=1), 35, steady(0))[-1].cars[0]
    assert (standing.distance_km, standing.cost, standing.lap) == (0, pytest.approx(25.324), 0)


@pytest.mark.long
def test_the_fitted_model_meets_measured_fuel_from_a_speed_in_whole_kmh(shared):
    """The city test burnt 0.733 L. An adapter's rounding must not pass for acceleration."""
    log = read_log(shared / "fuel" / "dyno_city.csv").samples
    times_s, speeds_kmh = [sample.t_s for sample in log], [sample.speed_kmh for sample in log]

    def inputs(t_s):
        return [arrival(Sample(t_s, round(np.interp(t_s, times_s, speeds_kmh))))]

    setup = setup_of(step_s=0.25, fleet={"vehicles": 1}, advice={"start_s": "manual"})
    assert run(setup, times_s[-1], inputs)[-1].cars[0].fitted_cost / 2350 == pytest.approx(0.733, rel=0.04)

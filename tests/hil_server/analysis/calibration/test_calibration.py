import json
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from hil_server.analysis.calibration import calibration
from hil_server.analysis.calibration.calibration import calibrate
from hil_server.analysis.calibration.drives import Drive
from hil_server.commands import calibrate as command
from hil_server.core.inputs import Arrival
from hil_server.core.session import Session
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import load_setup
from obd_client.cost import REFERENCE_RATE
from obd_client.errors import InputError
from obd_client.files.cost_file import read_cost_model
from obd_client.logs import read_log
from obd_client.logs.own import OwnLogWriter
from obd_client.sample import Sample
from tests.hil_server.analysis.calibration.simulated_cars import drive, true_model, true_optimum_kmh


@pytest.fixture(autouse=True)
def quickly_in_an_empty_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(calibration, "RESAMPLES", 30)
    if not re.search("EV|town", request.node.name):  # Drawing takes longer than fitting.
        monkeypatch.setattr(command, "picture_png", lambda _: b"")


def logged(name, samples):
    with OwnLogWriter(Path(name)) as log:
        for sample in samples:
            log.write(sample)
    return name


def run(*arguments):
    """The JSON, and the error if there is one."""
    app = typer.Typer()
    app.command()(command.calibrate_command)
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert result.exception is None or isinstance(result.exception, InputError), result.exception
    return json.loads(result.stdout or "null"), str(result.exception or "")


def fitted(samples):
    return calibrate([Drive.of("drive", samples)])


@pytest.mark.parametrize("car", ["R007", "R040", "EV"])
def test_a_known_curve_is_recovered_and_works_in_the_car_and_in_a_scenario(car):
    result, _ = run(logged("a.jsonl", drive(car)), logged("b.jsonl", drive(car, seed=1)), "-o", "car.toml")
    low_kmh, high_kmh = result["optimum_range_kmh"]
    assert low_kmh <= true_optimum_kmh(car) <= high_kmh < low_kmh + 20
    assert result["optimum_kmh"] == pytest.approx(true_optimum_kmh(car), abs=3)
    assert result["held_out_error_pct"] < 2 and not result["warnings"]
    model = read_cost_model(Path("car.toml"))
    assert model.unit == true_model(car).unit
    for speed_kmh in (30, 60, 90, 110):
        assert model.cost(speed_kmh) == pytest.approx(true_model(car).cost(speed_kmh), rel=0.04)
    assert result["left_out_pct"] < 1
    Path("scenario.toml").write_text(
        '[cost_models]\nmine = "car.toml"\n[[cars]]\nid = "car1"\nmodel = "mine"\n'
        "[fleet]\ngrid_g_per_kwh = 300"
    )
    assert load_setup(Path("scenario.toml")).scenario.models["mine"].cost_model() == model
    assert car != "EV" or Path(result["picture"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("car", "cost_of_a_j_per_kg", "recovery"),
    [("R014", 0.5 * 2350 / 3600, 0), ("EV", 1680 / 0.85 / 3600, 0.55)],
    ids=["petrol", "electric"],
)
def test_the_file_keeps_what_speeding_up_costs_and_braking_returns(car, cost_of_a_j_per_kg, recovery):
    run(logged("a.jsonl", drive(car, unrest=0)))
    rate = read_cost_model(Path("car.toml")).rate
    assert (rate.per_s(10, 1) - rate.per_s(10, 0)) / 10 == pytest.approx(cost_of_a_j_per_kg, rel=0.05)
    assert rate.recovery == pytest.approx(recovery, abs=0.04)


def test_a_diesel_emits_2670_g_for_each_litre():
    steady = [replace(sample, fuel_type="diesel") for sample in drive("R014")]
    run(logged("diesel.jsonl", steady))
    litres_per_km = np.mean([sample.fuel_rate_lph / sample.obd_speed_kmh for sample in steady[150:180]])
    assert read_cost_model(Path("car.toml")).cost(70) == pytest.approx(2670 * litres_per_km, rel=0.04)


def test_it_says_how_much_it_left_out():
    samples = drive("R014")
    samples[420:600] = [sample.without_consumption() for sample in samples[420:600]]
    result, _ = run(logged("a.jsonl", samples))
    assert (result["used_s"], result["left_out_s"]) == pytest.approx((540, 180), abs=5)
    assert "left out 3.0 of 12.0 min (25 %)" in result["warnings"][0]


def test_a_false_obd_speed_of_zero_gives_way_to_gps():
    samples = [replace(sample, gps_speed_kmh=sample.obd_speed_kmh) for sample in drive("R014")]
    samples[100:340] = [replace(sample, obd_speed_kmh=0) for sample in samples[100:340]]
    assert fitted(samples).curve.optimum_kmh == pytest.approx(true_optimum_kmh("R014"), abs=4)


@pytest.mark.parametrize(("hill_m", "error_m", "uses_grade"), [(12, 1, True), (0, 20, False)])
def test_grade_counts_only_where_the_altitude_is_good_enough(hill_m, error_m, uses_grade):
    curve = fitted(drive("R014", hill_m=hill_m, altitude_error_m=error_m)).curve
    assert curve.form.grade == uses_grade
    assert curve.optimum_kmh == pytest.approx(true_optimum_kmh("R014"), abs=4)


def test_a_late_rate_a_gap_and_a_spike_do_not_move_the_optimum():
    samples = drive("R014", lag_s=2)
    samples[100] = replace(samples[100], fuel_rate_lph=400)
    samples[400:] = [replace(sample, t_s=sample.t_s + 1e8) for sample in samples[400:]]
    result = fitted(samples)
    assert result.curve.optimum_kmh == pytest.approx(true_optimum_kmh("R014"), abs=4)
    assert result.explained > 0.95


def test_a_drive_that_the_others_cannot_predict_is_named():
    thirsty = [replace(sample, fuel_rate_lph=1.5 * sample.fuel_rate_lph) for sample in drive("R014", seed=2)]
    drives = [
        Drive.of("a", drive("R014")),
        Drive.of("b", drive("R014", seed=1)),
        Drive.of("trailer", thirsty),
    ]
    result = calibrate(drives)
    assert result.held_out_error_pct == pytest.approx(100 / 3, abs=2)
    assert "trailer by -3" in result.warnings()[-1]


def noise():
    random = np.random.default_rng(0)
    return [replace(s, fuel_rate_lph=2 + s.speed_kmh**3 / 5e5 + random.uniform(0, 30)) for s in drive("R014")]


@pytest.mark.parametrize(
    "samples",
    [
        drive("R014", targets_kmh=[0, 30, 45, 20] * 3),
        drive("R014", targets_kmh=[80] * 10),
        drive("R014", hold_s=10),
        [Sample(float(t_s), 100.0, fuel_rate_lph=6.0) for t_s in range(600)],
        [Sample(float(t_s), 0.0, fuel_rate_lph=0.8) for t_s in range(600)],
        noise(),
    ],
    ids=["town", "one speed", "short", "constant", "idling", "noise"],
)
def test_data_that_places_no_optimum_gives_no_model_and_says_what_to_drive(samples):
    _, error = run(logged("a.jsonl", samples), "-o", "car.toml")
    assert "place an optimum" in error and "hold 30, 50" in error
    assert not Path("car.toml").exists()


def test_drives_that_do_not_belong_are_refused_or_left_out():
    logged("petrol.jsonl", drive("R014"))
    logged("dry.jsonl", [sample.without_consumption() for sample in drive("R014")])
    assert "not of one car" in run("petrol.jsonl", logged("ev.jsonl", drive("EV")))[1]
    assert "no fuel rate" in run("dry.jsonl")[1]
    warnings = " ".join(run("petrol.jsonl", "dry.jsonl", "./petrol.jsonl")[0]["warnings"])
    assert "dry.jsonl: has no fuel rate" in warnings and "same drive" in warnings


def test_a_recording_of_two_cars_gives_each_its_own_curve():
    cars = {"small": "R007", "large": "R021"}
    setup = load_setup(None, overrides={"cars": [{"id": name} for name in cars]})
    arrivals = [
        Arrival(name, "client", replace(sample, t_s=0), sample.t_s, sample.t_s)
        for name, car in cars.items()
        for sample in reversed(drive(car))
    ]
    with Session(setup) as session, Recorder(Path("run.sqlite"), setup) as recorder:
        recorder.add(session.step([]), arrivals)
    assert "--car one of: small, large" in run("run.sqlite")[1]
    for name, car in cars.items():
        result, _ = run("run.sqlite", "--car", name)
        assert result["optimum_kmh"] == pytest.approx(true_optimum_kmh(car), abs=4)


def test_only_a_cost_model_is_ever_replaced():
    before = Path(logged("a.jsonl", drive("R014"))).read_bytes()
    Path("scenario.toml").write_text("seed = 1")
    for output in ("a.jsonl", "scenario.toml", logged("b.jsonl", drive("R007"))):
        assert "Choose another name" in run("a.jsonl", "-o", output)[1]
    assert Path("a.jsonl").read_bytes() == before
    assert run("a.jsonl")[0]["optimum_kmh"] > run("b.jsonl")[0]["optimum_kmh"] + 5


def test_each_dynamometer_test_is_predicted_from_the_other_two(shared):
    result, _ = run(*sorted((shared / "fuel").glob("dyno_*.csv")))
    assert len(result["held_out"]) == 3 and result["held_out_error_pct"] < 15
    assert 50 <= result["optimum_kmh"] <= 61
    refitted = read_cost_model(Path("car.toml")).rate
    for motion in ((0, 0), (10, 0), (30, 0), (10, 1.5), (25, -0.2), (25, -2)):
        assert REFERENCE_RATE.per_s(*motion) == pytest.approx(refitted.per_s(*motion), rel=0.01)


@pytest.mark.long
def test_a_fit_to_other_tests_tells_which_of_two_like_speed_minutes_burnt_more(shared):
    """The steady curve alone does no better than a coin."""
    paths, minutes = sorted((shared / "fuel").glob("dyno_*.csv")), []
    for held_back in paths:
        run(*(path for path in paths if path != held_back))
        rate, samples = read_cost_model(Path("car.toml")).rate, read_log(held_back).samples
        speeds_mps = np.array([sample.speed_kmh / 3.6 for sample in samples])
        fitted_g = list(map(rate.per_s, speeds_mps, np.gradient(speeds_mps)))
        seconds = np.array([speeds_mps, [sample.fuel_rate_lph for sample in samples], fitted_g])
        minutes += [seconds[:, first : first + 60].mean(axis=1) for first in range(0, len(samples) - 60, 60)]
    right = [
        (one[1] > other[1]) == (one[2] > other[2])
        for one, other in combinations(minutes, 2)
        if abs(one[0] - other[0]) < 1 and one[1] / other[1] > 1.1
    ]
    assert len(right) > 30 and np.mean(right) > 0.95


def test_ten_minutes_in_a_town_place_no_optimum(shared_logs):
    result, error = run(shared_logs / "torque_sacramento.csv")
    assert result["optimum_kmh"] is None and "higher speeds" in error
    assert "app's estimate" in " ".join(result["warnings"])
    assert not Path("car.toml").exists()

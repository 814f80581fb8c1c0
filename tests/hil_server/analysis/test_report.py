import re
import shutil
from pathlib import Path
from statistics import mean

import numpy as np
import pytest

from hil_server.analysis import tables
from hil_server.analysis.report.before_after import BeforeAfter
from hil_server.analysis.time_series import FleetSeries, thinned
from hil_server.core.frame import FleetFigures
from hil_server.core.inputs import Marker, SetPrivacy
from hil_server.recording.reader import Recording
from hil_server.recording.writer import Recorder
from hil_server.scenario.loading import load_setup
from obd_client.errors import InputError
from tests.hil_server.analysis.outputs import change, hil, report
from tests.hil_server.recorded import record

SCRIPT = "</script><script>alert(1)</script>"
LINK = '<a href="x">%{y}</a>'


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """120 s with the advice on from 60 s. The second car is private, and silent for a while."""
    path = tmp_path_factory.mktemp("report") / "run.sqlite"
    cars = [{"id": SCRIPT}, {"id": LINK}, {"id": "absent"}]
    keys = {"name": SCRIPT, "seed": 77, "duration_s": 120, "advice": {"start_s": 60}, "cars": cars}
    actions = {0: [SetPrivacy(id=LINK, private=True)], 70: [Marker(note=SCRIPT)]}
    frames = record(
        path, keys, actions, lambda car, t_s: car == "absent" or (car == LINK and 20 < t_s < 50), fuel=True
    )
    return path, frames, *report(path)


@pytest.fixture
def copy(session, tmp_path):
    return Path(shutil.copy(session[0], tmp_path))


@pytest.mark.long
def test_before_and_after_is_near_the_cost_curves_at_the_speeds_driven(session):
    _, frames, result, words, _ = session
    for key, first_s, last_s in (("advice_off", 30, 60), ("advice_on", 90, 121)):
        rounds = [frame.figures for frame in frames[10 * first_s : 10 * last_s : 10]]
        km = sum((each.vehicles - each.left_out) * each.mean_speed_kmh / 3600 for each in rounds)
        assert (result[key]["distance_km"], result[key]["seconds"]) == pytest.approx(
            (km, len(rounds)), rel=0.01
        )
        assert result[key]["paper_model"] == pytest.approx(result[key]["per_car"], rel=0.02)
        assert f"{result[key]['fitted_model']:.1f}" in words
    assert "off from 30 to 60 s; on from 90 to 120 s." in words
    assert "private are left out of every cost" in words
    assert "it is not the advice's effect" in words
    assert "Seed77" in words


def test_time_with_advice_and_link_quality(session):
    _, frames, result, words, _ = session
    driver, private, absent = result["cars"]
    assert driver["compliance"]["advised_s"] == pytest.approx(60, abs=0.2)
    assert (driver["samples"], driver["round_trip_s"]["p95"]) == ({"client": len(frames)}, 0.06)
    # Silent for 30 of 120 s, and lost after 15 of them.
    assert private["status_pct"]["lost"] == pytest.approx(12.5, abs=0.3)
    assert absent["compliance"] is None
    assert "This car never joined" in words


def test_the_report_ends_on_the_row_that_the_dashboard_showed_last(session):
    path, frames, result, words, _ = session
    driver, private, absent = result["cars"]
    last = frames[-1].cars[0]
    assert (driver["fuel_l"], driver["co2_kg"]) == pytest.approx((last.fuel_l, last.co2_kg))
    for model, cost in (("paper", last.cost), ("sumo", last.sumo_cost), ("fitted", last.fitted_cost)):
        assert driver[f"{model}_model_per_km"] == pytest.approx(cost / last.distance_km)
    assert f"{driver['fuel_l_per_100km']:.2f} L/100 km" in words
    assert "measured fuel rate" in words
    assert "too few" in words
    assert (private["paper_model_per_km"], absent["fuel_l"], absent["co2_kg"]) == (None, None, None)
    with Recording(path) as recording:
        assert tables.consumption(recording).fuel_l[0] == driver["fuel_l"]


def test_a_recording_of_the_first_release_reports_without_the_new_figures(in_process, tmp_path):
    released = Path(__file__).parents[1] / "released" / "recording-1.sqlite"
    result, words, _ = report(shutil.copy(released, tmp_path), seeds=1)
    assert result["effect_pct"]["paper_model"] is not None
    assert [result["cars"][0][key] for key in ("fuel_l", "co2_kg", "laps", "study")] == [None] * 4
    assert ("no longer matches" in words) != result["effect"]["matches_recording"]


def test_a_recording_of_format_2_gives_the_figures_that_its_release_gave(tmp_path):
    result = report(shutil.copy(Path(__file__).parents[1] / "released" / "recording-2.sqlite", tmp_path))[0]
    assert result["advice_on"]["sumo_model"] == pytest.approx(135.317298)
    assert result["advice_on"]["fitted_model"] is None
    for key, value in {
        "fuel_l": 0.02,
        "distance_km": 0.3075,
        "paper_model_per_km": 111.899998,
        "sumo_model_per_km": 143.9675,
    }.items():
        assert result["cars"][0][key] == pytest.approx(value, rel=1e-4)


def test_the_papers_figure_has_the_mean_of_20_seconds(session):
    _, frames, _, _, charts = session
    speed, average, advice = charts["car-0"]["data"]
    speeds_kmh = [frame.cars[0].speed_kmh for frame in frames[::10]]
    assert speed["y"] == pytest.approx(speeds_kmh, abs=0.01)
    assert average["y"][100] == pytest.approx(mean(speeds_kmh[81:101]), abs=0.01)
    assert advice["y"] == [frame.cars[0].advice_kmh for frame in frames[::10]]


def test_the_page_draws_offline_and_names_stay_text(session, browser):
    _, _, result, _, charts = session
    page = browser.new_page(offline=True)
    noise, requests = [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noise.append(str(what)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path(result["path"]).as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert page.locator(".js-plotly-plot").count() == len(charts)
    assert page.inner_text("h1") == SCRIPT
    assert SCRIPT in page.inner_text("#events")
    assert page.locator("#tracking .legendtext").all_text_contents() == [SCRIPT, LINK]
    assert page.locator("main a").count() == 0
    page.evaluate("Plotly.relayout('fleet', {'xaxis.range': [50, 80]}).then(() => 0)")
    assert page.evaluate("document.getElementById('car-0').layout.xaxis.range") == [50, 80]
    assert (noise, len(requests)) == ([], 1)
    page.close()


def fleet(*stretches):
    """From (seconds, advice on, cars, g/km by the paper, g/km by SUMO), all at 36 km/h."""
    figures, totals = [], np.zeros(4)
    for t_s, (on, cars, paper, sumo) in enumerate(
        rest for seconds, *rest in stretches for _ in range(seconds)
    ):
        totals += cars * np.array([1, 0.01, paper / 100, sumo / 100])
        so_far = dict(zip(("driven_s", "distance_km", "cost", "sumo_cost"), totals, strict=True))
        figures.append(FleetFigures(t_s, on, cars, 0, 36, cars * paper, **so_far))
    return BeforeAfter.of(FleetSeries.of(figures))


@pytest.mark.parametrize(("sumo_after", "agree"), [(91, True), (98, False), (104, False)])
def test_before_and_after_is_per_car_and_says_whether_the_models_agree(sumo_after, agree):
    comparison = fleet((100, False, 10, 100, 100), (100, True, 30, 90, sumo_after))
    assert comparison.change_pct("per_car") == pytest.approx(-10)  # Though the fleet's sum rose.
    assert comparison.models_agree is agree


def test_toggled_advice_is_pooled_without_the_time_to_settle():
    settling = (30, True, 10, 500, 500)
    off = (100, False, 10, 100, 100)
    comparison = fleet(off, settling, (70, True, 10, 80, 80), off, settling, (70, True, 10, 90, 90))
    assert (comparison.on.seconds, comparison.off.seconds) == (140, 140)
    assert comparison.change_pct("sumo_model") == pytest.approx(-15)


@pytest.mark.parametrize(
    "stretches",
    [
        [(50, True, 9, 1, 1)],
        [(50, False, 9, 1, 1), (3, True, 9, 1, 1)],
        [(50, False, 0, 1, 1), (50, True, 9, 1, 1)],
    ],
)
def test_without_both_states_there_is_no_before_and_after(stretches):
    assert fleet(*stretches).change_pct("paper_model") is None


def test_an_electric_fleet_without_a_real_car_or_advice(tmp_path):
    keys = {"cars": [], "fleet": {"models": {"van": 1}}, "cost_models": {"van": {"kind": "electric"}}}
    record(tmp_path / "run.sqlite", {"duration_s": 25, **keys})
    result, words, charts = report(tmp_path / "run.sqlite")
    assert result["unit"] == charts["fleet"]["layout"]["yaxis"]["title"]["text"] == "Wh/km"
    assert "No real car took part" in words
    assert "it was never on" in words
    assert "g/km" not in words


def test_an_empty_recording_and_then_the_same_one_growing(session, tmp_path):
    recorder = Recorder(tmp_path / "run.sqlite", load_setup(None))
    assert "never started" in report(recorder.path)[1]
    for frame in session[1][:101]:
        recorder.add(frame, [], tick_ms=150 if frame.step == 40 else 2, overrun=frame.step == 40)
    recorder.close("finished")
    change(recorder.path, "DELETE FROM meta WHERE key = 'ending'")
    result, words, _ = report(recorder.path)
    assert "was killed, or is still running. It holds the first 10 s." in words
    assert "1 of 101 steps overran" in words
    assert result["step_ms"] == {"median": 2, "p95": 2, "highest": 150}


def test_ten_hours_are_thinned_without_losing_a_peak_or_a_gap():
    values = np.sin(np.arange(360_000) / 50)
    values[[1234, 200_001, 359_999]] = 9, np.nan, -9
    kept = thinned(values, 4000)
    assert len(kept) <= 4000
    assert {1234, 200_001, 359_999} <= set(kept.tolist())


def test_a_flood_of_events_hides_no_marker(copy):
    change(
        copy,
        "INSERT INTO events SELECT step, step / 10.0, 'lost', 'is lost', 'flapping' FROM steps",
        "INSERT INTO events VALUES (1200, 120, 'marker', 'the last marker', NULL)",
    )
    words = report(copy)[1]
    assert "the last marker" in words
    assert words.count("flapping") < 300


def test_numbers_that_are_none_make_holes_and_no_failure(copy):
    change(
        copy,
        "UPDATE cars SET speed_kmh = 'inf', x_m = 'nan', round_trip_s = '1e300' WHERE step % 20 = 0",
        "UPDATE figures SET cost = 'nan', vehicles = 0 WHERE step % 30 = 0",
        "UPDATE figures SET t_s = 'inf' WHERE step = 500",
    )
    result, words, _ = report(copy)
    assert result["change_pct"]["paper_model"] < 0
    assert not re.search(r"\b(nan|inf)\b", words)


def test_a_count_beyond_any_float_is_damage(copy):
    change(copy, f"UPDATE cars SET passes = '{'9' * 400}'")
    with pytest.raises(InputError, match=r"run\.sqlite: is damaged"):
        hil("report", copy)


def test_a_report_replaces_only_a_report(session, copy):
    (notes := copy.with_name("notes.html")).write_text("<!doctype html>mine")
    with pytest.raises(InputError, match="would be lost"):
        hil("report", copy, "-o", notes)
    with pytest.raises(InputError, match="is a recording, which is never overwritten"):
        hil("report", session[0], "-o", copy)


def test_a_real_drive(shared_logs, tmp_path):
    (tmp_path / "short.toml").write_text("duration_s = 60\nadvice.start_s = 30")
    flags = "--scenario", tmp_path / "short.toml", "--record", tmp_path / "run.sqlite"
    hil("replay", shared_logs / "trackaddict_goodwood.csv", *flags)
    result, words, _ = report(tmp_path / "run.sqlite")
    assert result["cars"][0]["tracking_error_m"]["p95"] < 10
    assert "its driver never saw this advice" in words
    assert (result["cars"][0]["advice_seen"], result["cars"][0]["compliance"]) == (False, None)
    assert "The steps were not timed" in words

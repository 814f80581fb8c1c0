import shutil
from pathlib import Path

import pytest

from hil_server.analysis.report.conditions import CONDITION_COLUMNS
from hil_server.core.inputs import SetBounds, SetCompliance, SetDriver
from hil_server.scenario.loading import overlay
from obd_client.errors import InputError
from tests.hil_server.analysis.outputs import hil, report, rows_of
from tests.hil_server.recorded import record

FORMULA = "=<b>Bo</b>"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Ann drives twice, once in a study. The third run has no real car."""
    folder = tmp_path_factory.mktemp("day")
    keys = {"duration_s": 40, "step_s": 1, "fleet": {"vehicles": 4}, "advice": {"start_s": 5}}
    cars = [{"id": "a", "driver": "Ann"}, {"id": "b"}]
    record(folder / "1.sqlite", keys | {"cars": cars}, {1: [SetDriver(id="b", name=FORMULA)]}, fuel=True)
    study = {
        "duration_s": 560,
        "cars": cars[:1],
        "advice": {"start_s": 0, "alternate_minutes": 1.1},
    }
    record(folder / "2.sqlite", keys | study, fuel=True)
    record(
        folder / "3.sqlite", keys | {"cars": [], "fleet": {"vehicles": 5}, "advice": {"algorithm": "paper"}}
    )
    (folder / "cut.sqlite").write_bytes((folder / "1.sqlite").read_bytes()[:5000])
    (folder / "notes.txt").write_text("wet after lunch")
    return folder


@pytest.mark.long
def test_a_folder_gives_a_page_and_a_tidy_table(in_process, day, browser):
    result, words, charts = report(day, seeds=2)
    rows = rows_of(result["csv_path"])
    assert [(row["run"], row["car"], row["driver"]) for row in rows] == [
        *(("1", "a", "Ann"), ("1", "b", f"'{FORMULA}"), ("2", "a", "Ann"), ("3", "", "")),
    ]
    run = result["runs"][1]
    [car] = run["cars"]
    for column, value in {
        "fuel_l": car["fuel_l"],
        "within_pct": car["compliance"]["within_pct"],
        "response_s": car["compliance"]["response_s"],
        "measured_change_high_pct": car["study"]["interval_pct"][1],
        "effect_sumo_model_low_pct": run["effect_interval_pct"]["sumo_model"][0],
    }.items():
        assert float(rows[2][column]) == pytest.approx(value, abs=1e-3)
    assert (rows[0]["measured_change_pct"], rows[3]["effect_paper_model_pct"]) == ("", "")
    newton = result["advisors"][0]
    effects_pct = [each["effect_pct"]["paper_model"] for each in result["runs"][:2]]
    assert (newton["runs"], newton["effect_paper_model_pct"]) == (2, pytest.approx(sum(effects_pct) / 2))
    assert "cut.sqlite: is damaged" in words
    assert "not all have the same demand" in words

    page, noise = browser.new_page(offline=True), []
    for event in ("console", "pageerror"):
        page.on(event, lambda what: noise.append(str(what)))
    page.goto(Path(result["path"]).as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert page.locator(".js-plotly-plot").count() == len(charts) == 5
    assert FORMULA in page.inner_text("#by-driver")
    assert f"{FORMULA} · 1" in page.locator("#fuels .ytick").all_text_contents()
    with page.expect_download() as download:
        page.click("text=Download the table")
    assert rows_of(download.value.path()) == rows
    assert noise == []
    page.close()


def test_no_mean_pools_runs_of_different_conditions(tmp_path):
    base = {"duration_s": 2, "step_s": 1, "fleet": {"vehicles": 2}, "cars": [{"id": "a", "driver": "Ann"}]}
    alike = [{}, {"seed": 9, "name": "other", "advice": {"start_s": 1, "max_kmh": 100.0}}]
    unlike = [
        ("penetration", {"fleet": {"compliance": 0.5}}, None),
        ("penetration", {}, {1: [SetCompliance(share=0.2)]}),
        ("vehicles", {"fleet": {"vehicles": 3}}, None),
        ("max_kmh", {"advice": {"max_kmh": 60}}, None),
        ("min_kmh", {}, {1: [SetBounds(min_kmh=30, max_kmh=100)]}),
        ("cost_curves", {"cost_models": {"R014": {"a": 2000, "b": 20, "d": 0.006}}}, None),
        ("advisor_options", {"advice": {"options": {"gain": 2}}}, None),
        ("advisor_options", {"advice": {"time_budget_pct": 5}}, None),
    ]
    for number, (_, keys, actions) in enumerate([*((None, keys, None) for keys in alike), *unlike]):
        record(tmp_path / f"{number}.sqlite", overlay(base, keys), actions)
    result, words, _ = report(tmp_path)
    for means in (result["advisors"], result["drivers"]):
        assert [mean["runs"] for mean in means] == [2] + [1] * len(unlike)
    first, _, *rows = rows_of(result["csv_path"])
    for (column, *_), row in zip(unlike, rows, strict=True):
        assert [name for name in CONDITION_COLUMNS if row[name] != first[name]] == [column]
    assert "penetration or demand or speed bounds or cost curves or advisor options" in words


def test_a_replay_is_credited_only_while_its_advice_is_what_the_driver_saw(day, tmp_path):
    def replayed(source, name, *flags):
        hil("replay", source, "--record", tmp_path / name, *flags)
        return report(tmp_path / name)[0]["cars"][0]

    original = report(day / "1.sqlite", "-o", tmp_path)[0]["cars"][0]
    assert original["advice_seen"] and replayed(day / "1.sqlite", "same.sqlite") == original
    other = replayed(day / "1.sqlite", "other.sqlite", "--algorithm", "eco")
    for car in (other, replayed(tmp_path / "other.sqlite", "again.sqlite")):
        assert (car["advice_seen"], car["compliance"]) == (False, None)
        assert "never saw this advice" in car["study"]["verdict"]
    row, _ = rows_of(report(tmp_path / "other.sqlite", tmp_path / "other.sqlite")[0]["csv_path"])
    assert (row["within_pct"], row["advice_seen"]) == ("", "0")


def test_runs_of_one_name_stay_apart_and_one_named_twice_counts_once(day, tmp_path):
    twin = shutil.copy(day / "1.sqlite", tmp_path)
    result = report(day / "1.sqlite", twin, twin, "-o", tmp_path / "both.html")[0]
    assert [run["recording"] for run in result["runs"]] == [str(day / "1.sqlite"), twin]
    assert len({row["run"] for row in rows_of(tmp_path / "both.csv")}) == 2


def test_the_table_replaces_an_older_one_but_never_a_log(day, tmp_path):
    runs = day / "1.sqlite", day / "3.sqlite"
    for _ in range(2):
        report(*runs, "-o", tmp_path / "again.html")
    (tmp_path / "drive.csv").write_text("time,speed")
    with pytest.raises(InputError, match=r"drive\.csv: exists, was not written by this command"):
        report(*runs, "-o", tmp_path / "drive.html")
    assert (tmp_path / "drive.csv").read_text() == "time,speed"


def test_a_named_file_that_cannot_be_read_or_an_empty_folder_is_an_error(day, tmp_path):
    with pytest.raises(InputError, match=r"notes\.txt: is not a recording"):
        hil("report", day / "1.sqlite", day / "notes.txt")
    with pytest.raises(InputError, match="holds no recordings"):
        hil("report", tmp_path)

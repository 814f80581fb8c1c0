import json
import os
import re
import shlex
import shutil
import subprocess

import pandas
import psutil
import pytest

from hil_server import api
from hil_server.jobs.store import key_of
from hil_server.sweeps.cells import Request, cells_of
from hil_server.sweeps.factors import parse_factors
from hil_server.sweeps.runs import jobs_of
from tests.commands import hil
from tests.dask_cluster import dask_cluster
from tests.live_server import HIL, eventually
from tests.sumo_net.made_up_town import write_scenario

SMALL = "duration_s = 40\nstep_s = 1\nfleet.vehicles = 4\n"
MINE = """
from helper import FASTER_KMH

class Mine:
    def __init__(self, kmh=40):
        self.kmh = kmh

    def advise(self, traffic):
        return self.kmh + FASTER_KMH
"""


@pytest.fixture
def folder(tmp_path):
    for name, text in {"small.toml": SMALL, "mine.py": MINE, "helper.py": "FASTER_KMH = 0"}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.long
def test_in_a_town_cells_share_their_controls_and_nobody_equipped_is_exactly_zero(tmp_path):
    routes = '<routes><flow id="east" end="60" period="exp(0.2)" from="A0A1" via="A1B1" to="B1C1"/></routes>'
    write_scenario(tmp_path, {"a.rou.xml": routes})
    (tmp_path / "town.toml").write_text(
        'step_s = 1\nroad = {network = "grid.net.xml", traffic = "town.sumocfg"}'
    )
    vary = ["--vary", "fleet.equipped=0,1", "--vary", "advice.max_kmh=25,35"]
    done = hil(
        "sweep", "town.toml", *vary, "--seeds", 2, "--duration", 60, "-o", "out", "--json", cwd=tmp_path
    )
    assert (
        "14 runs to do" in done.stderr
    )  # For each seed 4 advised, 2 that keep to the limits, and 1 control.
    assert "Expect about" in done.stderr
    effects, runs = (pandas.read_csv(tmp_path / f"out/{name}.csv") for name in ("effects", "runs"))
    assert (len(json.loads(done.stdout)["effects"]), len(effects), len(runs)) == (4, 4, 8)
    assert (effects[effects["fleet.equipped"] == 0].filter(regex="^(effect|limits)_") == 0).all(axis=None)
    slowest, slower = effects[effects["fleet.equipped"] == 1].effect_travel_time_pct
    assert slowest > slower > 5
    assert (runs.groupby("seed").control_distance_km.nunique() == 1).all()
    assert len(list((tmp_path / "out/figures").iterdir())) == 6


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_killed_sweep_resumes_and_its_folder_repeats_it_on_a_cluster_that_loses_a_worker(folder):
    words = ["sweep", "small.toml", "--algorithm", "mine.py:Mine", "--seeds", "2", "--jobs", "1", "-o", "out"]
    with subprocess.Popen([*HIL, *words], cwd=folder, stderr=subprocess.DEVNULL) as sweep:
        eventually(lambda: list(folder.glob("out/runs/*.json")), within_s=300)
        sweep.kill()
    assert re.search("[123] runs to do, [123] done before", hil(*words, cwd=folder).stderr)
    for name in ("small.toml", "mine.py", "helper.py"):
        (folder / name).unlink()
    [command] = json.loads((folder / "out/sweep.json").read_text())["repeat"]
    with dask_cluster(folder / "dask") as (address, workers):
        again = [*HIL, *shlex.split(command)[1:], "--scheduler", address]
        with subprocess.Popen(again, cwd=folder / "out") as sweep:
            eventually((folder / "out/again/inputs").exists, within_s=300)
            shutil.rmtree(folder / "out/inputs")  # The workers have to use what they were sent.
            busy = eventually(lambda: [each for each in workers if psutil.Process(each.pid).children()])
            busy[0].kill()

        assert sweep.returncode == 0
    for name in ("runs.csv", "effects.csv"):
        assert (folder / "out/again" / name).read_text() == (folder / "out" / name).read_text()


def test_a_run_is_reused_only_while_nothing_that_it_rests_on_has_changed(folder):
    def keys(**changes):
        [cell] = cells_of(Request(folder / "small.toml", changes, [f"{folder}/mine.py:Mine"]))
        return {role: key_of(job) for role, job in jobs_of(cell, 1).items()}

    before = keys()
    assert keys() == before
    assert not {*keys(fleet={"vehicles": 5}).values()} & {*before.values()}
    (folder / "helper.py").write_text("FASTER_KMH = 1")
    assert (keys()["advised"] != before["advised"], keys()["control"]) == (True, before["control"])


def test_a_run_that_dies_and_an_advisor_that_fails_are_named(tmp_path):
    class Steady:
        def __init__(self, ending):
            self.ending = ending

        def advise(self, traffic):
            if traffic.t_s > 30 and self.ending == "dies":
                os._exit(3)
            return 1 / 0 if traffic.t_s > 30 and self.ending == "<raises>" else 40

    scenario = {"duration_s": 40, "step_s": 1, "fleet": {"vehicles": 2, "free_speed_kmh": [50, 50]}}
    vary = {"advice.options.ending": ["well", "<raises>", "dies"]}
    runs, effects = api.sweep(scenario, Steady, vary, seeds=1, jobs=1, output=tmp_path)
    assert runs.status.tolist() == effects.status.tolist() == ["ok", "advisor_failed", "failed"]
    assert effects.effect_travel_time_pct[0] == pytest.approx(25)  # At 40 km/h instead of 50.
    assert effects.filter(regex="^effect_").iloc[2].isna().all()
    for text in ("".join(runs.problem), (tmp_path / "report.html").read_text()):
        assert "ZeroDivisionError" in text and "its process died (exit code 3)" in text
    assert "<raises>" not in text


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"fleet.complaince": [1]}, "Did you mean 'compliance'"),
        ({"fleet.compliance": [1, 2]}, "With fleet.compliance=2: .*fleet.compliance"),
        ({"advice.start_s": [0, 900]}, "would not be on for long"),
        ({"driver.reaction": [1]}, "Did you mean 'reaction_s'"),
        ({"step_s.x": [1], "step_s": [1]}, "is part of step_s"),
        ({"road.network": ["none.xml"]}, "none.xml"),
        ({"seed": 5}, "give a list"),
    ],
)
def test_every_cell_is_checked_before_any_runs(vary, words, tmp_path):
    with pytest.raises(api.InputError, match=words):
        api.sweep(vary=vary, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_advisor_that_refuses_its_options_and_a_users_own_file_stop_it_at_once(folder):
    with pytest.raises(api.InputError, match=r"advice.options.mph=1: .*unexpected keyword"):
        api.sweep(folder / "small.toml", f"{folder}/mine.py:Mine", {"advice.options.mph": [1]})
    (folder / "runs.csv").write_text("mine")
    with pytest.raises(api.InputError, match=r"runs\.csv: was not written by a sweep"):
        api.sweep(output=folder)


def test_values_are_written_as_in_toml_and_words_need_no_quotes():
    factors = parse_factors(['a=1, .5,1e-3,true,manual,"x,y",[45, 60],{R014 = 1, EV = 2},2020-01-01'])
    assert factors == {
        "a": [1, 0.5, 0.001, True, "manual", "x,y", [45, 60], {"R014": 1, "EV": 2}, "2020-01-01"]
    }
    for wrong in (["a"], ["a=1,,2"], ["=1"], ["a=1", "a=2"]):
        with pytest.raises(api.InputError, match="--vary"):
            parse_factors(wrong)

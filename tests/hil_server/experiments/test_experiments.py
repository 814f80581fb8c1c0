import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from hil_server.experiments import highway
from hil_server.experiments.compliance import compliance
from hil_server.experiments.dynamic import dynamic
from hil_server.experiments.outcome import Plan
from hil_server.experiments.radio_range import radio_range
from tests.commands import hil, hil_json
from tests.dask_cluster import dask_cluster
from tests.live_server import HIL, eventually

LOG = Path(__file__).parents[2] / "replays" / "logs" / "bends.csv"


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".png"}


def test_static_saves_what_the_paper_says(tmp_path):
    common, varied = hil_json("experiment", "static", cwd=tmp_path)["setups"]
    saved = [run["before_g_per_km"] - run["after_g_per_km"] for run in (common, varied)]
    assert saved[0] == pytest.approx(172, abs=3)
    assert 0 < saved[1] < saved[0]
    written = {path.name for path in (tmp_path / "results/static-paper").iterdir()}
    assert written == {"common.csv", "common.png", "random.csv", "random.png", "comparison.md"}


@pytest.mark.long
def test_table_2(tmp_path):
    cases = hil_json("experiment", "dynamic", "--runs", 1, "--algorithm", "paper", cwd=tmp_path)["cases"]
    for case, paper_pct, within in zip(cases, (3.40, 0.69, 7.94), (0.6, 0.25, 0.9), strict=True):
        assert case["cars_finished_mean"] == 650
        assert case["saving_pct_mean"] == pytest.approx(paper_pct, abs=within)
        assert case["sumo_l2_tonnes_mean"] == pytest.approx(case["l2_tonnes_mean"], rel=0.1)


@pytest.fixture
def in_process_plan(tmp_path, monkeypatch):
    """A tenth of the paper's flow, run here: enough for the sweeps' shape."""

    class InProcess:
        def run(self, label, jobs):
            return [job.function(**job.arguments) for job in jobs]

    monkeypatch.setattr(highway, "VEHICLES", 65)
    return Plan(tmp_path, InProcess(), "paper", seed=1, range_m=5000, quick=True)


@pytest.mark.long
def test_newton_saves_nearly_as_much_as_the_optimum_at_once(in_process_plan):
    for case in dynamic(replace(in_process_plan, algorithm="newton", runs=1)).result["cases"]:
        assert 0.97 <= case["saving_pct_mean"] / case["ideal_saving_pct_mean"] <= 1.001


@pytest.mark.long
def test_co2_rises_with_the_share_who_ignore_the_advice(in_process_plan):
    tonnes = [share["tonnes_mean"] for share in compliance(in_process_plan).result["shares"]]
    assert len(set(tonnes)) == 6
    assert tonnes == sorted(tonnes)


@pytest.mark.long
def test_a_longer_range_means_more_neighbours_and_convergence(in_process_plan):
    short, middle, long = radio_range(in_process_plan).result["ranges"][:3]
    assert short["neighbours_mean"] < 1 < middle["neighbours_mean"] < long["neighbours_mean"]
    assert (short["converged_after_s"], long["converged_after_s"] is None) == (None, False)


@pytest.mark.long
def test_electric_cars_use_least_at_the_consensus_by_both_models(tmp_path):
    result = hil_json("experiment", "ev", cwd=tmp_path)
    assert result["consensus_kmh"] == pytest.approx(result["optimum_kmh"], abs=0.01)
    for model in ("wh_per_km", "sumo_wh_per_km"):
        at, below, above = (stage[model] for stage in result["stages"])
        assert at < min(below, above) - 3


@pytest.mark.long
def test_hil_with_a_simulated_driver_and_with_a_log(tmp_path):
    driven = hil_json("experiment", "hil", "--algorithm", "newton", cwd=tmp_path)
    assert 4183 < driven["after_g_per_km"] < 4200 < driven["before_g_per_km"]
    logged = hil_json("experiment", "hil", "--algorithm", "newton", "--log", LOG, cwd=tmp_path)
    assert logged["consensus_kmh"] == pytest.approx(72.05, abs=0.01)
    assert logged["after_g_per_km"] != driven["after_g_per_km"]


@pytest.mark.long
def test_an_interrupted_sweep_resumes(tmp_path):
    arguments = ["experiment", "static", "--jobs", "1"]
    with subprocess.Popen(
        [*HIL, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as sweep:
        first = eventually(lambda: list(tmp_path.glob("results/runs/*.json")), within_s=90)[0]
        sweep.send_signal(signal.SIGINT)
        assert b"Traceback" not in sweep.communicate(timeout=60)[1]
    made_ns = first.stat().st_mtime_ns
    assert "0 done before" not in hil(*arguments, cwd=tmp_path).stderr
    assert (first.stat().st_mtime_ns, len(list(tmp_path.glob("results/runs/*.json")))) == (made_ns, 2)


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_results(tmp_path):
    with dask_cluster(tmp_path) as (address, _):
        hil("experiment", "static", "--scheduler", address, "-o", "cluster", cwd=tmp_path, own_process=True)
    hil("experiment", "static", "-o", "local", cwd=tmp_path)
    for folder in ("runs", "static-paper"):
        assert files_in(tmp_path / "cluster" / folder) == files_in(tmp_path / "local" / folder) != {}

"""That the benchmarks run and compare like with like. How fast they are is not a test's business."""

import pytest

from tests.commands import hil_json


@pytest.mark.long
def test_every_loop_runs_and_takes_time():
    result = hil_json("bench", "--vehicles", 40, "--rounds", 2, own_process=True)
    assert {"tick_vs_sumo_step", "speedup_vs_traci", "eco_plan_ms", "eco_round_ms"} <= result.keys()
    assert min(result.values()) > 0


@pytest.mark.long
def test_the_load_reaches_a_real_server_and_comes_back():
    result = hil_json("bench", "--live", "--vehicles", 20, "--cars", 2, "--seconds", 2, own_process=True)
    assert result["samples"] > 0
    assert 0 < result["latency_p50_ms"] <= result["latency_p99_ms"]


@pytest.mark.long
def test_runs_are_timed_on_one_core_and_two_and_their_memory_does_not_grow():
    result = hil_json("bench", "--runs", 2)
    assert result["two_core_speedup"] > 0
    assert 50 < result["last_run_mb"] < 1.1 * result["first_run_mb"]

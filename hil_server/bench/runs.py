"""Many flat-out runs through the job runner: what a second core gives, and whether memory grows."""

import time

import psutil

from hil_server.bench.loops import bench_setup
from hil_server.core.session import Session
from hil_server.jobs.job import Job
from hil_server.jobs.runner import Runner
from obd_client.console import progress

VEHICLES, STEPS = 200, 300


def one_run(seed: int) -> tuple[float, float]:
    """The MB that its worker holds afterwards, and that the process which sent it does."""
    with Session(bench_setup(VEHICLES, {"seed": seed, "step_s": 1, "cars": []})) as session:
        for _ in range(STEPS):
            session.step()
    worker = psutil.Process()
    return worker.memory_info().rss / 1e6, (worker.parent() or worker).memory_info().rss / 1e6


def measure_runs(count: int) -> tuple[dict[str, object], str]:
    jobs, took_s, memory_mb = [Job(one_run, {"seed": seed}) for seed in range(count)], [], []
    for processes in (1, 2):
        with progress(f"{count} runs, {processes} at a time") as report:
            started_s = time.perf_counter()
            memory_mb.append([sum(both) for both in Runner(processes).results(jobs, report)])
            took_s.append(time.perf_counter() - started_s)
    (one_s, two_s), first_mb, last_mb = took_s, memory_mb[0][0], memory_mb[0][-1]
    result: dict[str, object] = {
        "two_core_speedup": one_s / two_s,
        "first_run_mb": first_mb,
        "last_run_mb": last_mb,
    }
    return result, (
        f"{count} runs of {VEHICLES} cars and {STEPS:,} steps\n"
        f"One core {one_s:.1f} s, two {two_s:.1f} s = {one_s / two_s:.2f} × as fast\n"
        f"Memory after the first run {first_mb:.0f} MB, after the last {last_mb:.0f} MB"
    )

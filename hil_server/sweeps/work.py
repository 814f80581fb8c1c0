"""A sweep from start to end: check, estimate, run what is missing, and write the results."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hil_server.cores import usable_cores
from hil_server.jobs.job import Job
from hil_server.jobs.runner import Runner
from hil_server.jobs.store import Store, key_of
from hil_server.sweeps.cells import Cell, Request, cells_of
from hil_server.sweeps.factors import text_of
from hil_server.sweeps.folder import RUNS_FOLDER, check_is_ours, write_inputs, write_results
from hil_server.sweeps.rehearsal import REHEARSED_LAPS, scatter_of
from hil_server.sweeps.results import Results
from hil_server.sweeps.runs import STUDY, jobs_of, trial_of, window_of
from hil_server.sweeps.tables import rows_of
from obd_client.console import progress, stderr
from obd_client.errors import InputError
from obd_client.sample import KMH_PER_MPS

DRAIN_S = 300.0  # About what a town's last trips take.


@dataclass(frozen=True)
class _Missing:
    cell: Cell
    role: str
    job: Job


def run_sweep(
    request: Request,
    folder: Path,
    runner: Runner,
    scatter: float | Path | None = None,
    fresh: bool = False,
    with_files: bool = True,
) -> Results:
    """Without `with_files`, the folder only holds the runs."""
    check_is_ours(folder)
    cells, given = cells_of(request), scatter_of(scatter)
    if given and not any(cell.driver and cell.setup.map.lap_m for cell in cells):
        raise InputError(
            "--scatter: is for the laps to book, which need --driver and a circuit. Leave it out."
        )
    notes = list(dict.fromkeys(note for cell in cells for note in cell.notes))
    for note in notes:
        stderr.print(f"Warning: {note}")
    store = Store(folder / RUNS_FOLDER, runner)
    missing, done = _missing(cells, store, fresh)
    stderr.print(f"Sweep: {len(missing)} runs to do, {done} done before.")
    if missing:
        stderr.print(_expectation(_checked_work_s(missing, runner), len(missing), runner))
    repeat = write_inputs(folder, request, cells, given) if with_files else []
    with progress("Sweep") as report:
        store.run([each.job for each in missing], report)
    results = Results(request, cells, notes, repeat)
    for cell in cells:  # One at a time, so that memory does not grow with the runs.
        runs = {s: {role: store.load(job) for role, job in jobs_of(cell, s).items()} for s in cell.seeds}
        of_seeds, of_cell = rows_of(cell, runs, given)
        results.runs.extend(of_seeds)
        results.effects.append(of_cell)
    if with_files:
        write_results(folder, results)
    return results


def _missing(cells: Sequence[Cell], store: Store, fresh: bool) -> tuple[list[_Missing], int]:
    """Those to run, and how many are done. A run that cells share counts once."""
    missing, seen = [], set()
    for cell in cells:
        for seed in cell.seeds:
            for role, job in jobs_of(cell, seed).items():
                if (key := key_of(job)) not in seen and (fresh or not store.is_done(job)):
                    missing.append(_Missing(cell, role, job))
                seen.add(key)
    return missing, len(seen) - len(missing)


def _checked_work_s(missing: Sequence[_Missing], runner: Runner) -> float:
    """Starts each advisor with each set of options on each road, which also gives the time of one core."""
    kinds: dict[object, list[_Missing]] = {}
    for each in missing:
        cell = each.cell
        options = text_of(cell.setup.scenario.advice.options) if cell.own else None
        kinds.setdefault((cell.advisor, options, cell.base), []).append(each)
    trials = [trial_of(runs[len(runs) // 2].cell) for runs in kinds.values()]
    with progress("Checking") as report:
        timings = runner.results(trials, report)
    return sum(
        float(timing["start_s"] + timing["pace"] * _simulated_s(each))
        for timing, runs in zip(timings, kinds.values(), strict=True)
        for each in runs
    )


def _simulated_s(run: _Missing) -> float:
    setup = run.cell.setup
    if run.role == STUDY:
        mean_mps = (
            min(*setup.scenario.fleet.free_speed_kmh, float(setup.fit.allowed_kmh.mean())) / KMH_PER_MPS
        )
        return (REHEARSED_LAPS + 1) * (setup.map.lap_m or 0) / mean_mps
    window = window_of(setup)
    return window.until_s + window.drains * DRAIN_S / 2  # The streets empty meanwhile.


def _expectation(work_s: float, runs: int, runner: Runner) -> str:
    if runner.scheduler:
        return f"Expect about {_roughly(work_s)} of work, shared among the cluster's workers."
    cores = min(runner.processes or usable_cores(), usable_cores(), runs)
    return f"Expect about {_roughly(work_s / cores)} on {cores} {'core' if cores == 1 else 'cores'}."


def _roughly(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds / 5) * 5, 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"

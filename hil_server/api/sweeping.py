"""`hil sweep` from Python."""

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pandas import DataFrame

from hil_server.advice.advisors import OwnAdvisor
from hil_server.api.arguments import FileName, ScenarioChoice, settings_of
from hil_server.demo.driver import Driver
from hil_server.jobs.runner import Runner
from hil_server.sweeps.cells import DEFAULT_SEEDS, Request
from hil_server.sweeps.factors import plain_factors
from hil_server.sweeps.work import run_sweep
from obd_client.console import stderr
from obd_client.errors import InputError


class SweepTables(NamedTuple):
    """What `sweep` returns: `runs.csv` and `effects.csv` as pandas tables, listed in docs/sweeps.md."""

    runs: DataFrame
    effects: DataFrame


def sweep(
    scenario: ScenarioChoice = None,
    algorithm: OwnAdvisor | list[OwnAdvisor] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = DEFAULT_SEEDS,
    changes: Mapping[str, Any] | None = None,
    driver: Driver | None = None,
    scatter: float | FileName | None = None,
    output: FileName | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SweepTables:
    """Runs every advisor with every combination of values and each seed, against a control with no advice.

    Args:
        scenario: A scenario's file, or its keys as a dict. By default the paper's 30-car run.
        algorithm: An advisor as for `replay`, or a list of them.
        vary: Values by dotted key, as in {"fleet.compliance": [0.5, 1]}. "driver.FIELD" varies the driver.
        seeds: Runs for each cell.
        changes: Keys that count over the scenario's, as in {"duration_s": 300}.
        driver: A simulated driver to put in the loop. On a circuit, `effects` then has `laps_to_book`.
        scatter: For those laps: that of a lap's fuel in per cent, or a recording to take it from.
        output: A folder for the page and the CSV files. With it, a second call reuses the finished runs.
        jobs: Local processes. By default one a core.
        scheduler: A Dask cluster's address, to run there instead.

    Returns:
        `runs`, with a row for each cell and seed, and `effects`, with one for each cell. A run or an advisor
        that failed raises nothing: the columns `status` and `problem` name it.

    Raises:
        InputError: A cell cannot run, which is found before any starts, or the folder or cluster is unusable.
    """
    file, keys, _ = settings_of(scenario, changes, None)
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs: {jobs!r} is no whole number above 0. Leave it out for one a core.")
    listed = algorithm if isinstance(algorithm, list | tuple) else [algorithm]
    algorithms = [each for each in listed if each is not None]
    request = Request(file, keys, algorithms, plain_factors(vary or {}), seeds, driver)
    given = Path(scatter).expanduser() if isinstance(scatter, str | PathLike) else scatter
    with tempfile.TemporaryDirectory(prefix="sumo-hil-") if output is None else nullcontext(output) as folder:
        results = run_sweep(
            request, Path(folder).expanduser(), Runner(jobs, scheduler), given, with_files=output is not None
        )
    for problem in results.problems:
        stderr.print(f"Warning: {problem}")
    return SweepTables(DataFrame(results.runs), DataFrame(results.effects))

"""`hil sweep`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hil_server.commands.options import FreshFlag, JobsOption, SchedulerOption, changes_from
from hil_server.demo.driver import Driver
from hil_server.jobs.runner import Runner
from hil_server.sweeps.cells import DEFAULT_SEEDS, Request
from hil_server.sweeps.factors import parse_factors, plain_factors
from hil_server.sweeps.folder import EFFECTS_TABLE, PAGE, RUNS_TABLE
from hil_server.sweeps.work import run_sweep
from obd_client.console import JsonFlag, print_result, stderr

EXIT_RUNS_FAILED = 1


def _scatter(text: str | None) -> float | Path | None:
    with suppress(ValueError):
        return None if text is None else float(text.rstrip("% "))
    return Path(str(text))


def sweep_command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A TOML file. Without one: the paper's 30-car run."),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="eco, newton, paper, or FILE.py:CLASS. Repeat it to compare."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A scenario's key, or driver.FIELD. Repeat it for a grid."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs for each cell.")] = DEFAULT_SEEDS,
    duration: Annotated[str | None, typer.Option(metavar="SECONDS", help="Overrides the scenario's.")] = None,
    driver: Annotated[
        bool, typer.Option("--driver", help="Add a simulated driver, and say how many laps to book.")
    ] = False,
    scatter: Annotated[
        str | None, typer.Option(metavar="PCT|RECORDING", help="Of a lap's fuel, for the laps to book.")
    ] = None,
    town: Annotated[bool, typer.Option("--town", help="The demo's town as the scenario.")] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare advisors over scenario keys and seeds, flat out, each against its control."""
    request = Request(
        scenario,
        changes_from(None, duration),
        list(dict.fromkeys(algorithm or ())),
        plain_factors(parse_factors(vary or ())),
        seeds,
        Driver() if driver else None,
        town,
    )
    try:
        results = run_sweep(request, output, Runner(jobs, scheduler), _scatter(scatter), fresh)
    except KeyboardInterrupt:
        stderr.print("Interrupted. The same command resumes the sweep.")
        raise
    files = {"report": PAGE, "runs_csv": RUNS_TABLE, "effects_csv": EFFECTS_TABLE}
    result = {key: str(output / name) for key, name in files.items()}
    print_result(
        {**result, "effects": results.effects, "warnings": results.notes + results.problems},
        f"{results.text()}\nThe page is {result['report']}.",
        as_json,
    )
    if results.failed:
        raise typer.Exit(EXIT_RUNS_FAILED)

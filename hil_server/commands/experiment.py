"""`hil experiment`."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

import typer

from hil_server.commands.options import FreshFlag, JobsOption, SchedulerOption, own_advisor
from hil_server.experiments.compliance import compliance
from hil_server.experiments.dynamic import dynamic
from hil_server.experiments.eco import eco, eco_town
from hil_server.experiments.ev import ev
from hil_server.experiments.hil import hil
from hil_server.experiments.outcome import DEFAULT_RANGE_M, Plan
from hil_server.experiments.radio_range import radio_range
from hil_server.experiments.static import static
from hil_server.experiments.sweep import Sweep
from hil_server.jobs.job import JobWarning
from hil_server.jobs.runner import Runner
from hil_server.jobs.store import Store
from hil_server.recording.derived_files import replacing
from obd_client.console import JsonFlag, print_result
from obd_client.errors import InputError
from obd_client.logs import LogOptions
from obd_client.logs.flags import with_log_options

EXPERIMENTS = {
    "static": static,
    "dynamic": dynamic,
    "range": radio_range,
    "compliance": compliance,
    "ev": ev,
    "hil": hil,
}
OUR_OWN = {"eco": eco, "eco-town": eco_town}  # Not the paper's, and so not part of `all`.
Name = Literal["static", "dynamic", "range", "compliance", "ev", "hil", "all", "eco", "eco-town"]


@with_log_options
def experiment_command(
    name: Annotated[
        Name,
        typer.Argument(help="static, dynamic, range, compliance, ev, hil, all of those, eco or eco-town."),
    ],
    *,
    algorithm: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="paper (Algorithm 1 with the paper's gains), newton, eco, or FILE.py:CLASS."
        ),
    ] = "paper",
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=10_000, help="For dynamic (10), compliance (5), eco and eco-town (3)."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer runs and ranges.")] = False,
    range_m: Annotated[
        float, typer.Option(min=1, max=1e6, help="Algorithm 1's radio range.")
    ] = DEFAULT_RANGE_M,
    seed: Annotated[int, typer.Option(min=0, max=2**30, help="Of the first run.")] = 1,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Drives the real car in `hil`.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR")] = Path("results"),
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    fresh: FreshFlag = False,
    as_json: JsonFlag = False,
    log_options: LogOptions,
) -> None:
    """Reproduce the paper's experiments: data, figures, and our numbers beside the paper's."""
    if log is not None and name not in ("hil", "all"):
        raise InputError(
            f"--log drives the real car, and `{name}` has none. Use it with `hil experiment hil`."
        )
    advisor = own_advisor(algorithm)
    algorithm = algorithm.rpartition(":")[2]
    # A user's code may have changed since the last sweep, in any file that it imports.
    fresh = fresh or advisor is not None
    store = Store(output / "runs", Runner(jobs, scheduler))
    results, texts = {}, []
    for chosen in EXPERIMENTS if name == "all" else [name]:
        folder = output / (chosen if chosen in OUR_OWN and advisor is None else f"{chosen}-{algorithm}")
        sweep = Sweep(store, fresh)
        plan = Plan(folder, sweep, algorithm, seed, range_m, quick, runs, log, log_options, advisor)
        with warnings.catch_warnings(record=True) as caught:  # A log's replay runs in this process.
            warnings.simplefilter("always", JobWarning)
            outcome = (EXPERIMENTS | OUR_OWN)[chosen](plan)
        failures = sweep.warnings + [str(each.message) for each in caught if each.category is JobWarning][:1]
        table = "\n\n".join([outcome.table(), *(f"Warning: {text}" for text in failures)])
        with replacing(folder / "comparison.md") as file:
            file.write(table + "\n")
        results[chosen] = {
            "algorithm": algorithm,
            "folder": str(folder),
            **outcome.result,
            "warnings": failures,
        }
        title = "" if chosen in OUR_OWN else f" ({algorithm})"
        texts.append(f"{chosen}{title}, with data and figures in {folder}\n\n{table}\n")
    print_result(results if name == "all" else results[name], "\n".join(texts), as_json)

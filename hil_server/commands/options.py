"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hil_server.advice.advisors import split_choice
from hil_server.scenario.loading import Keys
from hil_server.simulator.connection import Backend
from obd_client.errors import InputError

AlgorithmOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="newton, paper, eco, or your own as FILE.py:CLASS. Overrides the scenario's."
    ),
]
BackendOption = Annotated[Literal["libsumo", "traci"], typer.Option(help="How to talk to SUMO.")]
GuiFlag = Annotated[bool, typer.Option("--gui", help="Show the session in sumo-gui, through TraCI.")]
SumoOutputOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A folder for SUMO's own tripinfo and summary files.")
]
JobsOption = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes; one a core.")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
FreshFlag = Annotated[bool, typer.Option("--fresh", help="Repeat runs that are done already.")]
RecordingArgument = Annotated[Path, typer.Argument(metavar="RECORDING", help="A session's .sqlite file.")]


def backend_of(backend: Backend, gui: bool) -> Backend:
    return "gui" if gui else backend


def own_advisor(algorithm: str | None) -> str | None:
    _, spec = split_choice(algorithm)
    return spec if isinstance(spec, str) else None


def changes_from(algorithm: str | None, duration: str | None = None) -> Keys:
    changes, _ = split_choice(algorithm)
    if duration is not None:
        try:
            changes["duration_s"] = duration if duration == "open" else float(duration)
        except ValueError:
            raise InputError(
                f"--duration: {duration!r} is no time. Give seconds, or the word open."
            ) from None
    return changes

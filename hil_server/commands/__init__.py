"""The subcommands of `hil`. Only the one that is asked for is imported: together they take seconds."""

import platform
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import typer

from obd_client.console import new_app
from obd_client.errors import InputError

# Each command's module, and its line in `hil --help`.
COMMANDS = {
    "demo": ("hil_server.commands.serve", "Run a live session with a simulated car."),
    "serve": ("hil_server.commands.serve", "Run a live session that real cars can join."),
    "demo-car": ("hil_server.commands.serve", "Drive the simulated car on a server that runs already."),
    "replay": ("hil_server.commands.replay", "Run a log or recording through a session, flat out."),
    "inspect": ("obd_client.logs.inspect", "Show what is read from a drive log."),
    "circuit": ("hil_server.commands.circuit", "Make a scenario from a drive log or a map."),
    "report": ("hil_server.commands.report", "Report on one recording, or compare several."),
    "export": ("hil_server.commands.export", "Write a recording as CSV, GPX or SUMO floating car data."),
    "calibrate": ("hil_server.commands.calibrate", "Fit a car's own cost curve to its logs."),
    "sweep": ("hil_server.commands.sweep", "Compare advisors over scenario keys and seeds."),
    "experiment": ("hil_server.commands.experiment", "Reproduce the paper's experiments."),
    "accuracy": ("hil_server.commands.accuracy", "Measure how closely the avatar follows a log."),
    "bench": ("hil_server.commands.bench", "Measure a tick beside SUMO's bare step."),
}
ANY_ARGUMENTS = {"allow_extra_args": True, "ignore_unknown_options": True}


def _load(name: str) -> Callable[..., None]:
    module = COMMANDS[name][0]
    if module.startswith("hil_server") and find_spec("sumo") is None:
        raise ModuleNotFoundError(name="sumo")
    command: Callable[..., None] = getattr(import_module(module), f"{name.replace('-', '_')}_command")
    return command


def _refusal(name: str, missing: str | None) -> Callable[[], None]:
    cause = f"the package {missing}, which is missing. Install sumo-hil again."
    if missing in ("sumo", "libsumo"):
        cause = (
            "SUMO, which is not installed. It has wheels for Linux on x86-64 and arm64, Windows on x64, and "
            f"macOS 15 or later on Apple silicon; this is {platform.system()} on {platform.machine()}. "
            "On one of those, install sumo-hil again. Elsewhere use Docker, as docs/install.md describes. "
            "`hil-car` and `hil inspect` work without SUMO."
        )

    def refuse() -> None:
        raise InputError(f"`hil {name}` needs {cause}")

    return refuse


def build_app(asked: list[str]) -> typer.Typer:
    app = new_app("A real car among SUMO traffic, with speed advice.")
    for name, (_, summary) in COMMANDS.items():
        try:
            app.command(name, short_help=summary)(_load(name) if name in asked else lambda: None)
        except ModuleNotFoundError as error:
            app.command(name, context_settings=ANY_ARGUMENTS)(_refusal(name, error.name))
    return app

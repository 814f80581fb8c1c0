"""The subcommands of `hil`."""

from importlib import import_module

import typer

COMMANDS = {
    "demo": "hil_server.commands.serve",
    "serve": "hil_server.commands.serve",
    "demo-car": "hil_server.commands.serve",
    "replay": "hil_server.commands.replay",
    "inspect": "obd_client.logs.inspect",
    "circuit": "hil_server.commands.circuit",
    "report": "hil_server.commands.report",
    "export": "hil_server.commands.export",
    "experiment": "hil_server.commands.experiment",
    "accuracy": "hil_server.commands.accuracy",
    "bench": "hil_server.commands.bench",
}


def build_app(asked: list[str]) -> typer.Typer:
    """Imports only the command that is asked for, if one is: together they take seconds to load."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def hil() -> None:
        """A real car among SUMO traffic, with consensus speed advice."""

    for name in [name for name in asked if name in COMMANDS] or COMMANDS:
        app.command(name)(getattr(import_module(COMMANDS[name]), f"{name.replace('-', '_')}_command"))
    return app

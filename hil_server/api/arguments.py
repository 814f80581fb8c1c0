"""The arguments that the public calls share."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from hil_server.advice.advisors import OwnAdvisor, split_choice
from hil_server.scenario.loading import Keys, overlay
from obd_client.errors import InputError

FileName = str | PathLike[str]
ScenarioChoice = FileName | Mapping[str, Any] | None


def path_of(name: FileName | None) -> Path | None:
    return None if name is None else Path(name).expanduser()


def settings_of(
    scenario: ScenarioChoice, changes: Mapping[str, Any] | None, algorithm: OwnAdvisor | None
) -> tuple[Path | None, Keys, OwnAdvisor | None]:
    """The scenario's file, the keys that count over it, and the user's own advisor."""
    built_in, advisor = split_choice(algorithm)
    file = None if scenario is None or isinstance(scenario, Mapping) else Path(scenario).expanduser()
    keys = overlay(dict(scenario) if isinstance(scenario, Mapping) else {}, dict(changes or {}))
    if keys.get("road") is not None:
        raise InputError(
            "road: can only be set in a scenario file. Pass the file, and the rest as `changes`."
        )
    return file, overlay(keys, built_in), advisor

"""SUMO's programs, as its wheel ships them."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import sumo

from obd_client.errors import InputError

TOOL_TIMEOUT_S = 600  # A city takes netconvert about a minute.
MAX_ERROR_LINES = 4


def sumo_binary(name: str) -> Path:
    found = shutil.which(name, path=Path(sumo.SUMO_HOME) / "bin")
    if found is None:
        raise InputError(f"{sumo.SUMO_HOME}: has no program {name!r}. Reinstall the eclipse-sumo package.")
    return Path(found)


def run_tool(name: str, arguments: Sequence[str], folder: Path, origin: str) -> None:
    """Runs a SUMO program in `folder`. Its complaints become an InputError about `origin`."""
    # The user's SUMO_HOME may belong to another version, whose type maps would not fit.
    environment = {**os.environ, "SUMO_HOME": sumo.SUMO_HOME}
    command = [str(sumo_binary(name)), "--xml-validation=never", "--no-warnings", *arguments]
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=TOOL_TIMEOUT_S, check=False
        )
    except subprocess.TimeoutExpired as error:
        raise InputError(f"{origin}: {name} took over {TOOL_TIMEOUT_S} s. Use a smaller map.") from error
    if done.returncode != 0:
        lines = done.stderr.decode(errors="replace").replace("Quitting (on error).", "").splitlines()
        cause = " ".join(line.removeprefix("Error:").strip() for line in lines[:MAX_ERROR_LINES]).strip()
        raise InputError(
            f"{origin}: {name} stopped with: {cause or f'exit code {done.returncode}'} "
            "Correct that and try again."
        )

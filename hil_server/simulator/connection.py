"""The one door to SUMO. Speeds are m/s on both sides of it."""

import contextlib
import io
import subprocess
import tempfile
import weakref
from collections import deque
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from traci.exceptions import FatalTraCIError, TraCIException

from hil_server.arrays import Floats
from hil_server.scenario.loading import Setup
from hil_server.simulator.start_files import output_options, write_sumo_files
from obd_client.errors import InputError
from sumo_net.files.binaries import sumo_binary

Backend = Literal["libsumo", "traci", "gui"]

GUI_OPTIONS = ("--start", "--quit-on-end", "--window-size=1000,700")


class SimulatorError(InputError):
    """SUMO refused the scenario, or stopped."""


def _start_libsumo(options: list[str]) -> Any:
    """None where TraCI has to serve, which gives the same results more slowly."""
    try:
        import libsumo
    except (ImportError, OSError):  # Its wheel needs system libraries that may be missing.
        return None
    if libsumo.simulation.isLoaded():  # It allows one simulation a process.
        return None
    libsumo.start(["sumo", *options])
    return libsumo


def _connect(options: list[str], backend: Backend) -> Any:
    if backend == "libsumo" and (connection := _start_libsumo(options)):
        return connection
    import traci.main
    from sumolib.miscutils import getFreeSocketPort

    port = getFreeSocketPort()
    program = [str(sumo_binary("sumo-gui")), *GUI_OPTIONS] if backend == "gui" else [str(sumo_binary("sumo"))]
    command = [*program, *options, f"--remote-port={port}"]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    try:
        return traci.main.connect(
            port, numRetries=600, host="127.0.0.1", proc=process, waitBetweenRetries=0.1
        )
    except BaseException:
        process.kill()
        raise


def _close(connection: Any, folder: tempfile.TemporaryDirectory[str]) -> None:
    with contextlib.suppress(Exception):  # SUMO may be gone already, as when its window was closed.
        connection.close()
    folder.cleanup()


def _unwrapped(connection: Any, name: str) -> Any:
    """libsumo's own C function for a vehicle, if there is one: its Python wrapper adds a third to a call."""
    return getattr(
        getattr(connection, "_libsumo", None), f"vehicle_{name}", getattr(connection.vehicle, name)
    )


class Simulator:
    """A running SUMO. `connection` has TraCI's interface, whichever backend serves it."""

    def __init__(self, setup: Setup, backend: Backend, output: Path | None = None) -> None:
        self.backend, extra = backend, output_options(output) if output else []
        if "," in tempfile.gettempdir():
            raise SimulatorError(
                f"{tempfile.gettempdir()}: SUMO cannot read from a path with a comma. "
                "Set TMPDIR to another folder for temporary files."
            )
        self._folder = tempfile.TemporaryDirectory(prefix="sumo-hil-", ignore_cleanup_errors=True)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # Both libraries chat there while they start.
                self.connection = _connect(write_sumo_files(setup, Path(self._folder.name)) + extra, backend)
        except Exception as error:  # The two libraries share no exception class.
            self._folder.cleanup()
            needs = "sumo-gui needs a display. " if backend == "gui" else ""
            raise SimulatorError(
                f"SUMO did not start: {error}. {needs}Check the road's files, and run `make setup` "
                "for missing system libraries."
            ) from error
        # Closing twice would end the next session's libsumo, and never closing would keep it busy.
        self._finalizer = weakref.finalize(self, _close, self.connection, self._folder)
        self._vehicle, self._unwrapped = self.connection.vehicle, cache(partial(_unwrapped, self.connection))
        self.refusal: type[Exception] = getattr(self.connection, "TraCIException", TraCIException)
        fatal = getattr(self.connection, "FatalTraCIError", FatalTraCIError)
        self.errors: tuple[type[Exception], ...] = (self.refusal, fatal, ConnectionError)

    def close(self) -> None:
        self._finalizer()

    def step(self) -> None:
        self.connection.simulationStep()

    def entered(self) -> Sequence[str]:
        return tuple(self.connection.simulation.getDepartedIDList())

    def left(self) -> Sequence[str]:
        return tuple(self.connection.simulation.getArrivedIDList())

    def collisions(self) -> list[tuple[str, str]]:
        return [(hit.collider, hit.victim) for hit in self.connection.simulation.getCollisions()]

    def act_now(self, names: Sequence[str]) -> None:
        """With a long action step: these decide on the coming step, and count their next from there."""
        for name in names:
            self._vehicle.setActionStepLength(name, 0.0)

    def command_speeds(self, names: Sequence[str], speeds_mps: Floats) -> None:
        """Each holds until the next, within SUMO's car-following and the lane's limit."""
        deque(map(self._unwrapped("setSpeed"), names, speeds_mps.tolist()), maxlen=0)  # A loop in C.

    def motion(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Positions and speeds."""
        return self.visit(names, np.full(len(names), np.nan))

    def visit(self, names: Sequence[str], speeds_mps: Floats) -> tuple[Floats, Floats]:
        """Reads and commands in one pass, so each vehicle enters the CPU's cache once. NaN: no command."""
        position, speed, command = map(self._unwrapped, ("getPosition", "getSpeed", "setSpeed"))
        values: list[float] = []
        for name, speed_mps in zip(names, speeds_mps.tolist(), strict=True):
            values += position(name)
            values.append(speed(name))
            if speed_mps >= 0:
                command(name, speed_mps)
        rows = np.fromiter(values, np.float64, len(values)).reshape(-1, 3)
        return rows[:, :2], rows[:, 2]

    def read(self, getter: str, names: Sequence[str]) -> Floats:
        """A number for each vehicle, from the `vehicle` function of that name."""
        return np.fromiter(map(self._unwrapped(getter), names), np.float64, len(names))

    def edges_of(self, names: Sequence[str]) -> list[str]:
        return list(map(self._unwrapped("getRoadID"), names))

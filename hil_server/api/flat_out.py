"""Whole sessions, as fast as they go."""

import tempfile
import weakref
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil_server.advice.advisors import OwnAdvisor, advisor_name
from hil_server.api.arguments import FileName, ScenarioChoice, path_of, settings_of
from hil_server.api.run import Run
from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven, flat_out_setup
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.recording.writer import Recorder
from hil_server.replay.runner import Replayer
from hil_server.replay.summary import Summary
from hil_server.scenario.loading import overlay, read_scenario
from obd_client.console import progress
from obd_client.logs import LogOptions
from sumo_net.from_line.bundled import default_circuit


def replay(
    log: FileName,
    scenario: ScenarioChoice = None,
    algorithm: OwnAdvisor | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    record: FileName | None = None,
    log_options: LogOptions | None = None,
    sumo_output: FileName | None = None,
) -> Run:
    """Runs a log or a recording through a session. The car drives as it did, whatever the advice.

    Args:
        log: A drive log, or a recording.
        scenario: A scenario's file, or its keys as a dict. By default the road is made from the log.
        algorithm: A built-in advisor's name, "FILE.py:CLASS", or an advisor's class or object.
        changes: Keys that count over the scenario's, as in {"seed": 2}.
        record: A new file for the recording. Without it, the recording is deleted with the `Run`.
        log_options: The log's columns and units, where they cannot be guessed.
        sumo_output: A folder for SUMO's own tripinfo and summary files.

    Returns:
        The `Run`. If the advisor failed in it, `summary["warnings"]` says so.

    Raises:
        InputError: A file, a key or the advisor cannot be used, `record` exists, or SUMO stops.
    """
    replayer = Replayer(
        *settings_of(scenario, changes, algorithm), log_options, sumo_output=path_of(sumo_output)
    )
    return _recorded(record, lambda path: replayer.run(Path(log).expanduser(), record=path))


def simulate(
    scenario: ScenarioChoice = None,
    algorithm: OwnAdvisor | None = None,
    driver: Driver | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    record: FileName | None = None,
    sumo_output: FileName | None = None,
) -> Run:
    """Runs a scenario to its `duration_s`, with a simulated driver who follows the advice in its first car.

    Args:
        scenario: A scenario's file, or its keys as a dict. By default the paper's 30-car run. One whose
            `duration_s` is "open" runs for 600 s.
        algorithm: A built-in advisor's name, "FILE.py:CLASS", or an advisor's class or object.
        driver: By default `Driver()`, or nobody if the scenario has `cars = []`.
        changes: Keys that count over the scenario's. `seed` also draws the driver's luck and tour.
        record: A new file for the recording. Without it, the recording is deleted with the `Run`.
        sumo_output: A folder for SUMO's own tripinfo and summary files.

    Returns:
        The `Run`. Its `consumption` has what the driver's car burnt.

    Raises:
        InputError: As for `replay`, and if the scenario has no car for `driver`.
    """
    file, overrides, advisor = settings_of(scenario, changes, algorithm)
    keys, road = read_scenario(file)
    setup = flat_out_setup(overlay(keys, overrides), road or default_circuit(), file or "scenario", driver)
    car = SimulatedCar(setup, driver) if setup.scenario.cars else None

    def run(path: Path) -> Summary:
        summary = Summary(setup, advisor_name(advisor), ())
        with (
            Session(setup, advisor=advisor, sumo_output=path_of(sumo_output)) as session,
            Recorder(path, setup, summary.advisor) as recorder,
            progress("Simulating") as report,
        ):
            for frame, used in driven(session, setup.scenario, car):
                summary.add(frame)
                recorder.add(frame, used)
                if frame.round is not None:
                    report(frame.step / (setup.scenario.last_step or 1))
        return summary

    return _recorded(record, run)


def _recorded(record: FileName | None, run_into: Callable[[Path], Summary]) -> Run:
    with ExitStack() as stack:
        if record is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sumo-hil-"))
            record = Path(folder, "run.sqlite")
        path = Path(record).expanduser().absolute()
        run = Run(path, run_into(path).result())
        weakref.finalize(run, stack.pop_all().close)
    return run

"""A log or a recording through the session, flat out."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hil_server.advice.advisors import OwnAdvisor
from hil_server.core.frame import Frame
from hil_server.core.inputs import Arrival, Input
from hil_server.core.session import Session
from hil_server.recording.reader import Recording
from hil_server.recording.writer import software_versions
from hil_server.replay.recorded_advice import RecordedAdvice
from hil_server.scenario.loading import Keys, Setup, overlay, read_scenario
from hil_server.settings import Scenario
from hil_server.simulator.connection import Backend
from obd_client.console import printable
from obd_client.errors import InputError
from obd_client.logs import DriveLog
from sumo_net.from_drive.road import check_drive_is_on, road_from_drive
from sumo_net.from_line.bundled import default_circuit
from sumo_net.street_map import StreetMap

ADVICE_TO_SETTLE_S = 30.0


@dataclass(frozen=True)
class Script:
    """A session's setup, and its inputs with the time from which each may be used, in order."""

    setup: Setup
    inputs: Callable[[], Iterable[tuple[float, Input]]]
    duration_s: float
    warnings: list[str] = field(default_factory=list)
    advisor: OwnAdvisor | None = None

    @property
    def last_step(self) -> int:
        return self.setup.scenario.step_at(self.duration_s)

    def session(self, backend: Backend = "libsumo", sumo_output: Path | None = None) -> Session:
        return Session(self.setup, backend, self.advisor, sumo_output=sumo_output)


def feed(script: Script, session: Session) -> Iterator[tuple[Frame, list[Input]]]:
    """Yields each frame with the inputs that its step used."""
    step_at, waiting = script.setup.scenario.step_at, iter(script.inputs())
    upcoming = next(waiting, None)
    for step in range(script.last_step + 1):
        used = []
        while upcoming is not None and step_at(upcoming[0]) <= step:
            used.append(upcoming[1])
            upcoming = next(waiting, None)
        yield session.step(used), used


def play(script: Script, backend: Backend = "libsumo") -> Iterator[tuple[Frame, list[Input]]]:
    with script.session(backend) as session:
        yield from feed(script, session)


def _road_for(log: DriveLog, origin: Path, scenario_road: StreetMap | None, warnings: list[str]) -> StreetMap:
    if not log.has_position:
        return scenario_road or default_circuit()
    if scenario_road is not None:
        check_drive_is_on(scenario_road, log.samples, str(origin))
        return scenario_road
    return road_from_drive(log.samples, whole_drive=True, origin=str(origin), warnings=warnings)


def log_script(
    log: DriveLog,
    origin: Path,
    scenario_file: Path | None,
    changes: Keys | None = None,
    advisor: OwnAdvisor | None = None,
) -> Script:
    """The log drives the scenario's first car, to the log's end unless the scenario sets a duration."""
    keys, scenario_road = read_scenario(scenario_file)
    warnings, paper = list(log.warnings), Scenario()
    road = _road_for(log, origin, scenario_road, warnings)
    first_fix_s = next((sample.t_s for sample in log.samples if sample.position), None)
    defaults: Keys = {
        "name": printable(origin.name)[:200],
        "duration_s": "open",
        "tracking": {"wait_for_fix_s": 0 if first_fix_s is None else first_fix_s + 1},
    }
    keys = overlay(keys, changes or {})
    start_s = float(paper.advice.start_s)
    if log.duration_s < start_s + ADVICE_TO_SETTLE_S and not _sets(keys, "advice", "start_s"):
        defaults["advice"] = {"start_s": (half_s := round(log.duration_s / 2))}
        warnings.append(f"The log is short, so advice is switched on at {half_s} s, not at {start_s:g} s.")
    setup = Setup.checked(overlay(defaults, keys), road, scenario_file or "scenario")
    scenario = setup.scenario
    if (room := scenario.fleet.vehicles) < paper.fleet.vehicles and not _sets(keys, "fleet", "vehicles"):
        warnings.append(f"The circuit is short, so the fleet has {room} cars, not {paper.fleet.vehicles}.")
    if not scenario.cars:
        raise InputError(f"{scenario_file}: cars: is empty, so the log has no car to drive. Remove the key.")
    if first_fix_s is None and setup.map.route_length_m is None:
        raise InputError(
            f"{origin}: has no positions, which a car needs to roam. Use a scenario with a route."
        )
    if first_fix_s is None:
        warnings.append("The log has no positions: its speed drives the avatar along the scenario's road.")

    def arrivals() -> Iterator[tuple[float, Input]]:
        for sample in log.samples:
            # Due at the nearest step: a millisecond of jitter in a log should not cost a whole step.
            due_s = sample.t_s - scenario.step_s / 2
            yield due_s, Arrival(scenario.cars[0].id, "log", sample, sample.t_s, sample.t_s)

    return Script(setup, arrivals, _clipped(log.duration_s, scenario, warnings), warnings, advisor)


def recording_script(
    recording: Recording,
    scenario_file: Path | None,
    changes: Keys | None = None,
    advisor: OwnAdvisor | None = None,
) -> Script:
    """The scenario file's keys count over the recorded ones: it need hold only what is to differ."""
    if not recording.steps:
        raise InputError(f"{recording.path}: is empty, because its session never started. Use another.")
    keys, road = read_scenario(scenario_file)
    setup, warnings = recording.setup, []
    if scenario_file is not None or changes:
        all_keys = overlay(setup.scenario.model_dump(), overlay(keys, changes or {}))
        setup = Setup.checked(all_keys, road or setup.map, scenario_file or recording.path)
    if road is not None:
        samples = [arrival.sample for _, arrival in recording.arrivals() if arrival.sample.position]
        if samples:
            check_drive_is_on(road, samples, str(recording.path))
    for package, now in software_versions().items():
        if package in ("sumo-hil", "eclipse-sumo") and (then := recording.versions.get(package)) != now:
            warnings.append(f"Recorded with {package} {then}, replayed with {now}: frames may differ.")
    if (
        advisor is None
        and recording.advisor
        and not _sets(overlay(keys, changes or {}), "advice", "algorithm")
    ):
        advisor = RecordedAdvice(recording)
        if setup is not recording.setup:
            warnings.append(
                f"The advice is what {recording.advisor} gave in the recording, and does not react to the "
                "changes. To run that advisor anew, name its file with --algorithm."
            )
    if recording.ending is None:
        warnings.append("The recording was not closed: its session was killed, or is still running.")

    def inputs() -> Iterator[tuple[float, Input]]:
        arrivals = ((step, arrival) for step, arrival in recording.arrivals() if step is not None)
        merged: Iterable[tuple[int, Input]] = heapq.merge(
            recording.actions(), arrivals, key=lambda row: row[0]
        )
        return ((recording.time_of(step), item) for step, item in merged)

    duration_s = recording.duration_s  # A script may have stepped on past the scenario's end.
    if "duration_s" in overlay(keys, changes or {}):
        duration_s = _clipped(duration_s, setup.scenario, warnings)
    return Script(setup, inputs, duration_s, warnings, advisor)


def _sets(keys: Keys, table: str, key: str) -> bool:
    return isinstance(keys.get(table), dict) and key in keys[table]


def _clipped(duration_s: float, scenario: Scenario, warnings: list[str]) -> float:
    if scenario.duration_s == "open" or duration_s <= scenario.duration_s + scenario.step_s:
        return duration_s
    warnings.append(
        f"The scenario's duration_s ends the replay at {scenario.duration_s:g} of {duration_s:.0f} s."
    )
    return scenario.duration_s

"""A cell's runs as jobs. A job holds only what can change its result, so that cells share equal ones."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from hil_server.advice.advisors import OwnAdvisor
from hil_server.analysis.effect.tally import KeepToLimits, Outcome, Window, tally
from hil_server.analysis.effect.usage import Flow
from hil_server.core.frame import Frame
from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.jobs.job import Job, JobWarning, Progress
from hil_server.scenario.loading import Keys, Setup, overlay
from hil_server.settings import FASTEST_KMH, SLOWEST_KMH, AdviceSettings, FleetSettings, Scenario
from hil_server.sweeps.cells import Cell, SentRoad, Unkept
from hil_server.sweeps.rehearsal import TripLog, rehearse_study
from sumo_net.road import open_map
from sumo_net.street_map import RoadData, StreetMap

Result = dict[str, Any]
STUDY = "study"  # A role beside those of a comparison: the advice alternates by laps.
TRY_FOR_S, TRY_SHARE = 1.0, 0.2  # A trial lasts so long, or so much of a run.


def window_of(setup: Setup) -> Window:
    return Window.planned(setup, float(setup.scenario.advice.start_s), float(setup.scenario.duration_s))


def jobs_of(cell: Cell, seed: int) -> dict[str, Job]:
    """By role."""
    keys: Keys = cell.setup.scenario.model_dump(mode="json") | {"seed": seed}
    if cell.own is None:
        keys["advice"]["options"] = {}
    common = {"road": cell.base.road, "driver": cell.driver and asdict(cell.driver)}
    jobs: dict[str, Job] = {}
    for role in window_of(cell.setup).roles:
        own = cell.own if role == "advised" else None
        jobs[role] = Job(run_side, common | {"keys": _keys_for(role, keys), "advisor": own, "role": role})
    if cell.driver and cell.setup.map.lap_m:
        jobs[STUDY] = Job(run_study, common | {"keys": keys, "advisor": cell.own})
    return jobs


def _keys_for(role: str, keys: Keys) -> Keys:
    if role == "advised":
        return keys
    kept = {name: keys["advice"][name] for name in ("start_s", "interval_s", "zones")}
    keys = keys | {"advice": AdviceSettings().model_dump(mode="json") | kept}
    if role == "limits":
        return overlay(keys, {"advice": {"min_kmh": SLOWEST_KMH, "max_kmh": FASTEST_KMH}})
    return overlay(keys, {"fleet": FleetSettings().model_dump(include={"equipped", "compliance"})})


def trial_of(cell: Cell) -> Job:
    arguments = jobs_of(cell, cell.seeds[0])["advised"].arguments
    return Job(try_out, {name: each for name, each in arguments.items() if name != "role"}, cell.name)


def outcome_of(result: Result) -> Outcome:
    return Outcome(**result["outcome"] | {"flow": Flow(**result["outcome"]["flow"])})


@lru_cache(maxsize=1)
def _map_of(data: RoadData) -> StreetMap:
    """A worker runs one job after another on the same map, which can take seconds to open."""
    return open_map(data)


def _opened(keys: Keys, road: SentRoad) -> Setup:
    return Setup(Scenario.model_validate(keys), _map_of(road.data))


def _own(advisor: str | Unkept | None) -> OwnAdvisor | None:
    return advisor.advisor if isinstance(advisor, Unkept) else advisor


@contextmanager
def _running(
    setup: Setup, advisor: OwnAdvisor | None, driver: Keys | None, trip: TripLog
) -> Iterator[tuple[Session, Iterator[Frame]]]:
    car = SimulatedCar(setup, Driver(**driver)) if driver else None

    def frames() -> Iterator[Frame]:
        for frame, _ in driven(session, setup.scenario, car):
            if car and frame.round is not None:
                trip.add(frame.t_s, car)
            yield frame

    with Session(setup, advisor=advisor) as session:
        yield session, frames()


def run_side(
    keys: Keys,
    road: SentRoad,
    advisor: str | Unkept | None,
    driver: Keys | None,
    role: str,
    progress: Progress,
) -> Result:
    setup, trip = _opened(keys, road), TripLog()
    window = window_of(setup)
    if role == "control":
        setup = _opened(overlay(keys, {"advice": {"start_s": "manual"}}), road)
    with _running(setup, KeepToLimits if role == "limits" else _own(advisor), driver, trip) as running:
        outcome = tally(running[0], setup, running[1], window, progress)
    if outcome.advisor_failure:
        warnings.warn(outcome.advisor_failure, JobWarning, stacklevel=1)
    return {"outcome": asdict(outcome), "trip": asdict(trip)}


def run_study(
    keys: Keys, road: SentRoad, advisor: str | Unkept | None, driver: Keys, progress: Progress
) -> Result:
    study = {"duration_s": "open", "advice": {"start_s": 0, "alternate_laps": 1}}
    return rehearse_study(_opened(overlay(keys, study), road), _own(advisor), Driver(**driver), progress)


def try_out(keys: Keys, road: SentRoad, advisor: str | Unkept | None, driver: Keys | None) -> Result:
    """Whether the advisor loads and SUMO starts, and how long starting and a simulated second take."""
    setup, begun_s = _opened(overlay(keys, {"advice": {"start_s": 0}}), road), time.monotonic()
    with _running(setup, _own(advisor), driver, TripLog()) as (session, frames):
        next(frames)  # An advisor may plan in it.
        started_s, until_s = time.monotonic(), TRY_SHARE * float(setup.scenario.duration_s)
        for frame in frames:
            if frame.t_s >= until_s or (frame.round and time.monotonic() - started_s > TRY_FOR_S):
                break
        return {"start_s": started_s - begun_s, "pace": (time.monotonic() - started_s) / session.t_s}

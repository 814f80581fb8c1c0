"""What passes between the server and its worker, and the work of one tick."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from hil_server.core.frame import Frame, Snapshot
from hil_server.core.inputs import Arrival, Input, Start, Stop
from hil_server.core.session import Session
from hil_server.settings import Scenario
from hil_server.simulator.connection import Backend
from sumo_net.street_map import RoadData

FIX_WITHIN_S = 3.0
LOOK_EVERY_S = 0.2
LOOK_UP_TO_VEHICLES = 500  # Viewers of a larger fleet get it once a round, when it is read anyway.


@dataclass(frozen=True)
class Launch:
    scenario: Scenario
    road: RoadData
    backend: Backend
    advisor: str | None  # FILE.py:CLASS, from the command line.
    roams: bool


@dataclass(frozen=True)
class Watched:
    """Whether any dashboard is open."""

    watched: bool


@dataclass(frozen=True)
class Ready:
    pass


@dataclass(frozen=True)
class Failed:
    reason: str


@dataclass(frozen=True)
class Tick:
    frame: Frame
    used: list[Input]  # With times on the session's clock.
    due_s: float  # When the frame holds, on the monotonic clock that all processes share.
    tick_ms: float
    overrun: bool
    view: Snapshot | None


def ends_waiting(so_far: Collection[Input], launch: Launch) -> bool:
    """The worker starts to step on these, and from then on the server expects ticks.

    A town's traffic is placed around the car, so there its first fix and speed are waited for.
    """
    arrivals = [item for item in so_far if isinstance(item, Arrival)]
    if any(isinstance(item, Start | Stop) for item in so_far):
        return True
    if not (launch.roams and arrivals):
        return bool(arrivals)
    samples = [each.sample for each in arrivals]
    placed = any(each.position for each in samples) and any(each.speed_kmh is not None for each in samples)
    return placed or arrivals[-1].arrived_s - arrivals[0].arrived_s > FIX_WITHIN_S


def shifted(arrival: Arrival, by_s: float) -> Arrival:
    return replace(arrival, measured_s=arrival.measured_s + by_s, arrived_s=arrival.arrived_s + by_s)


def run_tick(
    session: Session, scenario: Scenario, arrived: Sequence[Input], due_s: float, watched: bool
) -> Tick:
    started_s = time.perf_counter()
    used = [shifted(item, session.t_s - due_s) if isinstance(item, Arrival) else item for item in arrived]
    frame = session.step(used)
    view = frame.snapshot
    look_due = frame.step % max(1, round(LOOK_EVERY_S / scenario.step_s)) == 0
    if view is None and watched and look_due and frame.figures.vehicles <= LOOK_UP_TO_VEHICLES:
        view = session.look()
    return Tick(frame, used, due_s, (time.perf_counter() - started_s) * 1000, False, view)

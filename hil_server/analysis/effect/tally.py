"""One side of a comparison: a run's role in it, the time that counts, and what the ledger says."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from hil_server.advice.advisors.traffic import Traffic
from hil_server.advice.costs import CostCatalogue
from hil_server.analysis.effect.usage import Flow, Usage, usage_of
from hil_server.analysis.stretches import SETTLE_S, Stretch
from hil_server.arrays import Floats
from hil_server.core.frame import Frame
from hil_server.core.inputs import Input, RemoveCar, SetBounds, SwitchAdvice
from hil_server.core.ledger import Accounts, Column
from hil_server.core.session import Session
from hil_server.replay.script import Script
from hil_server.scenario.loading import Setup
from hil_server.settings import FASTEST_KMH, SLOWEST_KMH
from obd_client.consumption import S_PER_H

PROGRESS_EVERY_STEPS = 100
# Cars that circle for ever or are locked in never arrive, so the wait for them has an end.
LONGEST_DRAIN_S, LONGEST_WITHOUT_ARRIVAL_S = 1800.0, 300.0
DRAIN_SHARE = 0.25  # Of a run's progress.
PROFILE_BINS, SHORTEST_BIN_M = 200, 10.0

# In the role "limits", equipped drivers are told only to keep to the speed limit.
Role = Literal["advised", "control", "limits"]


class KeepToLimits:
    read_first = ()

    def advise(self, traffic: Traffic) -> Floats:
        return traffic.limit_kmh


def cast(script: Script, role: Role) -> Script:
    """In the control the advice is never on. Every other input stays."""

    def without(kind: type, *first: Input) -> Iterator[tuple[float, Input]]:
        yield from ((0.0, item) for item in first)
        yield from (row for row in script.inputs() if not isinstance(row[1], kind))

    if role == "control":
        setup = script.setup.changed({"advice": {"start_s": "manual", "algorithm": "newton"}}, "the control")
        return replace(script, setup=setup, inputs=lambda: without(SwitchAdvice), advisor=None)
    if role == "limits":
        unbounded = SetBounds(min_kmh=SLOWEST_KMH, max_kmh=FASTEST_KMH)
        return replace(script, inputs=lambda: without(SetBounds, unbounded), advisor=KeepToLimits)
    return script


@dataclass(frozen=True)
class Window:
    """The time that counts, which is the same on every side.

    Inserted cars count in the settled part of each stretch with the advice on. Cars that make trips count
    from the first switch-on, because a queue outlasts the advice that caused it.
    """

    stretches: list[Stretch]
    until_s: float
    trips: bool = False
    drains: bool = False  # After `until_s` no trip starts, and those under way are driven to their end.

    @classmethod
    def of(cls, setup: Setup, advice_on: Sequence[Stretch], duration_s: float, runs_on: bool = True) -> Self:
        """`runs_on` says whether the advisor can be asked beyond `duration_s`. A recording of one cannot."""
        from_s, until_s = advice_on[0].from_s, min(advice_on[-1].to_s + SETTLE_S, duration_s)
        if setup.map.route_length_m is None:
            return cls([Stretch(True, from_s, from_s, until_s)], until_s, trips=True, drains=runs_on)
        return cls(list(advice_on), until_s)

    @classmethod
    def planned(cls, setup: Setup, from_s: float, to_s: float) -> Self:
        """For a run with the advice on from one time to its end."""
        return cls.of(setup, [Stretch(True, from_s, from_s + min(SETTLE_S, (to_s - from_s) / 2), to_s)], to_s)

    @property
    def seconds(self) -> float:
        return sum(stretch.to_s - stretch.settled_s for stretch in self.stretches)

    @property
    def roles(self) -> tuple[Role, ...]:
        """Inserted cars never speed."""
        return ("advised", "control", "limits") if self.trips else ("advised", "control")


@dataclass
class Outcome:
    """Plain data, which JSON can hold."""

    counted: Usage = field(default_factory=dict)
    whole: Usage = field(default_factory=dict)  # From the first switch-on to the end, as it was booked.
    flow: Flow = field(default_factory=Flow)
    unfinished: int = 0  # Trips that a drain gave up on.
    passes: int = 0  # Of real cars through virtual ones, in the time that counts.
    advisor_failure: str | None = None
    mean_speeds_kmh: list[float | None] = field(default_factory=list)  # The fleet's, at each round.
    bin_m: float = 0.0
    profile_kmh: list[float | None] = field(default_factory=list)  # The mean speed in each bin of a route.


def tally(
    session: Session,
    setup: Setup,
    frames: Iterable[Frame],
    window: Window,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """`frames` steps the session, at least until the window's end."""
    step_at, outcome, profile = setup.scenario.step_at, Outcome(), _Profile(setup)
    first_step, last_step = step_at(window.stretches[0].from_s), step_at(window.until_s)
    spans = [(step_at(stretch.settled_s), step_at(stretch.to_s)) for stretch in window.stretches]
    counts = np.zeros(last_step + 1, dtype=bool)
    for start, end in spans:
        counts[start + 1 : end + 1] = True
    borders, readings = {first_step, last_step, *(step for span in spans for step in span)}, {}
    for frame in frames:
        if frame.round is not None:
            outcome.mean_speeds_kmh.append(frame.figures.mean_speed_kmh)
            if counts[frame.step]:
                profile.add(session)
        if frame.step % PROGRESS_EVERY_STEPS == 0:
            progress((1 - DRAIN_SHARE * window.drains) * frame.step / max(last_step, 1))
        outcome.passes += bool(counts[frame.step]) and sum(e.kind == "pass_through" for e in frame.events)
        _note_failure(outcome, frame)
        if frame.step in borders:
            readings[frame.step] = session.ledger.read()
        if frame.step == last_step:
            break
    final, catalogue = readings[last_step], CostCatalogue(setup.scenario)
    totals = np.zeros_like(final.totals)
    for start, end in spans:
        part = readings[end].since(readings[start]).totals
        totals[: len(part)] += part
    counted = replace(final, totals=totals)
    outcome.flow = _flow(totals.sum(axis=0) * session.ledger.sampling, window)
    if window.drains:
        final = _drained(session, setup, outcome)
        counted = final.since(readings[first_step])
    outcome.counted = usage_of(counted, catalogue, nets_kinetic=not window.drains)
    if not window.trips:
        outcome.whole = usage_of(final.since(readings[first_step]), catalogue, nets_kinetic=False)
    outcome.bin_m, outcome.profile_kmh = profile.bin_m, profile.means_kmh()
    return outcome


def _note_failure(outcome: Outcome, frame: Frame) -> None:
    for event in frame.events:
        if event.kind == "advisor_failed" and outcome.advisor_failure is None:
            outcome.advisor_failure = event.text


def _flow(totals: Floats, window: Window) -> Flow:
    seconds, done = max(window.seconds, 1e-9), totals[Column.ARRIVALS if window.trips else Column.KM]
    return Flow(float(done) * S_PER_H / seconds, float(totals[Column.WAITING_S]) / seconds)


def _drained(session: Session, setup: Setup, outcome: Outcome) -> Accounts:
    """The real cars leave, as nothing more is known of them."""
    ledger, from_s = session.ledger, session.t_s
    ledger.close_entrances()
    session.step([RemoveCar(id=car_id) for car_id in session.car_ids])
    fewest, arrival_s = ledger.under_way, from_s
    while fewest and session.t_s < min(from_s + LONGEST_DRAIN_S, arrival_s + LONGEST_WITHOUT_ARRIVAL_S):
        _note_failure(outcome, session.step())
        if ledger.under_way < fewest:
            fewest, arrival_s = ledger.under_way, session.t_s
    outcome.unfinished = ledger.under_way
    return ledger.read()


class _Profile:
    """Speed against distance along a fixed route."""

    def __init__(self, setup: Setup) -> None:
        length_m = setup.map.route_length_m or 0.0
        bins = min(PROFILE_BINS, math.ceil(length_m / SHORTEST_BIN_M))
        self.bin_m = length_m / max(bins, 1)
        self._counts, self._sums_kmh = np.zeros(bins), np.zeros(bins)

    def add(self, session: Session) -> None:
        if bins := len(self._counts):
            survey = session.survey()
            places = np.clip(survey.along_m // self.bin_m, 0, bins - 1).astype(np.intp)
            self._counts += np.bincount(places, minlength=bins)
            self._sums_kmh += np.bincount(places, survey.speed_kmh, bins)

    def means_kmh(self) -> list[float | None]:
        rows = zip(self._sums_kmh.tolist(), self._counts.tolist(), strict=True)
        return [total_kmh / count if count else None for total_kmh, count in rows]

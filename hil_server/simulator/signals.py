"""When a traffic light will be green."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

COLOURS = {"G": "g", "g": "g", "o": "g", "O": "g", "s": "g", "y": "y", "Y": "y"}  # All others mean stop.
GREENS = 3
STATIC = 0  # SUMO's type of a program with fixed times.


class Span(NamedTuple):
    """A time that an actuated light may cut or stretch."""

    planned_s: float
    least_s: float
    most_s: float

    def plus(self, other: "Span") -> "Span":
        return Span(self[0] + other[0], self[1] + other[1], self[2] + other[2])


class _Phase(NamedTuple):
    state: str
    lasts: Span
    then: int


class Greens(NamedTuple):
    """From now. The first two are of the next green, by the program's durations."""

    in_s: float = math.nan
    until_s: float = math.nan
    earliest_from_s: tuple[float, ...] = (math.nan,) * GREENS
    latest_until_s: tuple[float, ...] = (math.nan,) * GREENS


class Signals:
    def __init__(self, connection: Any) -> None:
        self._sumo, self._lights = connection, connection.trafficlight
        self._programs: dict[tuple[str, str], list[_Phase]] = {}

    def greens(self, links: set[tuple[str, int]]) -> dict[tuple[str, int], Greens]:
        """For each light and link index."""
        changes = {signal: list(self._coming(signal)) for signal in {signal for signal, _ in links}}
        return {(signal, link): _greens(changes[signal], link) for signal, link in links}

    def _coming(self, signal: str) -> Iterator[tuple[str, Span]]:
        """Each state, and when it starts."""
        phases, index = self._phases(signal), self._lights.getPhase(signal)
        yield self._lights.getRedYellowGreenState(signal), Span(0.0, 0.0, 0.0)
        if not phases:  # Switched off, or a railway's.
            return
        left_s = self._lights.getNextSwitch(signal) - self._sumo.simulation.getTime()
        phase = phases[index % len(phases)]
        spare_s = phase.lasts.most_s - self._lights.getSpentDuration(signal)
        at = Span(
            left_s, left_s, max(left_s, spare_s) if phase.lasts.most_s > phase.lasts.least_s else left_s
        )
        for _ in range(GREENS * len(phases)):
            phase = phases[phase.then % len(phases)]
            yield phase.state, at
            at = at.plus(phase.lasts)

    def _phases(self, signal: str) -> list[_Phase]:
        key = signal, self._lights.getProgram(signal)
        if key not in self._programs:
            self._programs[key] = [
                _Phase(
                    phase.state,
                    Span(phase.duration, phase.duration, phase.duration)
                    if logic.type == STATIC or phase.minDur < 0
                    else Span(phase.duration, phase.minDur, phase.maxDur),
                    phase.next[0] if phase.next and phase.next[0] >= 0 else index + 1,
                )
                for logic in self._lights.getAllProgramLogics(signal)
                if logic.programID == key[1]
                for index, phase in enumerate(logic.phases)
            ]
        return self._programs[key]


def _greens(coming: list[tuple[str, Span]], link: int) -> Greens:
    starts: list[Span] = []
    ends: list[Span] = []
    for state, at in coming:
        if (COLOURS.get(state[link : link + 1]) == "g") == (len(starts) == len(ends)):
            (starts if len(starts) == len(ends) else ends).append(at)
    if not starts:
        return Greens()
    ends += [Span(math.inf, math.inf, math.inf)] * (len(starts) - len(ends))
    missing = [math.nan] * GREENS
    return Greens(
        starts[0].planned_s,
        ends[0].planned_s,
        tuple([*(start.least_s for start in starts), *missing][:GREENS]),
        tuple([*(end.most_s for end in ends), *missing][:GREENS]),
    )

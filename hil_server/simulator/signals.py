"""When a traffic light will be green."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hil_server.arrays import Floats

COLOURS = {"G": "g", "g": "g", "o": "g", "O": "g", "s": "g", "y": "y", "Y": "y"}  # All others mean stop.
GREENS = 3
STATIC = 0  # SUMO's type of a program with fixed times.
PLANNED, LEAST, MOST = range(3)  # Three versions of each time, as an actuated light may cut or stretch it.
NOW = -math.inf


class _Phase(NamedTuple):
    state: str
    lasts_s: Floats
    then: int


class _Light(NamedTuple):
    program: tuple[str, str]
    phase: int
    state: str
    left_s: tuple[float, float, float]


class Signals:
    def __init__(self, connection: Any) -> None:
        self._sumo, self._lights = connection, connection.trafficlight
        self._phases, self._after_phase = cache(self._read_phases), cache(self._greens_after_phase)

    def greens_s(self, links: Sequence[tuple[str, int]]) -> Floats:
        """Times from now. The axes are light and link index, green, start or end, and version."""
        now_s = self._sumo.simulation.getTime()
        lights = {name: self._light(name, now_s) for name in {name for name, _ in links}}
        rows = [(lights[name], link) for name, link in links]
        after_s = [self._after_phase(*light[:2], link, _is_green(light.state, link)) for light, link in rows]
        left_s = np.reshape([light.left_s for light, _ in rows], (-1, 1, 1, 3))
        return np.asarray(np.maximum(np.reshape(after_s, (-1, GREENS, 2, 3)) + left_s, 0))

    def _light(self, name: str, now_s: float) -> _Light:
        lights = self._lights
        program, index = (name, lights.getProgram(name)), lights.getPhase(name)
        least_s = most_s = lights.getNextSwitch(name) - now_s
        for phase in self._phases(program)[index : index + 1]:
            if phase.lasts_s[MOST] > phase.lasts_s[LEAST]:
                most_s = max(least_s, phase.lasts_s[MOST] - lights.getSpentDuration(name))
        return _Light(program, index, lights.getRedYellowGreenState(name), (least_s, least_s, most_s))

    def _greens_after_phase(self, program: tuple[str, str], index: int, link: int, green: bool) -> Floats:
        """Counted from the end of the present phase."""
        phases, at_s = self._phases(program), np.zeros(3)
        changes_s = [np.full(3, NOW)] if green else []
        for _ in range(GREENS * len(phases)):
            index = phases[index % len(phases)].then % len(phases)
            if _is_green(phases[index].state, link) != len(changes_s) % 2:
                changes_s.append(at_s)
            at_s = at_s + phases[index].lasts_s
        changes_s += [np.full(3, math.inf)] * (len(changes_s) % 2) + [np.full(3, math.nan)] * 2 * GREENS
        return np.array(changes_s[: 2 * GREENS])

    def _read_phases(self, program: tuple[str, str]) -> list[_Phase]:
        return [
            _Phase(
                phase.state,
                np.full(3, phase.duration)
                if logic.type == STATIC or phase.minDur < 0
                else np.array([phase.duration, phase.minDur, phase.maxDur]),
                phase.next[0] if phase.next and phase.next[0] >= 0 else index + 1,
            )
            for logic in self._lights.getAllProgramLogics(program[0])
            if logic.programID == program[1]
            for index, phase in enumerate(logic.phases)
        ]


def _is_green(state: str, link: int) -> bool:
    return COLOURS.get(state[link : link + 1]) == "g"

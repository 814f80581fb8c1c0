"""Stands in for a user's advisor in a replay, with what the recording says that it advised."""

from collections.abc import Iterator

import numpy as np

from hil_server.advice.advisors.traffic import AdvisorFailure, Traffic
from hil_server.arrays import Floats
from hil_server.core.frame import Advised
from hil_server.recording.reader import Recording

SCRIPT = "script"  # The advisor's name in a recording of `api.Session.step(advice_kmh=…)`.


class RecordedAdvice:
    """Serves one replay after another: a round that is not later than the last starts over."""

    read_first = ()

    def __init__(self, recording: Recording) -> None:
        self._recording, self.recorded_name = recording, recording.advisor
        self._rounds: Iterator[tuple[int, Advised]] = iter(())
        self._current: tuple[int, Advised] | None = None
        self._asked_s = np.inf
        first = next(recording.advised(), None) if recording.advisor == SCRIPT else None
        self.advises_from_s = recording.time_of(first[0]) if first else 0.0  # Before, the scenario's did.

    def advise(self, traffic: Traffic) -> Floats:
        advised = self._round_at(traffic.t_s)
        if advised is None:
            return np.full(len(traffic), np.nan)
        if advised.failure is not None:
            raise AdvisorFailure(advised.failure)
        by_number = dict(zip(advised.numbers.tolist(), advised.speeds_kmh.tolist(), strict=True))
        return np.array([by_number.get(number, np.nan) for number in traffic.number.tolist()])

    def _round_at(self, t_s: float) -> Advised | None:
        """The one that was in force then."""
        if t_s <= self._asked_s:
            self._rounds = self._recording.advised()
            self._current = next(self._rounds, None)
        self._asked_s, interval_s = t_s, self._recording.scenario.advice.interval_s
        while self._current and self._recording.time_of(self._current[0]) + interval_s <= t_s + 1e-6:
            self._current = next(self._rounds, None)
        if self._current is None or self._recording.time_of(self._current[0]) > t_s + 1e-6:
            return None
        return self._current[1]

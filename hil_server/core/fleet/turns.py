"""Spreads a large fleet's calls to SUMO over the steps of a round, so that no single step has them all."""

import numpy as np

from hil_server.arrays import Floats, Indexes
from hil_server.settings import Scenario

SPREAD_ABOVE = 2000  # Cars. A smaller fleet is read whole in each round, and commanded in the next step.


class Turns:
    """Each car is visited once an interval: it is read, and gets the last round's command.

    Most of a call's time goes on finding the car, so one visit is cheaper than two. Where an interval has
    several steps, the round's own is left free of visits. The round then works with speeds that are up to
    one interval old, and with positions carried forward along each car's last movement.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self._step_s, self._steps_per_round = scenario.step_s, scenario.steps_per_round
        self._borders = np.linspace(0, size, max(scenario.steps_per_round, 2)).round()
        self._read_s = np.full(size, np.nan)
        self._xy_m, self._velocity_mps, self._speeds_mps = (
            np.zeros((size, 2)),
            np.zeros((size, 2)),
            np.zeros(size),
        )

    def rows_at(self, t_s: float, numbers: Indexes) -> slice:
        """Which of the sorted `numbers` have their turn on this step."""
        if self._steps_per_round == 1:
            return slice(None)
        turn = round(t_s / self._step_s) % self._steps_per_round
        return slice(*numbers.searchsorted(self._borders[[turn - 1, turn]])) if turn else slice(0)

    def note(self, t_s: float, numbers: Indexes, xy_m: Floats, speeds_mps: Floats) -> None:
        if self._steps_per_round > 1:
            elapsed_s = np.maximum(t_s - self._read_s[numbers], self._step_s)[:, None]
            self._velocity_mps[numbers] = np.nan_to_num((xy_m - self._xy_m.take(numbers, axis=0)) / elapsed_s)
        self._read_s[numbers], self._speeds_mps[numbers] = t_s, speeds_mps
        self._xy_m[:, 0][numbers], self._xy_m[:, 1][numbers] = xy_m.T

    def forget(self, number: int) -> None:
        self._read_s[number] = np.nan

    def unread(self, numbers: Indexes) -> Indexes:
        return numbers.compress(np.isnan(self._read_s[numbers]))

    def motion_at(self, t_s: float, numbers: Indexes) -> tuple[Floats, Floats]:
        age_s = (t_s - self._read_s[numbers])[:, None]
        return self._xy_m.take(numbers, axis=0) + self._velocity_mps.take(
            numbers, axis=0
        ) * age_s, self._speeds_mps[numbers]

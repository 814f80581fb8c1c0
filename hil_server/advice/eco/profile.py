"""The cheapest way to drive a route in a given time.

The unknowns are the kinetic energies e = v²/2 at evenly spaced places. Acceleration is then linear in them,
and the cost of `eco_terms` and the travel time are convex, so there is one optimum and it does not pulse.
Newton's method finds it. The bounds on speed and acceleration are logarithmic barriers that fade stage by
stage, and the price of a second moves until the time is met. Only neighbouring places are coupled, so an
iteration is one banded solve.

The planner is a generator that yields the speeds so far after each iteration, and they always keep the
bounds. A live round can therefore do a bounded part of the work.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy

from hil_server.advice.costs import CostRates
from hil_server.arrays import Floats
from obd_client.cost import GRAVITY_MPS2
from obd_client.eco_terms import COASTING_MPS2, DRAG_PER_M, Weights

# Costs are scaled so that a push of 1 m/s² costs 1 a metre.
BARRIERS = (3e-2, 6e-3, 1.2e-3, 2.4e-4, 5e-5)
ROUNDED_MPS2 = 0.02  # The kinks at which pushing begins are rounded by this much.
EVENNESS = 0.01  # A cost of a², which settles ties in favour of the smoother plan.
TIME_STIFFNESS, STIFFEST = 3.0, 3000.0  # Over the barrier: how steeply a second's price grows with lateness.
LOWEST_PRICE, FIRST_PRICE, HIGHEST_PRICE = 1e-4, 3.0, 300.0  # Beyond these, the time is given up.
ITERATIONS_A_STAGE = 20
# A calm and safe number costs a person time in each bend. Racing to win it all back would burn more than no
# advice does, so a person's plan pays no more than this for a second.
PERSONS_PRICE = 8.0
IN_GEAR_MPS2 = 0.3  # A person who lifts off leaves the gear in.
WORTH_A_SECOND = 2.0  # Times its idling. Near the optimum the gain is slight, and other models see a loss.
INSIDE = 0.97  # The start, as a share of the highest energies.


class Course(NamedTuple):
    """A value for each place. On a circuit, the first place follows the last."""

    step_m: float
    closed: bool
    highest_mps: Floats
    grade: Floats
    lowest_mps: float  # Holds wherever the road allows it.
    accel_mps2: float
    braking_mps2: float
    by_hand: bool = False  # A person speeds up at `accel_mps2`, holds or coasts, and does nothing between.

    def stretches(self, values: Floats) -> tuple[Floats, Floats]:
        """At the start and at the end of each stretch between two places."""
        return (values, np.append(values[1:], values[0])) if self.closed else (values[:-1], values[1:])

    def times_s(self, speeds_mps: Floats) -> Floats:
        """For each stretch."""
        return np.asarray(2 * self.step_m / np.add(*self.stretches(speeds_mps)))

    def cost(self, rates: CostRates, speeds_mps: Floats) -> float:
        """By fitted models, summed over the cars of `rates`, which stand in a column."""
        start, end = self.stretches(speeds_mps)
        accels_mps2, grade = (end**2 - start**2) / (2 * self.step_m), self.stretches(self.grade)[0]
        return float((rates.per_s((start + end) / 2, accels_mps2, grade) * self.times_s(speeds_mps)).sum())

    def flat_out_mps(self) -> Floats:
        energies = np.tile(self.highest_mps**2 / 2, 3 if self.closed else 1)
        along_m = self.step_m * np.arange(len(energies))
        gained, shed = self.accel_mps2 * along_m, self.braking_mps2 * along_m
        energies = np.minimum.accumulate(energies - gained) + gained
        energies = np.minimum.accumulate((energies + shed)[::-1])[::-1] - shed
        return np.asarray(np.sqrt(2 * (np.split(energies, 3)[1] if self.closed else energies)))


class Plan(NamedTuple):
    speeds_mps: Floats
    time_s: float
    price: float  # What one more second would save, in the weights' unit.


Planning = Generator[Floats, None, Plan]


def plan_within(course: Course, weights: Weights, shortest_s: float, longest_s: float) -> Planning:
    """Time beyond `shortest_s` is used only as far as it clearly saves more than the idling that it adds."""
    weights = weights._replace(time=WORTH_A_SECOND * weights.time)
    plan = yield from plan_for(course, weights, longest_s)
    if shortest_s < longest_s and plan.price < weights.time:
        plan = yield from plan_for(course, weights, None)
        if plan.time_s < shortest_s:
            plan = yield from plan_for(course, weights, shortest_s)
    return plan


def plan_for(course: Course, weights: Weights, time_s: float | None) -> Planning:
    """With no `time_s`, the cheapest of all. A time that the bounds forbid gives the nearest plan."""
    problem = _Problem(course, weights, time_s)
    energies = INSIDE * problem.highest
    for barrier in BARRIERS:
        problem.barrier = barrier
        for _ in range(ITERATIONS_A_STAGE):
            energies, settled = problem.improved(energies)
            yield (speeds_mps := np.sqrt(2 * energies))
            if settled:
                break
        problem.price = problem.price_at(problem.time_of(energies))
    return Plan(speeds_mps, float(course.times_s(speeds_mps).sum()), problem.price * problem.scale)


class _Problem:
    def __init__(self, course: Course, weights: Weights, time_s: float | None) -> None:
        self._course, flat_out_mps = course, course.flat_out_mps()
        self.scale = sum(weights.pushing) + weights.recovered or 1.0
        pushing, coasting_mps2 = np.array(weights.pushing) / self.scale, np.array(COASTING_MPS2)
        self._hard, feels_road = weights.hard_acceleration / self.scale, np.ones(len(pushing))
        if course.by_hand:  # One way to coast, and one price for all speeding up.
            coasting_mps2, feels_road = np.array([IN_GEAR_MPS2, 0.0]), np.array([1.0, 0.0])
            pushing, self._hard = np.array([pushing.sum(), self._hard * course.accel_mps2]), 0.0
        self._pushing, self._push_drag = pushing[:, None], 2 * DRAG_PER_M * feels_road[:, None]
        climbing_mps2 = GRAVITY_MPS2 * course.stretches(course.grade)[0]
        self._offsets = coasting_mps2[:, None] + feels_road[:, None] * climbing_mps2
        self._drag = 2 * (weights.drag + weights.recovered * DRAG_PER_M) / self.scale
        self.highest = flat_out_mps**2 / 2
        self._lowest = np.minimum(course.lowest_mps**2 / 2, (2 * INSIDE - 1) * self.highest)
        self._time_s, self._highest_price = time_s, PERSONS_PRICE if course.by_hand else HIGHEST_PRICE
        self.price = FIRST_PRICE if time_s else max(weights.time / self.scale, LOWEST_PRICE)
        self.barrier = BARRIERS[0]
        # Numbered from both ends inwards, neighbours on a circuit are at most two apart.
        places = np.arange(len(flat_out_mps))
        self._rank = np.minimum(2 * places, 2 * (len(places) - places) - 1)
        first, second = (ranks.astype(np.intp) for ranks in course.stretches(self._rank.astype(np.float64)))
        self._band = np.abs(first - second), np.minimum(first, second)

    def time_of(self, energies: Floats) -> float:
        """A hair below `Course.times_s`, and simpler to derive."""
        return self._course.step_m * float((1 / np.sqrt(np.add(*self._course.stretches(energies)))).sum())

    def price_at(self, time_s: float) -> float:
        return self.price * math.exp(min(self._lateness(time_s), math.log(self._highest_price / self.price)))

    def _stiffness_per_s(self) -> float:
        return min(TIME_STIFFNESS / self.barrier, STIFFEST) / self._time_s if self._time_s else 0.0

    def _lateness(self, time_s: float) -> float:
        return max(
            self._stiffness_per_s() * (time_s - (self._time_s or 0)), math.log(LOWEST_PRICE / self.price)
        )

    def _cost_of_time(self, time_s: float) -> float:
        """The integral of `price_at`."""
        if not self._time_s:
            return self.price * time_s
        price, stiffness = self.price_at(time_s), self._stiffness_per_s()
        return price * (time_s - self._time_s + (1 - math.log(price / self.price)) / stiffness)

    def _motion(self, energies: Floats) -> tuple[Floats, Floats, Floats]:
        """Each stretch's mean energy, acceleration, and pushes beyond coasting."""
        start, end = self._course.stretches(energies)
        mean, accel = (start + end) / 2, (end - start) / self._course.step_m
        return mean, accel, accel + self._push_drag * mean + self._offsets

    def _cost(self, energies: Floats) -> float:
        """Over the length of a stretch, as are its derivatives."""
        course, (mean, accel, pushes) = self._course, self._motion(energies)
        # Less the kinetic energy gained, or an open route would start fast and roll to a stop at its end.
        pushing = (self._pushing * ((pushes + np.sqrt(pushes**2 + ROUNDED_MPS2**2)) / 2 - accel)).sum()
        rest = self._drag * mean + self._hard * np.maximum(accel, 0) ** 2 + EVENNESS * accel**2
        room = np.log((course.accel_mps2 - accel) * (course.braking_mps2 + accel)).sum()
        room += np.log((self.highest - energies) * (energies - self._lowest)).sum()
        return float(
            self._cost_of_time(self.time_of(energies)) / course.step_m
            + pushing
            + rest.sum()
            - self.barrier * room
        )

    def improved(self, energies: Floats) -> tuple[Floats, bool]:
        """One step of Newton's method, and whether little is left to gain in this stage."""
        try:
            change, gain = self._newton_step(energies)
        except np.linalg.LinAlgError:  # Rounding, hard against a bound. The speeds so far are a plan too.
            return energies, True
        course, accel, more = self._course, self._motion(energies)[1], self._motion(change)[1]
        reach = max(
            np.maximum(change / (self.highest - energies), change / (self._lowest - energies)).max(),
            np.maximum(more / (course.accel_mps2 - accel), -more / (course.braking_mps2 + accel)).max(),
        )
        share, before = 0.9 / max(float(reach), 0.9), self._cost(energies)
        for _ in range(20):
            if self._cost(tried := energies + share * change) <= before - 0.1 * share * gain:
                return tried, gain < 0.01 * self.barrier * len(energies)
            share /= 2
        return energies, True

    def _newton_step(self, energies: Floats) -> tuple[Floats, float]:
        course, barrier, (mean, accel, pushes) = self._course, self.barrier, self._motion(energies)
        pace = 1 / np.sqrt(2 * mean)
        price, slower = self.price_at(course.step_m * float(pace.sum())), pace * pace * pace
        inverse = 1 / np.sqrt(pushes**2 + ROUNDED_MPS2**2)
        push_slopes = self._pushing * (1 + pushes * inverse) / 2
        push_bend = (self._pushing * inverse * inverse * inverse).sum(axis=0) * ROUNDED_MPS2**2 / 2
        up, down = 1 / (course.accel_mps2 - accel), 1 / (course.braking_mps2 + accel)
        square = 2 * (EVENNESS + self._hard * (accel > 0))
        # By a stretch's mean energy and by its acceleration, each times its share in the energy at an end.
        by_mean = (self._drag + (self._push_drag * push_slopes).sum(axis=0) - price * slower) / 2
        by_accel = (
            (push_slopes - self._pushing).sum(axis=0) + square * accel + barrier * (up - down)
        ) / course.step_m
        mean_bend = 3 * price * slower * pace * pace / 4
        accel_bend = (square + barrier * (up**2 + down**2)) / course.step_m**2
        at_start, at_end = DRAG_PER_M - 1 / course.step_m, DRAG_PER_M + 1 / course.step_m
        above, below = 1 / (self.highest - energies), 1 / (energies - self._lowest)

        slope = self._at_places(by_mean - by_accel, by_mean + by_accel) + barrier * (above - below)
        quicker = self._at_places(slower, slower) / 2
        both = mean_bend + accel_bend
        bands = np.zeros((3, len(energies)))
        bands[0, self._rank] = barrier * (above**2 + below**2) + self._at_places(
            both + push_bend * at_start**2, both + push_bend * at_end**2
        )
        bands[self._band] = mean_bend - accel_bend + push_bend * at_start * at_end
        right = np.empty((len(energies), 2))
        right[self._rank, 0], right[self._rank, 1] = -slope, quicker
        solved = scipy.linalg.solveh_banded(bands, right, lower=True, check_finite=False)
        change, response = solved[self._rank].T
        # The time couples all places, but only through one sum: Sherman and Morrison's formula.
        coupling = price * self._stiffness_per_s() * course.step_m * (price < 0.99 * self._highest_price)
        change = change - response * coupling * (quicker @ change) / (1 + coupling * (quicker @ response))
        return change, -float(slope @ change)

    def _at_places(self, at_starts: Floats, at_ends: Floats) -> Floats:
        total = np.append(at_starts, 0.0)
        total[1:] += at_ends
        if not self._course.closed:
            return total
        total[0] += total[-1]
        return total[:-1]

"""A car's share of the eco plan: its cost a metre, as weights of eight public functions.

With speed v, acceleration a and the push p = a + g·grade + DRAG_PER_M·v², the functions are

    1/v,  v²,  p,  max(p + c, 0) for each c of COASTING_MPS2,  max(a, 0)²

Weights are never negative. Any sum of them is then convex in v² and a, so no plan gains by pulsing.
A cost that is the same for every metre moves no plan, and is left out.
"""

from functools import cache, lru_cache
from operator import mul
from statistics import fmean
from typing import NamedTuple

from obd_client.cost import RateModel

BASIS = 1  # Names these functions on the wire. Other functions need another number.
DRAG_PER_M = 0.0003  # Air's deceleration over v², for a usual car.
COASTING_MPS2 = (0.1, 0.2, 0.3, 0.45)  # From rolling in neutral to engine braking in a low gear.
# The fit covers calm driving, from 18 to 108 km/h.
SPEEDS_MPS = (5.0, 6.5, 8.0, 10.0, 12.0, 14.0, 17.0, 20.0, 25.0, 30.0)
ACCELERATIONS_MPS2 = (-1.5, -1.0, -0.7, -0.55, -0.45, -0.35, -0.25, -0.15, 0.0, 0.15, 0.3, 0.6, 0.9, 1.2)
MOTIONS = tuple((speed, accel) for speed in SPEEDS_MPS for accel in ACCELERATIONS_MPS2)


class Weights(NamedTuple):
    time: float
    drag: float
    recovered: float  # The part of a push's cost that braking gives back.
    rolling: float
    coasting: float
    engine_braking: float
    low_gear: float
    hard_acceleration: float

    @property
    def pushing(self) -> tuple[float, ...]:
        """Beside `COASTING_MPS2`."""
        return self.rolling, self.coasting, self.engine_braking, self.low_gear

    @property
    def coasting_mps2(self) -> float:
        """How quickly the car slows with no pedal, apart from the air and the grade."""
        total = sum(self.pushing)
        return sum(map(mul, self.pushing, COASTING_MPS2)) / total if total else COASTING_MPS2[0]


def basis_at(speed_mps: float, accel_mps2: float) -> tuple[float, ...]:
    push_mps2 = accel_mps2 + DRAG_PER_M * speed_mps**2
    pushing = (max(push_mps2 + coasting, 0.0) for coasting in COASTING_MPS2)
    return 1 / speed_mps, speed_mps**2, push_mps2, *pushing, max(accel_mps2, 0.0) ** 2


@cache
def _columns() -> tuple[list[list[float]], list[list[float]]]:
    """Each function at `MOTIONS` less its mean, and their products with each other."""
    functions = zip(*(basis_at(*motion) for motion in MOTIONS), strict=True)
    means = ((values, fmean(values)) for values in functions)
    columns = [[value - mean for value in values] for values, mean in means]
    return columns, [[sum(map(mul, one, other)) for other in columns] for one in columns]


def _solved(matrix: list[list[float]], right: list[float], used: list[int]) -> dict[int, float]:
    """Gauss-Jordan on the `used` rows and columns. The matrix is positive definite, so it needs no pivots."""
    rows = [[matrix[row][column] for column in used] + [right[row]] for row in used]
    for at in range(len(rows)):
        pivot = [value / rows[at][at] for value in rows[at]]
        rows = [[value - row[at] * unit for value, unit in zip(row, pivot, strict=True)] for row in rows]
        rows[at] = pivot
    return {column: row[-1] for column, row in zip(used, rows, strict=True)}


def fitted_weights(costs_per_s: list[float]) -> Weights:
    """Non-negative least squares for the costs at `MOTIONS`. A car has no NumPy to do it with."""
    columns, products = _columns()
    per_m = [cost / speed for cost, (speed, _) in zip(costs_per_s, MOTIONS, strict=True)]
    right = [sum(map(mul, column, per_m)) for column in columns]
    weights = dict.fromkeys(range(len(columns)), 1.0)
    for _ in range(10 * len(columns)):  # Lawson and Hanson's method, which ends much sooner.
        best = _solved(products, right, list(weights))
        if blocking := {n: weights[n] / (weights[n] - best[n]) for n in best if best[n] < 0}:
            first = min(blocking, key=blocking.__getitem__)
            share = blocking[first]
            weights = {n: max(old + share * (best[n] - old), 0.0) for n, old in weights.items() if n != first}
            continue
        weights = best
        gains = {
            n: (right[n] - sum(products[n][m] * weight for m, weight in best.items())) / products[n][n]
            for n in range(len(columns))
            if n not in best
        }
        if max(gains.values(), default=0.0) <= 1e-9 * sum(best.values()):
            break
        weights[max(gains, key=gains.__getitem__)] = 0.0
    return Weights(*(weights.get(n, 0.0) for n in range(len(columns))))


@lru_cache(maxsize=8)
def weights_of(rate: RateModel) -> Weights:
    return fitted_weights([rate.per_s(*motion) for motion in MOTIONS])

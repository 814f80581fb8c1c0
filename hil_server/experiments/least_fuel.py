"""The least fuel that a lap can take, by dynamic programming on the fitted model itself.

It is a yardstick for the eco plan, and shares neither its basis nor its method.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil_server.advice.costs import CostRates
from hil_server.advice.eco.profile import Course
from hil_server.arrays import Floats

STEP_M, ACCEL_STEP_MPS2 = 5.0, 0.04


def cheapest_lap(course: Course, rates: CostRates, price_per_s: float) -> tuple[float, float]:
    """Time and cost of the lap that is cheapest with time at that price. `rates` is one car's.

    The lap starts and ends in its slowest bend, at the speed allowed there.
    """
    stride = max(round(STEP_M / course.step_m), 1)
    slowest, step_m = int(course.highest_mps.argmin()), stride * course.step_m
    lap = np.roll(np.arange(len(course.grade)), -slowest)
    places, spacing = np.append(lap[::stride], slowest), ACCEL_STEP_MPS2 * step_m
    # Kinetic energies on a grid through that speed, and the changes between them that one step allows.
    start = course.highest_mps[slowest] ** 2 / 2
    below = int((start - min(course.lowest_mps**2 / 2, start)) / spacing)
    energies = np.arange(start - below * spacing, course.highest_mps.max() ** 2 / 2 + spacing, spacing)
    down, up = (int(mps2 / ACCEL_STEP_MPS2) for mps2 in (course.braking_mps2, course.accel_mps2))
    changes = np.arange(-down, up + 1)
    ends = (energies[:, None] + changes * spacing).clip(min=spacing)
    means_mps = (np.sqrt(2 * energies)[:, None] + np.sqrt(2 * ends)) / 2
    times_s, rows = step_m / means_mps, np.arange(len(energies))
    accels_mps2 = ACCEL_STEP_MPS2 * changes.astype(np.float64)
    priced = (rates.per_s(means_mps, accels_mps2) + price_per_s) * times_s

    def after(values: Floats) -> Floats:
        return sliding_window_view(np.pad(values, (down, up), constant_values=np.inf), len(changes))

    to_go, to_go_s = np.where(rows == below, 0.0, np.inf), np.zeros(len(rows))
    for place in places[-2::-1]:
        options = priced + after(to_go)
        best = options.argmin(axis=1)
        to_go, to_go_s = options[rows, best], times_s[rows, best] + after(to_go_s)[rows, best]
        to_go[energies > course.highest_mps[place] ** 2 / 2 + 1e-9] = np.inf
    share = len(lap) / (stride * (len(places) - 1))  # The steps overshoot the lap a little.
    return share * float(to_go_s[below]), share * float(to_go[below] - price_per_s * to_go_s[below])

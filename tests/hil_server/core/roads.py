"""Made-up roads for the tests of what a driver is shown."""

from functools import cache

import numpy as np

from sumo_net.from_line.build import build_road

RADIUS_M = 30


@cache
def stadium(limit_kmh=100):
    """Straights of 600 m, from the start, joined by hairpins."""
    turn = np.linspace(-np.pi / 2, np.pi / 2, 40)
    bend = np.column_stack([600 + RADIUS_M * np.cos(turn), RADIUS_M + RADIUS_M * np.sin(turn)])
    return build_road(
        np.vstack([[0, 0], bend, ([600, 2 * RADIUS_M] - bend)[:-1]]), (50, 8), True, 1, limit_kmh
    )

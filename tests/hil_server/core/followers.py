"""Drivers who do what the number says, late, in sessions with real SUMO."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from hil_server.core.car_frame import CarFrame
from hil_server.core.session import Session
from tests.sessions import arrival, sample_on

STEP_S = 0.25


class Moment(NamedTuple):
    """The true place and speed, and what was shown."""

    t_s: float
    along_m: float
    speed_kmh: float
    car: CarFrame


def follow(
    setup,
    road,
    seconds,
    speed_kmh=50,
    from_m=0.0,
    own=None,
    others=lambda t_s: [],
    advisor=None,
    *,
    reads_ahead=False,
):
    """The first car reacts 1.5 s late. `own(along_m)` caps its speed. Without a number it drives at 20."""
    late = round(1.5 / STEP_S)
    along_m, seen, moments = from_m, deque([speed_kmh] * late, maxlen=late), []
    with Session(setup.changed({"step_s": STEP_S}, ""), advisor=advisor) as session:
        while (t_s := session.t_s) < seconds:
            mine = [] if t_s % 1 else [arrival(sample_on(road, t_s, along_m, speed_kmh))]
            frame = session.step([*mine, *others(t_s)])
            moments.append(Moment(t_s, along_m, speed_kmh, frame.cars[0]))
            wanted_kmh = min(20 if seen[0] is None else seen[0], own(along_m) if own else 250)
            shown_kmh = (reads_ahead and frame.cars[0].next_kmh) or frame.cars[0].advice_kmh
            seen.append(shown_kmh if t_s > 2 else speed_kmh)
            speed_kmh += min(max(wanted_kmh - speed_kmh, -3 * 3.6 * STEP_S), 2 * 3.6 * STEP_S)
            along_m += speed_kmh / 3.6 * STEP_S
    return moments


def numbers(moments):
    """In order, each once for as long as it stays."""
    shown = [moment.car.advice_kmh for moment in moments]
    return shown[:1] + [after for before, after in pairwise(shown) if after != before]

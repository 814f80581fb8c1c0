"""The advisor behind `Session.step(advice_kmh=…)`, so that such advice is bounded and recorded like any."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from hil_server.advice.advisors.traffic import Traffic
from hil_server.arrays import Floats
from obd_client.errors import InputError


class Scripted:
    def __init__(self) -> None:
        self._by_number: Mapping[int, float] = {}
        self._for_all_kmh = math.nan

    def take(self, advice_kmh: ArrayLike, traffic: Callable[[], Traffic]) -> None:
        try:
            speeds_kmh = np.asarray(advice_kmh, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"advice_kmh: {error}. Give speeds in km/h.") from error
        if (wrong := np.isinf(speeds_kmh) | (speeds_kmh < 0)).any():
            raise InputError(f"advice_kmh: {speeds_kmh[wrong][0]:g} is no speed. For no advice, give NaN.")
        if speeds_kmh.ndim == 0:
            self._by_number, self._for_all_kmh = {}, float(speeds_kmh)
            return
        numbers = traffic().number
        if speeds_kmh.shape != numbers.shape:
            raise InputError(
                f"advice_kmh: has the shape {speeds_kmh.shape}, and session.traffic has {len(numbers)} "
                "vehicles now. Give a speed for each, or one for all."
            )
        self._by_number = dict(zip(numbers.tolist(), speeds_kmh.tolist(), strict=True))
        self._for_all_kmh = math.nan

    def advise(self, traffic: Traffic) -> Floats:
        return np.array([self._by_number.get(each, self._for_all_kmh) for each in traffic.number.tolist()])

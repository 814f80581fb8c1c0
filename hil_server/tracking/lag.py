"""How much later than OBD speed a receiver's positions tell the same story.

For each candidate lag, the speed between fixes is fitted to OBD speed by least squares, with the
speedometer's scale left free. A lag shows only while the speed changes.
"""

import math
from collections import deque

import numpy as np

from hil_server.arrays import Floats
from hil_server.tracking.estimate import SCALE_LIMITS

# The lags that are tried.
LAGS_S: Floats = np.linspace(0, 8, 41, dtype=np.float64)  # A step of 0.2 s is 4 m at 72 km/h.
LEAST_LAG_S = 1.0  # Adapters and apps differ by less than this anyway, and either may be the later one.
# The evidence.
MEMORY_S = 60.0  # Long enough to hold a few changes of speed, and short enough to follow a new lag.
FEWEST_COMPARISONS = 3  # Lag and scale are two unknowns, and a third comparison gives the noise.
LEAST_NOISE_MPS = 0.25  # Whole km/h, and corners cut between two fixes.
OUTLIER_MPS = 15.0  # A fix that is this far out at every lag has jumped.
# How much better another lag has to fit, in variances of one comparison.
SUSPICION = 6.0  # About 2.5 standard deviations. It only widens the margin.
PROOF = 40.0  # Over 6, because it moves every fix, and comparisons overlap and so repeat each other.
# OBD speed that has gone wrong looks like a lag which keeps growing, by a second with each comparison.
STEADY_COMPARISONS, STEADY_WITHIN_S = 4, 0.7


class Lag:
    def __init__(self) -> None:
        self.adopted_s = 0.0
        self.suspected_s = 0.0
        self._sums = np.zeros((3, len(LAGS_S)))  # Of obd², obd · fixes and fixes².
        self._count = 0.0
        self._best_s: deque[float] = deque(maxlen=STEADY_COMPARISONS)

    def forget_evidence(self) -> None:
        """Of the lag. What is known of the scale stays, or a new lag would pass for a new scale."""
        obd, product, _ = self._sums[:, np.abs(LAGS_S - self.adopted_s).argmin()]
        self._sums[:] = [[obd], [product], [product**2 / max(obd, 1e-9)]]
        self._count = 0.0
        self._best_s.clear()

    def compare(self, by_obd_mps: Floats, by_fixes_mps: float, since_last_s: float) -> None:
        """`by_obd_mps` is the mean OBD speed between two fixes, were they late by each of `LAGS_S`."""
        if np.abs(by_obd_mps - by_fixes_mps).min() > OUTLIER_MPS:
            return
        kept = math.exp(-since_last_s / MEMORY_S)
        self._sums *= kept
        self._sums[0] += by_obd_mps**2
        self._sums[1] += by_obd_mps * by_fixes_mps
        self._sums[2] += by_fixes_mps**2
        self._count = self._count * kept + 1
        if self._count >= FEWEST_COMPARISONS:
            self._weigh()

    def _weigh(self) -> None:
        obd, product, fixes = self._sums
        scale = np.clip(product / np.maximum(obd, 1e-9), *SCALE_LIMITS)
        misfits = fixes - 2 * scale * product + scale**2 * obd
        best = int(misfits.argmin())
        best_s = round(float(LAGS_S[best]), 1)
        variance = max(misfits[best] / (self._count - 2), LEAST_NOISE_MPS**2)
        evidence = (np.interp(self.adopted_s, LAGS_S, misfits) - misfits[best]) / variance
        self._best_s.append(best_s)
        steady = len(self._best_s) == STEADY_COMPARISONS and np.ptp(self._best_s) <= STEADY_WITHIN_S
        # If the longest lag fits as well, all that is known is that the fixes have not followed OBD yet.
        bounded = (misfits[-1] - misfits[best]) / variance >= SUSPICION
        if evidence >= PROOF and steady and bounded:
            self.adopted_s = best_s if best_s >= LEAST_LAG_S else 0.0
        self.suspected_s = best_s if evidence >= SUSPICION else self.adopted_s

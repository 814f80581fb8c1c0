"""The road ahead of one car, metre by metre: the worst of all the ways that it may take."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import scipy

from hil_server.advice.speed_rule import LONG_CHORD_M
from hil_server.advice.way_ahead import WayAhead
from hil_server.arrays import Floats
from hil_server.core.guidance.bound import Sign
from obd_client.messages import Bend
from obd_client.sample import KMH_PER_MPS

GIVE_WAY_KMH = 20.0  # Slow enough to look, and to stop within two car lengths.
FASTEST_KMH = 500.0  # Stands for no limit.
# The tightest corners are shorter than the chords that measure them, and read up to a sixth too fast.
TIGHT_BEND_KMH, TIGHT_BEND_SHARES = (19.0, 23.0), (0.9, 1.0)
BEND_ROUNDING_KMH = 0.25  # Numbers are rounded down, but no bend is known so well that 22.9 must read 22.
BEND_WITHIN = 1.25  # A bend lasts as long as it allows less than this times the speed at its apex.


class Outlook:
    """Arrays have a row for each metre from `from_m`. `signed_kmh` has the edges whose limit is lowered."""

    def __init__(
        self,
        ways: Sequence[WayAhead],
        from_m: int,
        to_m: int,
        signed_kmh: Mapping[str, float],
        braking_mps2: float,
    ) -> None:
        self.from_m, self.stretch_m = from_m, (from_m, to_m)
        along_m = np.arange(from_m, to_m) + 0.5
        limit_kmh, self._bend_kmh = np.full(len(along_m), FASTEST_KMH), np.full(len(along_m), FASTEST_KMH)
        self._rightward = np.zeros(len(along_m), bool)
        for way in ways:
            posted_kmh, bend_kmh, rightward = way.rule.own_caps(along_m - way.origin_m)
            self._rightward = np.where(bend_kmh < self._bend_kmh, rightward, self._rightward)
            limit_kmh, self._bend_kmh = (
                np.minimum(limit_kmh, posted_kmh),
                np.minimum(self._bend_kmh, bend_kmh),
            )
            for street in way.streets if signed_kmh else ():
                rows = self.rows(street.from_m, street.to_m)
                if street.edge.id in signed_kmh and street.to_m >= from_m and street.from_m < to_m:
                    limit_kmh[rows] = np.minimum(limit_kmh[rows], signed_kmh[street.edge.id])
        self._bend_kmh = _with_sharp_exits(self._bend_kmh)
        self._bend_kmh *= np.interp(self._bend_kmh, TIGHT_BEND_KMH, TIGHT_BEND_SHARES)
        self._bend_kmh += BEND_ROUNDING_KMH
        self.junctions = sorted({junction for way in ways for junction in way.junctions})
        self.limit_kmh, self._own_kmh = limit_kmh, np.minimum(limit_kmh, self._bend_kmh)
        for junction in self.junctions:
            if junction.kind == "give_way" and junction.to_m >= from_m and junction.from_m < to_m:
                rows = self.rows(junction.from_m, junction.to_m)
                self._own_kmh[rows] = np.minimum(self._own_kmh[rows], GIVE_WAY_KMH)
        shed = 2 * braking_mps2 * KMH_PER_MPS**2 * np.arange(len(along_m))
        braked = np.minimum.accumulate((self._own_kmh**2 + shed)[::-1])[::-1] - shed
        self.allowed_kmh = np.sqrt(np.maximum(braked, 0.0)).round(3)

    def row(self, along_m: float) -> int:
        return int(min(max(along_m - self.from_m, 0), len(self._bend_kmh) - 1))

    def rows(self, from_m: float, to_m: float) -> slice:
        return slice(self.row(from_m), self.row(to_m) + 1)

    def sign_at(self, row: int, kmh: float) -> Sign:
        """What it is that allows only `kmh`, at this row or braked for from it."""
        row += int(np.argmax(self._own_kmh[row:] <= self.allowed_kmh[row] + 0.01))
        at_m, own_kmh = self.from_m + row, self._own_kmh[row]
        yields = (j for j in self.junctions if j.kind == "give_way" and j.from_m - 1 <= at_m <= j.to_m + 1)
        if junction := next(yields, None):
            return Sign("give_way", junction.from_m, junction.to_m, kmh)
        if self.limit_kmh[row] <= own_kmh:
            return Sign("limit", at_m, at_m, kmh)
        outside = self._bend_kmh > BEND_WITHIN * own_kmh
        before, after = (int(np.argmax(part)) for part in (outside[row::-1], outside[row:]))
        return Sign("bend_right" if self._rightward[row] else "bend_left", at_m - before, at_m + after, kmh)

    def next_bend(self, along_m: float, within_m: float, below_kmh: float) -> Bend | None:
        """The first that has to be taken slower than `below_kmh`."""
        rows = self.rows(along_m, along_m + within_m)
        slow = self._bend_kmh[rows] < below_kmh
        start = int(slow.argmax())
        if not slow[start]:
            return None
        end = start + (int(slow[start:].argmin()) or len(slow))
        apex = rows.start + start + int(self._bend_kmh[rows][start:end].argmin())
        side: Literal["left", "right"] = "right" if self._rightward[apex] else "left"
        return Bend(distance_m=start, speed_kmh=math.floor(self._bend_kmh[apex]), side=side)


def _with_sharp_exits(bend_kmh: Floats) -> Floats:
    """Chords smear a bend over their own length. It is over where its curvature has fallen to half.

    Should the road really unwind so fast, a car that leaves the apex at its speed cannot keep up with it.
    """
    chord, rows = round(LONG_CHORD_M), np.arange(len(bend_kmh))
    apex_kmh = scipy.ndimage.minimum_filter1d(bend_kmh, chord, mode="nearest", origin=(chord - 1) // 2)
    tightens = np.append(bend_kmh[1:] < bend_kmh[:-1], True)
    widest = np.minimum.accumulate(np.where(tightens, rows, len(rows))[::-1])[::-1]
    return np.where(bend_kmh > math.sqrt(2) * apex_kmh, bend_kmh[np.minimum(widest, rows + chord)], bend_kmh)

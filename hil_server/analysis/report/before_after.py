"""The paper's figure: what the fleet cost while the advice was off, and while it was on.

It compares different times and so different traffic. It describes the run, and is no effect of the advice.
"""

import math
from dataclasses import dataclass

import numpy as np

from hil_server.analysis.stretches import Stretch, stretches_of
from hil_server.analysis.time_series import FleetSeries
from obd_client.consumption import S_PER_H

MIN_ROUNDS = 5
NO_CHANGE_PCT = 0.5
AGREE_WITHIN_POINTS = 2.0


@dataclass(frozen=True)
class Costs:
    """Of one state of the advice. From `per_car` on they are for one car and km, in g or Wh."""

    seconds: float
    vehicles: float
    mean_speed_kmh: float
    distance_km: float
    fleet_sum: float  # The paper's figure, Σ f(speed), averaged over time.
    per_car: float
    paper_model: float
    sumo_model: float
    fitted_model: float | None  # None in recordings of formats 1 and 2.


@dataclass(frozen=True)
class BeforeAfter:
    stretches: list[Stretch]
    off: Costs | None
    on: Costs | None

    @classmethod
    def of(cls, fleet: FleetSeries) -> "BeforeAfter":
        stretches = stretches_of(fleet)
        of_round = np.searchsorted([each.from_s for each in stretches[1:]], fleet.t_s, side="right")
        settled = fleet.t_s >= np.array([each.settled_s for each in stretches])[of_round]
        totals = (
            fleet.t_s,
            fleet.driven_s,
            fleet.distance_km,
            fleet.cost,
            fleet.sumo_cost,
            fleet.fitted_cost,
        )
        gains = np.diff(totals, prepend=np.nan)  # Since the round before.
        usable = settled & np.isfinite(fleet.cost_per_km + gains[:-1].sum(axis=0)) & (fleet.counted > 0)

        def costs(advice_on: bool) -> Costs | None:
            rounds = usable & (fleet.advice_on == advice_on)
            seconds, driven_s, km, paper, sumo, fitted = gains[:, rounds].sum(axis=1).tolist()
            if rounds.sum() < MIN_ROUNDS or km < 0.001 or driven_s <= 0:
                return None
            return Costs(
                seconds=seconds,
                vehicles=float(fleet.counted[rounds].mean()),
                mean_speed_kmh=km / driven_s * S_PER_H,
                distance_km=km,
                fleet_sum=float(fleet.cost_per_km[rounds].mean()),
                per_car=float(fleet.cost_per_km[rounds].sum() / fleet.counted[rounds].sum()),
                paper_model=paper / km,
                sumo_model=sumo / km,
                fitted_model=fitted / km if math.isfinite(fitted) else None,
            )

        return cls(stretches, costs(False), costs(True))

    def change_pct(self, measure: str) -> float | None:
        """Of a field of `Costs`, from advice off to on."""
        if self.off is None or self.on is None:
            return None
        off: float | None = getattr(self.off, measure)
        on: float | None = getattr(self.on, measure)
        if off is None or on is None:
            return None
        # Downhill or braking, an electric fleet can gain energy; a share of that means nothing.
        return 100 * (on - off) / off if off > 1e-9 else None

    @property
    def models_agree(self) -> bool | None:
        paper_pct, sumo_pct = self.change_pct("paper_model"), self.change_pct("sumo_model")
        if paper_pct is None or sumo_pct is None:
            return None
        return not _opposed(paper_pct, sumo_pct) and abs(paper_pct - sumo_pct) <= AGREE_WITHIN_POINTS


def _opposed(first_pct: float, second_pct: float) -> bool:
    return first_pct * second_pct < 0 and min(abs(first_pct), abs(second_pct)) >= NO_CHANGE_PCT

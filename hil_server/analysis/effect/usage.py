"""What each virtual car drove and used in one run, and the comparison of two runs car by car."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.arrays import Floats
from hil_server.core.ledger import COSTS, Accounts, Column
from obd_client.consumption import S_PER_H

MODELS = ("paper_model", "sumo_model", "fitted_model")
JUDGING_MODELS = ("fitted_model", "sumo_model")  # Those that see acceleration.
# Each measure of traffic, and the field of `Side` that holds it.
TRAFFIC = {
    "travel_time": "travel_time_s_per_km",
    "stops": "stops_per_km",
    "throughput": "throughput_per_h",
    "waiting_to_enter": "waiting_to_enter",
    "teleports": "teleports",
    "hard_braking": "hard_brakings_per_km",
    "short_time_to_collision": "conflicts_per_km",
}
TRAFFIC_IN_PCT = ("travel_time", "stops", "throughput")  # The others are often 0 in a control.
TYPICAL_MPS, TYPICAL_MPS2 = 12.0, 0.5  # Where the price of kinetic energy is taken.

Usage = dict[str, list[float]]  # The ledger's columns for each car, by its name in SUMO.


def usage_of(accounts: Accounts, catalogue: CostCatalogue, nets_kinetic: bool) -> Usage:
    """A car that waits to enter stands in a queue beyond the map, and idles there.

    With `nets_kinetic`, a car is refunded the speed that it gained between the readings and charged for what
    it lost. Otherwise slowing down towards the end would pass for a saving.
    """
    totals, rates = accounts.totals.copy(), catalogue.rates.select(accounts.models)
    waiting_s = totals[:, Column.WAITING_S]
    totals[:, Column.PAPER] += waiting_s * catalogue.curves.select(accounts.models).per_s(0 * waiting_s)
    extra = waiting_s * rates.per_s(0.0, 0.0)  # SUMO gives no rate for a car that has not entered.
    if nets_kinetic:
        speeding_up = rates.per_s(TYPICAL_MPS, TYPICAL_MPS2) - rates.per_s(TYPICAL_MPS, 0.0)
        extra -= totals[:, Column.KINETIC] * speeding_up / (TYPICAL_MPS * TYPICAL_MPS2)
    totals[:, [Column.SUMO, Column.FITTED]] += extra[:, None]
    rows = totals.tolist()
    return {name: rows[row] for name, row in accounts.rows.items() if rows[row][Column.SECONDS] > 0}


@dataclass(frozen=True)
class Flow:
    """Of the whole fleet, while trips were still starting."""

    throughput_per_h: float = 0.0  # Trips that ended; km driven where cars make no trips.
    waiting_to_enter: float = 0.0  # The mean number of cars.


@dataclass(frozen=True)
class Side:
    """One side of a comparison. The models' costs are for one car and km, in g or Wh."""

    paper_model: float
    sumo_model: float
    fitted_model: float
    travel_time_s_per_km: float  # Waiting to enter included.
    stops_per_km: float
    hard_brakings_per_km: float
    conflicts_per_km: float
    throughput_per_h: float
    waiting_to_enter: float
    teleports: float
    mean_speed_kmh: float  # On the road.
    distance_km: float
    vehicles: float  # Different cars seen.

    @classmethod
    def mean_of(cls, sides: Sequence["Side"]) -> "Side":
        return cls(*np.mean([astuple(side) for side in sides], axis=0).tolist())


def paired(
    advised: Usage, control: Usage, flows: tuple[Flow, Flow] = (Flow(), Flow())
) -> tuple[Side, Side] | None:
    """Each car counts on both sides with the same distance: the shorter of the two that it drove.

    Plain totals would show a saving whenever frugal cars gained distance on thirsty ones, or other cars
    were on the road, even if no car used less. None if no car moved in both runs.
    """
    names, nothing = sorted(advised.keys() | control.keys()), [0.0] * len(Column)
    tables = [np.array([usage.get(name, nothing) for name in names]) for usage in (advised, control)]
    if not names or not (common_km := np.minimum(*(table[:, Column.KM] for table in tables))).any():
        return None

    def side(table: Floats, flow: Flow) -> Side:
        # A car that only stood or waited keeps what it used meanwhile.
        km = table[:, Column.KM]
        per_km = np.divide(common_km, km, out=np.ones(len(names)), where=km > 0) @ table / common_km.sum()
        totals = table.sum(axis=0).tolist()
        return Side(
            *per_km[COSTS].tolist(),
            *per_km[[Column.SECONDS, Column.STOPS, Column.HARD_BRAKINGS, Column.CONFLICTS]].tolist(),
            *astuple(flow),
            totals[Column.TELEPORTS],
            totals[Column.KM] / (totals[Column.SECONDS] - totals[Column.WAITING_S]) * S_PER_H,
            totals[Column.KM],
            int(np.count_nonzero(table[:, Column.SECONDS])),
        )  # type: ignore[call-arg]

    return side(tables[0], flows[0]), side(tables[1], flows[1])


def change_pct(advised: Side, control: Side, field: str) -> float | None:
    with_advice: float = getattr(advised, field)
    without: float = getattr(control, field)
    if with_advice == without:
        return 0.0
    # A control may have no stops, and an electric fleet can gain energy; a share of that means nothing.
    return 100 * (with_advice - without) / without if without > 1e-9 else None

"""The built-in advisors, and the two consensus algorithms.

The session stands in for each car whose cost model it knows.
"""

import numpy as np

from hil_server.advice import base_station
from hil_server.advice.advisors.traffic import BuiltIn, Traffic
from hil_server.advice.costs import CostCatalogue
from hil_server.advice.eco.advisor import Eco
from hil_server.advice.neighbours import hear_with_loss, hear_within
from hil_server.advice.stability import stable_fleet_mu
from hil_server.arrays import Floats, Mask
from hil_server.settings import Scenario
from obd_client.messages import Algorithm


def _starting_kmh(traffic: Traffic, members: Mask, from_own_speed: Mask | bool) -> Floats:
    """Each member's advice so far.

    A newcomer starts from the others' advice: at walking pace its steep cost curve would drag them all.
    """
    speeds_kmh = np.where(members, traffic.advice_kmh, np.nan)
    joining = members & np.isnan(speeds_kmh)
    if joining.any():
        staying = members & ~joining
        own_kmh = np.clip(traffic.speed_kmh, traffic.min_kmh, traffic.max_kmh)
        current_kmh = (speeds_kmh[staying] if staying.any() else own_kmh[joining]).mean()
        speeds_kmh[joining] = np.where(from_own_speed, own_kmh, current_kmh)[joining]
    return speeds_kmh


def _terms(algorithm: Algorithm, traffic: Traffic, members: Mask, speeds_kmh: Floats) -> Floats:
    """The rows that reach the base station."""
    known = np.flatnonzero(members & ~traffic.private)
    terms = traffic.curves.select(known).terms(algorithm, speeds_kmh[known])
    return np.vstack([terms, traffic.private_terms]) if traffic.private_terms else terms


class Newton(BuiltIn):
    """Every car gets the minimum of the fleet's summed second-order cost."""

    def advise(self, traffic: Traffic) -> Floats:
        """Takes a round's traffic. Returns km/h for each vehicle, NaN outside the advice zones."""
        members = traffic.zone >= 0
        speeds_kmh = _starting_kmh(traffic, members, False)
        common_kmh = base_station.newton_speed_kmh(_terms("newton", traffic, members, speeds_kmh))
        if common_kmh is not None:
            speeds_kmh[members] = np.clip(common_kmh, traffic.min_kmh, traffic.max_kmh)
        return speeds_kmh


class Algorithm1(BuiltIn):
    """The paper's: each car moves towards the cars that it hears, and down the fleet's summed slope."""

    def __init__(self, scenario: Scenario) -> None:
        self._settings, self._catalogue = scenario.advice, CostCatalogue(scenario)
        self._random = np.random.default_rng(scenario.seed)
        self._fleet_mus: dict[tuple[float, float], float] = {}

    def advise(self, traffic: Traffic) -> Floats:
        settings, members = self._settings, traffic.zone >= 0
        speeds_kmh = _starting_kmh(traffic, members, ~traffic.real)  # Virtual cars as in the paper.
        own_kmh, xy_m = speeds_kmh[members], np.column_stack([traffic.x_m[members], traffic.y_m[members]])
        if settings.link_loss:
            heard = hear_with_loss(xy_m, own_kmh, settings.radio_range_m, settings.link_loss, self._random)
        else:
            heard = hear_within(xy_m, own_kmh, settings.radio_range_m)
        self.neighbours = neighbours = np.zeros(len(traffic))
        neighbours[members] = heard.counts
        eta = 1 / (heard.counts + 1) if settings.eta == "equal" else settings.eta
        mu = settings.mu or self._fleet_mu(traffic.min_kmh, traffic.max_kmh) / len(own_kmh)
        pull_kmh = eta * (heard.sums - heard.counts * own_kmh)
        slope = base_station.total_slope(_terms("paper", traffic, members, speeds_kmh))
        speeds_kmh[members] = np.clip(own_kmh + pull_kmh - mu * slope, traffic.min_kmh, traffic.max_kmh)
        return speeds_kmh

    def _fleet_mu(self, min_kmh: float, max_kmh: float) -> float:
        if (min_kmh, max_kmh) not in self._fleet_mus:
            bounded = self._settings.model_copy(update={"min_kmh": min_kmh, "max_kmh": max_kmh})
            self._fleet_mus[min_kmh, max_kmh] = stable_fleet_mu(self._catalogue, bounded)
        return self._fleet_mus[min_kmh, max_kmh]


def built_in_advisor(scenario: Scenario) -> Newton | Algorithm1 | Eco:
    if scenario.advice.algorithm == "eco":
        return Eco(scenario.advice.time_budget_pct, scenario.display.proving_ground)
    return Algorithm1(scenario) if scenario.advice.algorithm == "paper" else Newton()

"""The eco advisor. It reads nothing but the `Traffic` that any advisor is given."""

import numpy as np

from hil_server.advice import base_station
from hil_server.advice.advisors.traffic import BuiltIn, RouteProfile, Traffic
from hil_server.advice.eco.in_streets import Approaches
from hil_server.advice.eco.on_route import RoutePlan
from hil_server.advice.eco.pace import Shadows
from hil_server.arrays import Floats
from obd_client.cost import REFERENCE_RATE
from obd_client.eco_terms import MOTIONS, Weights, fitted_weights, weights_of

AHEAD_M = np.arange(0.0, 605.0, 5.0)  # The part of the plan that a real driver's guidance is made from.
# A planner leans on a model's fuel cut-off, the least certain part of a fit. So the plan also counts this
# much of a car that has none, which costs next to nothing if the fit is right.
ROLLING_SHARE = 0.2


class Eco(BuiltIn):
    """Plans speed over distance: it coasts into bends, turns and queues, and speeds up only where it pays.

    `time_budget_pct` is the travel time allowed beyond unadvised driving. Only on a `proving_ground` do
    virtual signals and queues slow a real car. An object serves one run.
    """

    def __init__(self, time_budget_pct: float = 0.0, proving_ground: bool = False) -> None:
        self._time_budget_pct = time_budget_pct
        self._approaches = Approaches(time_budget_pct, proving_ground)
        self._on_route: tuple[Shadows, RoutePlan, RoutePlan] | None = None
        self._terms: dict[int, Weights] = {}

    def advise(self, traffic: Traffic) -> Floats:
        """Takes a round's traffic. Returns the km/h to have by the next round, NaN where none would help."""
        weights, real = self._fleet_weights(traffic), np.flatnonzero(traffic.real)
        if (route := traffic.route) is None:
            speeds_kmh, plans_kmh = self._approaches.in_streets(traffic, weights, AHEAD_M)
        else:
            speeds_kmh, plans_kmh = self._along(route, traffic, weights)
            if route.has_signals:
                ceilings_kmh, ahead_kmh = self._approaches.to_signals(traffic, weights, speeds_kmh, AHEAD_M)
                speeds_kmh, plans_kmh = np.fmin(speeds_kmh, ceilings_kmh), np.fmin(plans_kmh, ahead_kmh)
        self.plans_kmh = dict(zip(traffic.number[real].tolist(), plans_kmh, strict=True))
        return speeds_kmh

    def _along(self, route: RouteProfile, traffic: Traffic, weights: Weights) -> tuple[Floats, Floats]:
        """People get the same costs and time as the virtual cars, in a plan that a person can follow."""
        if self._on_route is None:
            virtual, people = (RoutePlan(route, self._time_budget_pct, each) for each in (False, True))
            self._on_route = Shadows(route), virtual, people
        shadows, virtual, people = self._on_route
        lap_s, real = shadows.lap_s(traffic), traffic.real
        speeds_kmh, plans_kmh = np.empty(len(traffic)), np.zeros((0, len(AHEAD_M)))
        for plan, rows in ((virtual, ~real), (people, real)):
            if rows.any():
                plan.renew(traffic, weights, lap_s, shadows.accel_mps2)
                speeds_kmh[rows] = plan.next_kmh(traffic)[rows]
        if real.any():
            plans_kmh = people.kmh_at(traffic.along_m[real, None] + AHEAD_M)
        return speeds_kmh, plans_kmh

    def _fleet_weights(self, traffic: Traffic) -> Weights:
        """Works out the terms for each car whose model the session knows, as a private car does on board."""
        known = np.flatnonzero(~traffic.private & (traffic.zone >= 0))
        models, firsts, counts = np.unique(traffic.model[known], return_index=True, return_counts=True)
        for model, row in zip(models.tolist(), known[firsts].tolist(), strict=True):
            if model not in self._terms:
                rates = traffic.rates.select(np.array([row]))
                self._terms[model] = fitted_weights(rates.per_s(*np.array(MOTIONS).T).tolist())
        terms = [count * np.array(self._terms[model]) for model, count in zip(models, counts, strict=True)]
        sent = traffic.private_terms or np.zeros(len(Weights._fields))
        total = base_station.eco_weights(np.vstack([*terms, sent])) or weights_of(REFERENCE_RATE)
        return total._replace(rolling=total.rolling + ROLLING_SHARE * sum(total.pushing))

"""Choosing gains, and refusing what would not converge, from the models that the scenario declares."""

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.advice.neighbours import hear_within
from hil_server.settings import AdviceSettings, Scenario
from obd_client.errors import InputError
from sumo_net.road import Road

# The mean advice obeys e(k+1) = (1 − μ·Σf'')·e(k). It diverges from μ·Σf'' = 2; at 0.25 it settles in
# about 30 rounds and stays stable when terms are up to five rounds late.
DIVERGING_GAIN = 2.0
CHOSEN_GAIN = 0.25
NEWTON_ROUNDS = 40
MIN_GAP_M = 2.5  # Between standing vehicles, as in SUMO.


def stable_fleet_mu(catalogue: CostCatalogue, advice: AdviceSettings) -> float:
    """μ times the number of cars, for any mix of the models in use.

    It is sized to the steepest curvature at or above the lowest optimum, so a step from above never
    overshoots. The paper's bound takes all speeds, and shrinks to nothing near standstill.
    """
    models = [catalogue.curves.select(number) for number in catalogue.in_use[:, None]]
    lowest_kmh = min(model.optimum_kmh(advice.min_kmh, advice.max_kmh) for model in models)
    speeds_kmh = np.linspace(lowest_kmh, advice.max_kmh, 50)
    return CHOSEN_GAIN / max(float(model.curvature(speeds_kmh).max()) for model in models)


def _most_neighbours(scenario: Scenario, road: Road) -> int:
    """How many cars fit within radio range of one, when all stand in a queue."""
    spacing_m = min(kind.length_m for kind in scenario.fleet.vehicle_types) + MIN_GAP_M
    places_m = road.route.points_at(np.arange(0, road.route.length_m, spacing_m))
    heard = hear_within(places_m, np.zeros(len(places_m)), scenario.advice.radio_range_m)
    lanes = max(len(edge.lane_indexes) for edge in road.edges)
    return min(scenario.fleet.vehicles, int(heard.counts.max() + 1) * lanes) - 1


def _check_newton(catalogue: CostCatalogue, advice: AdviceSettings) -> None:
    """Convexity is not enough: a curve that is sharp at its optimum and flat elsewhere makes Newton swing."""
    total = catalogue.whole_fleet().summed()
    speeds_kmh = np.linspace(advice.min_kmh, advice.max_kmh, 50, dtype=np.float64)
    for _ in range(NEWTON_ROUNDS):
        step_kmh = total.slope(speeds_kmh) / total.curvature(speeds_kmh)
        speeds_kmh = np.clip(speeds_kmh - step_kmh, advice.min_kmh, advice.max_kmh)
    if not np.ptp(speeds_kmh) < 0.01:
        raise InputError(
            f"advice.algorithm: with these cost curves, newton would swing between {speeds_kmh.min():.0f} "
            f'and {speeds_kmh.max():.0f} km/h. Use algorithm = "paper", or narrower bounds.'
        )


def check_gains(scenario: Scenario, catalogue: CostCatalogue, road: Road | None) -> None:
    advice = scenario.advice
    if advice.algorithm == "newton":
        _check_newton(catalogue, advice)
    if advice.algorithm != "paper":
        return
    if road is None:
        if advice.mu is not None or advice.eta != "equal":
            raise InputError(
                "advice: fixed gains can diverge in a fleet whose size changes, as this scenario's own "
                "traffic does. Leave out mu and eta."
            )
        return
    if advice.mu is not None:
        fleet = catalogue.whole_fleet()
        optimum_kmh = fleet.optimum_kmh(advice.min_kmh, advice.max_kmh)
        curvature = float(fleet.curvature(np.full(scenario.fleet.vehicles, optimum_kmh)).sum())
        if advice.mu * curvature >= DIVERGING_GAIN:
            working = stable_fleet_mu(catalogue, advice) / scenario.fleet.vehicles
            raise InputError(
                f"advice.mu: {advice.mu:g} diverges at this fleet's optimum of {optimum_kmh:.1f} km/h, where "
                f"it must stay below {DIVERGING_GAIN / curvature:.3g}. "
                f"Use mu = {working:.2g}, or leave it out."
            )
    if advice.eta != "equal" and advice.eta * (neighbours := _most_neighbours(scenario, road)) > 1:
        raise InputError(
            f"advice.eta: {advice.eta:g} can diverge, because a car may hear {neighbours} others and eta "
            f"times that must not exceed 1. Use eta = {0.9 / neighbours:.2g}, or leave it out."
        )

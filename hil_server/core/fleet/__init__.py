"""Who the fleet is: cars that the session inserts on a route, or a scenario's own traffic."""

from hil_server.advice.costs import CostCatalogue
from hil_server.core.fleet.inserted import InsertedFleet
from hil_server.core.fleet.interface import NAME_PREFIX, Fleet, FleetReading
from hil_server.core.fleet.own_traffic import OwnTraffic
from hil_server.scenario.loading import Setup
from hil_server.scenario.road_fit import RouteFit
from hil_server.simulator.connection import Simulator

__all__ = ["NAME_PREFIX", "Fleet", "FleetReading", "fleet_for"]


def fleet_for(setup: Setup, catalogue: CostCatalogue, simulator: Simulator) -> Fleet:
    if isinstance(fit := setup.fit, RouteFit):
        return InsertedFleet(setup.scenario, fit, catalogue, simulator)
    return OwnTraffic(setup, catalogue, simulator)

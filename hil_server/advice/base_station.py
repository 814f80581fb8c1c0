"""The base station. It is given numbers to add, and never sees a cost model."""

from hil_server.arrays import Floats
from obd_client.eco_terms import Weights


def total_slope(terms: Floats) -> float:
    """Algorithm 1's F, from a row [f'] for each car."""
    return float(terms[:, 0].sum())


def newton_speed_kmh(terms: Floats) -> float | None:
    """From a row [f'', f''·s − f'] for each car. None while no car has reported."""
    curvature, weighted_speed = terms.sum(axis=0)
    return float(weighted_speed / curvature) if curvature > 0 else None


def eco_weights(terms: Floats) -> Weights | None:
    """The fleet's cost, from a row of weights for each car. None while no car has reported."""
    total = Weights(*terms.sum(axis=0).tolist())
    return total if any(total.pushing) or total.recovered else None

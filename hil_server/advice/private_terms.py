"""The terms of a car that keeps its cost model: they come late, or never, or make no sense."""

from hil_server.settings import BuiltInAlgorithm
from obd_client.eco_terms import BASIS, Weights
from obd_client.messages import Terms, TermsRequest

USABLE_ROUNDS = 3  # Well inside the delay that Algorithm 1's chosen μ tolerates.
USABLE_DRIFT_KMH = 0.5  # Older terms still hold while the advice stays this near to their speed.
# A 60-tonne lorry at 5 km/h stays below both, in g/km and in Wh/km.
MAX_SLOPE = 1e4
MAX_CURVATURE = 1e4
MAX_WEIGHT = 100.0  # That lorry's are below 30.
UNUSED_KMH = 50.0  # A client that knows no eco answers as for Newton. At one speed, that tells little.


def terms_request(algorithm: BuiltInAlgorithm, round_number: int, speed_kmh: float) -> TermsRequest:
    """A released client refuses a message that names an algorithm it does not know."""
    if algorithm == "eco":
        return TermsRequest(round=round_number, algorithm="newton", speed_kmh=UNUSED_KMH, basis=BASIS)
    return TermsRequest(round=round_number, algorithm=algorithm, speed_kmh=speed_kmh)


def _plausible(terms: Terms, algorithm: BuiltInAlgorithm) -> bool:
    match algorithm, terms.values:
        case "paper", [slope]:
            return abs(slope) <= MAX_SLOPE
        case "newton", [curvature, weighted_speed]:
            slope = curvature * terms.speed_kmh - weighted_speed
            return 0 < curvature <= MAX_CURVATURE and abs(slope) <= MAX_SLOPE
        case "eco", weights if terms.basis == BASIS and len(weights) == len(Weights._fields):
            return 0 <= min(weights) <= max(weights) <= MAX_WEIGHT
    return False


class PrivateTerms:
    def __init__(self, algorithm: BuiltInAlgorithm) -> None:
        self._algorithm: BuiltInAlgorithm = algorithm
        self._newest: Terms | None = None
        self._values: list[float] = []

    def receive(self, terms: Terms, factor: float | None, current_round: int) -> str | None:
        """Keeps the terms, times `factor` for the fleet's unit, or returns why it cannot."""
        if self._algorithm == "eco" and terms.basis is None:
            return "its client is too old to weigh in on the eco plan. It is advised all the same"
        if factor is None:
            return f"they are in {terms.unit}, and the scenario sets no fleet.grid_g_per_kwh to convert them"
        if terms.round > current_round:
            return "they answer a round that has not been asked"
        if not _plausible(terms, self._algorithm):
            return "no car's cost curve gives such numbers"
        if self._newest is None or terms.round >= self._newest.round:
            self._newest, self._values = terms, [value * factor for value in terms.values]
        return None

    def usable(self, current_round: int, speed_kmh: float) -> list[float] | None:
        if self._newest is None:
            return None
        # Eco's terms hold at any speed.
        recent = self._algorithm == "eco" or current_round - self._newest.round <= USABLE_ROUNDS
        return self._values if recent or abs(speed_kmh - self._newest.speed_kmh) <= USABLE_DRIFT_KMH else None

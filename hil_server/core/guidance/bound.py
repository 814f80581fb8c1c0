"""One thing that holds the number down."""

import math
from typing import NamedTuple


class Sign(NamedTuple):
    """What is announced with a lower number. Distances are the course's."""

    kind: str
    from_m: float
    to_m: float
    kmh: float


class Bound(NamedTuple):
    reason: str  # The value of `held_by`.
    now_kmh: float  # No number may be higher.
    then_kmh: float  # What a higher number falls to: low enough not to have to fall again at once.
    lasting_kmh: float = math.inf  # The most that a number may rise to, if it is to stay a while.
    sign: Sign | None = None
    gentle: bool = False  # It is not about anything real, so it is no reason to brake hard.

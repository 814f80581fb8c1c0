"""What an advisor is given, and what it has to be. docs/advisors.md describes both for users."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil_server.advice.costs import CostCurves, CostRates
from hil_server.arrays import Floats, Indexes, Mask
from obd_client.cost import CostUnit
from obd_client.sample import KMH_PER_MPS

Value = TypeVar("Value")
Texts = NDArray[np.str_]
# Given an attribute's name, its value and those that are read with it. Nothing once the round is over.
Reader = Callable[[str], Mapping[str, Any]]


class RouteProfile(NamedTuple):
    """A fixed route. The arrays have a value for each of the evenly spaced places `along_m`."""

    closed: bool
    length_m: float
    lanes: int  # The fewest anywhere.
    has_signals: bool
    braking_mps2: float  # At which `allowed_kmh` comes down before a bend or a lower limit.
    along_m: Floats
    allowed_kmh: Floats
    grade: Floats


class _OnDemand(Generic[Value]):
    """An attribute of `Traffic` that is read from SUMO when it is first used."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, traffic: "Traffic", owner: type) -> Value:
        if traffic is None:
            return self
        traffic.fetch([self._name])
        value: Value = traffic.fetched[self._name]
        return value


@dataclass(frozen=True, eq=False)
class Traffic:
    """What an advisor is given in one round. Each array is read-only and has a row a vehicle.

    Where there is no such thing, a value is NaN or "". docs/advisors.md lists them all.
    """

    t_s: float
    min_kmh: float
    max_kmh: float  # The operator's bound, or the most that the road allows anywhere.
    unit: CostUnit
    number: Indexes  # Stays with a vehicle. Real cars count from -1 downwards.
    real: Mask
    private: Mask
    x_m: Floats
    y_m: Floats
    speed_kmh: Floats
    zone: Indexes  # -1 outside the zones, where advice is not used. Without zones, 0.
    advice_kmh: Floats  # Of the last round, within the bounds; NaN for none.
    curves: CostCurves  # NaN for a private car.
    private_terms: tuple[float, ...]  # The sum of what private cars sent. Empty for a user's advisor.
    interval_s: float = 1.0  # Until the next round. Virtual cars reach their advice by then.
    reader: Reader = field(default=lambda name: {}, repr=False)
    fetched: dict[str, Any] = field(default_factory=dict, repr=False)

    name = _OnDemand[Texts]()
    along_m = _OnDemand[Floats]()
    edge = _OnDemand[Texts]()
    limit_kmh = _OnDemand[Floats]()
    gap_m = _OnDemand[Floats]()  # Infinite with nobody ahead.
    leader_speed_kmh = _OnDemand[Floats]()
    signal_m = _OnDemand[Floats]()
    signal_state = _OnDemand[Texts]()  # "r", "y" or "g".
    green_in_s = _OnDemand[Floats]()  # 0 while it is green.
    green_until_s = _OnDemand[Floats]()  # From now to the end of that green.

    greens_from_s = _OnDemand[Floats]()  # A column for each coming green. If actuated: at the earliest.
    greens_until_s = _OnDemand[Floats]()  # If actuated: at the latest.
    queue = _OnDemand[Floats]()  # Vehicles between this one and its signal.
    standing = _OnDemand[Floats]()  # Those of them that stand.
    standing_m = _OnDemand[Floats]()  # To the rear of the nearest of those.
    free_speed_kmh = _OnDemand[Floats]()  # What its driver would like to do without advice.
    accel_mps2 = _OnDemand[Floats]()  # How hard that driver speeds up.
    ahead_m = _OnDemand[Floats]()  # A column for each stretch of its way: where it starts.
    allowed_kmh = _OnDemand[Floats]()
    grade = _OnDemand[Floats]()
    turn = _OnDemand[Texts]()
    route = _OnDemand[RouteProfile | None]()
    model = _OnDemand[Indexes]()  # Equal for vehicles with the same cost model; -1 for a private car.
    rates = _OnDemand[CostRates]()

    def __post_init__(self) -> None:
        _freeze([self.curves.coefficients, *vars(self).values(), *self.fetched.values()])

    def __reduce__(self) -> tuple[Any, ...]:
        """Through the constructor, so that the arrays are read-only in the advisor's process too."""
        values = {each.name: getattr(self, each.name) for each in fields(self)} | {"reader": _nothing}
        return type(self), tuple(values.values())

    def __len__(self) -> int:
        return len(self.number)

    def fetch(self, names: Iterable[str]) -> None:
        """Reads those attributes now. Raises `LookupError` if their round is over."""
        for name in names:
            if name not in self.fetched:
                self.fetched.update(read := self.reader(name))
                _freeze(read.values())
            if name not in self.fetched:
                raise LookupError(f"traffic.{name} was not read in its own round. Read it before the next")

    def cost(self, speed_kmh: ArrayLike) -> Floats:
        """Each vehicle's cost a kilometre in `unit`, at one steady speed or at a speed each."""
        return self.curves.cost(self._each(speed_kmh))

    def slope(self, speed_kmh: ArrayLike) -> Floats:
        """The first derivative of `cost` by the speed in km/h."""
        return self.curves.slope(self._each(speed_kmh))

    def curvature(self, speed_kmh: ArrayLike) -> Floats:
        """The second derivative of `cost`."""
        return self.curves.curvature(self._each(speed_kmh))

    def cost_per_s(self, speed_kmh: ArrayLike, accel_mps2: ArrayLike = 0.0, grade: ArrayLike = 0.0) -> Floats:
        """Each vehicle's grams or Wh a second, by its fitted model. Give one value, or one each."""
        speeds_mps = self._each(speed_kmh) / KMH_PER_MPS
        return self.rates.per_s(speeds_mps, self._each(accel_mps2), self._each(grade))

    def _each(self, value: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(value, dtype=np.float64), len(self))


# Read before a user's advisor is asked, which may therefore keep the traffic and look at these later. Our own
# stand-ins keep nothing, and say so with `read_first = ()`.
ALWAYS_READ = ("name", "along_m", "edge", "gap_m", "signal_m", "green_in_s")


def _nothing(name: str) -> Mapping[str, Any]:
    return {}


def _freeze(values: Iterable[object]) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        elif isinstance(value, RouteProfile):
            _freeze(value)


class Advisor(Protocol):
    """Any object with this method."""

    def advise(self, traffic: Traffic) -> ArrayLike:
        """A speed in km/h for each vehicle, or one for all. NaN gives a vehicle no advice."""


class BuiltIn:
    """What the built-in advisors can tell of their last round, beyond its speeds."""

    plans_kmh: Mapping[int, Floats] = MappingProxyType({})  # Over the way ahead, by a real car's number.
    neighbours: Floats | float = 0.0  # How many others each car heard.


class AdvisorFailure(Exception):
    """The advisor has no usable answer this round. The text says where and why."""

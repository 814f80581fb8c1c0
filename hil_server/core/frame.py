"""All that leaves a session: one frame a step, for displays and the recorder.

Frames cross to the server on every step, and a dataclass with slots takes several times as long to pickle.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hil_server.arrays import Floats, Indexes, Mask
from hil_server.core.car_frame import CarFrame


@dataclass(frozen=True)
class Event:
    t_s: float
    kind: str
    text: str
    car: str | None = None


@dataclass(frozen=True)
class FleetFigures:
    """The fleet at one advice round. Costs are in the session's unit, g or Wh.

    `cost` is by the paper's model, `sumo_cost` by SUMO's and `fitted_cost` by the fitted one. Totals run from
    the session's start. A rate is their change since the round before, and None if no car drove.
    """

    t_s: float = 0.0
    advice_on: bool = False
    vehicles: int = 0  # On the road.
    left_out: int = 0  # Of those, the cars whose cost model is private: no cost below includes them.
    mean_speed_kmh: float | None = None
    cost_per_km: float | None = None  # The paper's figure: Σ f(speed).
    cost_per_s: float | None = None
    sumo_cost_per_s: float | None = None
    consensus_kmh: float | None = None  # The mean; the next two give the spread.
    lowest_kmh: float | None = None
    highest_kmh: float | None = None
    optimum_kmh: float | None = None
    period: int | None = None  # While the advice alternates: which period, from 0.
    fitted_cost_per_s: float | None = None
    km_per_s: float | None = None
    waiting: int = 0  # Due to enter, with no room yet.
    sampled: bool = False  # The fleet is so large that rates and totals are scaled up from a sample of it.
    driven_s: float = 0.0  # Summed over the cars.
    distance_km: float = 0.0
    cost: float = 0.0
    sumo_cost: float = 0.0
    fitted_cost: float | None = None  # None in recordings of formats 1 and 2.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The virtual vehicles on the road, a row each. Recordings of format 1 have only the first four."""

    numbers: Indexes
    xy_m: Floats
    speed_kmh: Floats
    consensus_kmh: Floats  # NaN without advice.
    possible_kmh: Floats | None = None  # The most that the road allows each vehicle where it is.
    # Only a scenario's own traffic has the rest.
    heading_deg: Floats | None = None
    length_m: Floats | None = None
    in_fleet: Mask | None = None  # False for buses, bicycles and others that are in no figure.
    signals: Mapping[str, str] = field(default_factory=dict)  # SUMO's state string for each traffic light.


@dataclass(frozen=True)
class Vehicle:
    """Who is behind a number of the snapshots, in a scenario's own traffic."""

    number: int
    name: str
    type_id: str
    model: str | None  # None outside the fleet.
    equipped: bool


@dataclass(frozen=True, eq=False)
class Advised:
    """What the user's advisor answered in one round, which is all that a replay needs of it."""

    numbers: Indexes  # As in snapshots. Real cars count from -1 downwards.
    speeds_kmh: Floats
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """The fleet's cars on the road at the newest round. Inserted ones are in the snapshot's order."""

    names: list[str]
    speed_kmh: Floats
    along_m: Floats  # NaN without a route.
    neighbours: Floats


@dataclass(frozen=True)
class Frame:
    """One step of a session, as `Session.step` returns it.

    Attributes:
        step, t_s: Its number from 0, and its time.
        advice_on: Whether the advice is switched on.
        figures: The fleet at the newest advice round, with the fields of `Run.figures`.
        cars, events: The real cars, and what happened in this step, with the fields of those tables.
        last: True from the scenario's `duration_s` on, or after the control "stop".
    """

    step: int
    t_s: float
    advice_on: bool
    figures: FleetFigures  # Of the newest round.
    cars: tuple[CarFrame, ...]
    events: tuple[Event, ...] = ()
    round: int | None = None  # Set on the steps that renew the advice, as is `snapshot`.
    snapshot: Snapshot | None = None
    last: bool = False
    entered: tuple[Vehicle, ...] = ()
    advised: Advised | None = None

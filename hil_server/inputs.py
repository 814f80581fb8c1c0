"""All that can enter a session. The same inputs at the same steps give the same frames."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from hil_server.scenario import BoundKmh, CarSettings, Name, Share
from obd_client.messages import Terms
from obd_client.sample import Clock, Sample
from obd_client.settings import Settings

Source = Literal["client", "phone", "torque", "osmand", "log"]


@dataclass(frozen=True, slots=True)
class Arrival:
    """A sample with its times on the receiver's clock, which for a session is its own `t_s`."""

    car: str
    source: Source
    sample: Sample
    measured_s: Clock
    arrived_s: Clock
    round_trip_s: Clock | None = None


class Start(Settings):
    """Start without waiting for a real car."""

    type: Literal["start"] = "start"


class Stop(Settings):
    type: Literal["stop"] = "stop"


class SwitchAdvice(Settings):
    """Overrides the scenario's `advice.start_s`."""

    type: Literal["advice"] = "advice"
    on: bool


class SetBounds(Settings):
    type: Literal["bounds"] = "bounds"
    min_kmh: BoundKmh
    max_kmh: BoundKmh


class SetCompliance(Settings):
    """The share of virtual drivers who follow the advice."""

    type: Literal["compliance"] = "compliance"
    share: Share


class Marker(Settings):
    type: Literal["marker"] = "marker"
    note: str = Field(default="", max_length=500)


class AddCar(Settings):
    type: Literal["add_car"] = "add_car"
    car: CarSettings


class RemoveCar(Settings):
    type: Literal["remove_car"] = "remove_car"
    id: Name


class SetPrivacy(Settings):
    """Whether a car keeps its cost model to itself."""

    type: Literal["privacy"] = "privacy"
    id: Name
    private: bool


class CarTerms(Settings):
    type: Literal["terms"] = "terms"
    id: Name
    terms: Terms


Control = Start | Stop | SwitchAdvice | SetBounds | SetCompliance | Marker
Action = Control | AddCar | RemoveCar | SetPrivacy | CarTerms
Input = Arrival | Action
ACTION: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="type")])

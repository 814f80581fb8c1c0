"""All that can enter a session. The same inputs at the same steps give the same frames."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter

from hil_server.settings import BoundKmh, CarSettings, Name, Share
from hil_server.tracking.arrival import Arrival as Arrival
from hil_server.tracking.arrival import Doubt as Doubt
from hil_server.tracking.arrival import Source as Source
from obd_client.files.settings import Settings
from obd_client.messages import Terms


def _require_type(schema: dict[str, Any]) -> None:
    schema["required"] = ["type", *schema.get("required", [])]


class _Action(Settings):
    """`type` has a default for Python's sake, but tells the actions apart in JSON."""

    model_config = ConfigDict(json_schema_extra=_require_type)


class Start(_Action):
    """Start without waiting for a real car."""

    type: Literal["start"] = "start"


class Stop(_Action):
    type: Literal["stop"] = "stop"


class SwitchAdvice(_Action):
    """Overrides the scenario's `advice.start_s`."""

    type: Literal["advice"] = "advice"
    on: bool


class SetBounds(_Action):
    type: Literal["bounds"] = "bounds"
    min_kmh: BoundKmh
    max_kmh: BoundKmh


class SetCompliance(_Action):
    """The share of virtual drivers who follow the advice."""

    type: Literal["compliance"] = "compliance"
    share: Share


class RedFlag(_Action):
    """Tells every driver to slow down and stop safely, until it is lifted."""

    type: Literal["red_flag"] = "red_flag"
    on: bool


class ClearHazard(_Action):
    """The operator vouches that a real car which stood, fell silent or turned round is out of the way."""

    type: Literal["clear_hazard"] = "clear_hazard"
    id: Name


class Marker(_Action):
    type: Literal["marker"] = "marker"
    note: str = Field(default="", max_length=500)


class SetDriver(_Action):
    """Who drives a car in this run. An empty name removes it."""

    type: Literal["driver"] = "driver"
    id: Name
    name: Name | Literal[""]


class AddCar(_Action):
    type: Literal["add_car"] = "add_car"
    car: CarSettings


class RemoveCar(_Action):
    type: Literal["remove_car"] = "remove_car"
    id: Name


class SetPrivacy(_Action):
    """Whether a car keeps its cost model to itself."""

    type: Literal["privacy"] = "privacy"
    id: Name
    private: bool


class CarTerms(_Action):
    type: Literal["terms"] = "terms"
    id: Name
    terms: Terms


class Pause(_Action):
    """The server stood still, as in a laptop's sleep, while the real cars drove on."""

    type: Literal["pause"] = "pause"
    lost_s: float = Field(ge=0)


Control = Start | Stop | SwitchAdvice | SetBounds | SetCompliance | Marker | SetDriver | RedFlag | ClearHazard
Action = Control | AddCar | RemoveCar | SetPrivacy | CarTerms | Pause
Input = Arrival | Action
ACTION: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="type")])
CONTROL: TypeAdapter[Control] = TypeAdapter(Annotated[Control, Field(discriminator="type")])

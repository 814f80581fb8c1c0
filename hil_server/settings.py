"""What a session is: every setting, with the paper's hardware-in-the-loop run as the default."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    JsonValue,
    PlainValidator,
    field_validator,
    model_validator,
)

from obd_client.cost import BUILT_IN_MODELS, ModelSettings
from obd_client.files.settings import Settings, suggest

SCENARIO_VERSION = 1
MAX_VEHICLES = 100_000
MAX_REAL_CARS = 64
MAX_LOSSY_VEHICLES = 2_000  # Each link is drawn on its own, which costs N².
SLOWEST_KMH = 5.0  # Cost per km grows without bound towards standstill, so the models stop here.
FASTEST_KMH = 250.0


def _printable(text: str) -> str:
    if not text.isprintable() or not text.strip():
        raise ValueError("use visible characters only")
    return text


def _number_or(word: str, low: float, high: float) -> PlainValidator:
    """One message for a wrong value, where a union would give one for each branch."""

    def check(value: object) -> object:
        if value == word:
            return value
        if isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high:
            return float(value)
        raise ValueError(f'should be "{word}" or a number from {low:g} to {high:g}, not {value!r}')

    return PlainValidator(check)


def _kind_is_optional(value: Any) -> Any:
    return {"kind": "average_speed", **value} if isinstance(value, dict) else value


Name = Annotated[str, Field(min_length=1, max_length=40), AfterValidator(_printable)]
BuiltInAlgorithm = Literal["newton", "paper", "eco"]
BoundKmh = Annotated[float, Field(ge=SLOWEST_KMH, le=FASTEST_KMH)]
Share = Annotated[float, Field(ge=0, le=1)]
CostModelSettings = Annotated[ModelSettings, Field(discriminator="kind"), BeforeValidator(_kind_is_optional)]


class RoadFiles(Settings):
    """Paths count from the scenario file."""

    network: str
    edges: list[str] = Field(default=[])  # Without any, a real car may take any street.
    closed: bool | None = None
    background: str | None = None
    traffic: str | None = None


class VehicleType(Settings):
    accel_mps2: float = Field(ge=0.1, le=15)
    decel_mps2: float = Field(ge=0.5, le=15)
    length_m: float = Field(ge=1, le=30)


PAPER_VEHICLE_TYPES = [
    VehicleType(accel_mps2=2.15, decel_mps2=5.5, length_m=4.54),
    VehicleType(accel_mps2=1.22, decel_mps2=5.0, length_m=4.51),
    VehicleType(accel_mps2=1.75, decel_mps2=6.1, length_m=4.45),
    VehicleType(accel_mps2=2.45, decel_mps2=6.1, length_m=4.48),
]


class FleetSettings(Settings):
    vehicles: int = Field(default=30, ge=1, le=MAX_VEHICLES)  # The scenario's real cars included.
    models: dict[Name, Annotated[float, Field(gt=0, le=1e9)]] = Field(
        default={"R014": 1.0, "R040": 1.0}, min_length=1, max_length=1000
    )
    vehicle_types: list[VehicleType] = Field(default=PAPER_VEHICLE_TYPES, min_length=1, max_length=20)
    max_speed_kmh: BoundKmh = 100
    free_speed_kmh: tuple[BoundKmh, BoundKmh] = (45, 60)
    compliance: Share = 1
    start_gap_m: float = Field(default=45, ge=8, le=100_000)
    inflow_interval_s: float | None = Field(default=None, gt=0, le=3600)
    grid_g_per_kwh: float | None = Field(default=None, gt=0, le=5000)
    action_step_s: float | None = Field(default=None, gt=0, le=1)  # At most the drivers' reaction time.
    # For a scenario's own traffic. Types are SUMO's ids, or patterns with * and ?.
    types: list[str] | None = Field(default=None, max_length=1000)  # Unset: all passenger cars.
    equipped: Share = 1
    demand: float = Field(default=1, gt=0, le=100)
    type_models: dict[str, Name] = Field(default={}, max_length=1000)

    @field_validator("free_speed_kmh")
    @classmethod
    def _lowest_first(cls, speeds: tuple[float, float]) -> tuple[float, float]:
        return min(speeds), max(speeds)


class CarSettings(Settings):
    id: Name
    model: Name | None = None  # Unset: the first of `fleet.models`.
    driver: Name | None = None
    osmand_speed_unit: Literal["knots", "mps", "kmh", "mph"] = "knots"


class Zone(Settings):
    """Edges, or distances along the route. On a circuit, `to_m` below `from_m` spans the start line."""

    from_m: float = Field(default=0, ge=0)
    to_m: float = Field(default=0, ge=0)
    edges: list[str] = Field(default=[], max_length=100_000)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.from_m or self.to_m) if self.edges else not {"from_m", "to_m"} <= self.model_fields_set:
            raise ValueError("give either from_m and to_m, or edges.")
        return self


class AdviceSettings(Settings):
    algorithm: BuiltInAlgorithm = "newton"
    interval_s: float = Field(default=1, gt=0, le=60)
    start_s: Annotated[float | Literal["manual"], _number_or("manual", 0, 1e7)] = 300.0
    min_kmh: BoundKmh = 20
    max_kmh: BoundKmh = 100
    time_budget_pct: float = Field(default=0, ge=-50, le=100)
    mu: float | None = Field(default=None, gt=0)
    eta: Annotated[float | Literal["equal"], _number_or("equal", 1e-12, 1e6)] = "equal"
    radio_range_m: float = Field(default=500, gt=0, le=1e9)
    link_loss: float = Field(default=0, ge=0, lt=1)
    zones: list[Zone] = Field(default=[], max_length=100)
    alternate_laps: int | None = Field(default=None, ge=1, le=1000)
    alternate_minutes: float | None = Field(default=None, ge=0.1, le=1440)
    options: dict[str, JsonValue] = Field(default={})  # Keyword arguments for the user's advisor.
    time_limit_s: float = Field(default=0.5, ge=0.01, le=3600)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.min_kmh > self.max_kmh:
            raise ValueError(f"min_kmh {self.min_kmh:g} is above max_kmh {self.max_kmh:g}. Swap them.")
        if self.alternate_laps and self.alternate_minutes:
            raise ValueError("alternate_laps and alternate_minutes are both set. Remove one.")
        return self


class DisplaySettings(Settings):
    step_kmh: float = Field(default=1, ge=1, le=10)
    lateral_accel_mps2: float = Field(default=3, ge=0.5, le=10)
    braking_mps2: float = Field(default=1.5, ge=0.2, le=8)
    proving_ground: bool = False


class TrackingSettings(Settings):
    off_route_m: float = Field(default=30, ge=5, le=500)
    worst_accuracy_m: float = Field(default=50, ge=1, le=1000)
    lost_after_s: float = Field(default=15, ge=1, le=600)
    wait_for_fix_s: float = Field(default=5, ge=0, le=1e7)


class Scenario(Settings):
    version: int = SCENARIO_VERSION
    name: str = Field(default="Paper HIL run", max_length=200)
    seed: int = Field(default=1, ge=0, lt=2**31)
    duration_s: Annotated[float | Literal["open"], _number_or("open", 0.1, 1e7)] = 600.0
    step_s: float = Field(default=0.1, ge=0.01, le=1)
    wait_for_car: bool = True
    real_car_position: int = Field(default=7, ge=1)
    road: RoadFiles | None = None
    fleet: FleetSettings = FleetSettings()
    cars: list[CarSettings] = Field(default=[CarSettings(id="car1")], max_length=MAX_REAL_CARS)
    advice: AdviceSettings = AdviceSettings()
    display: DisplaySettings = DisplaySettings()
    tracking: TrackingSettings = TrackingSettings()
    cost_models: dict[Name, CostModelSettings] = Field(default={}, max_length=1000)

    @property
    def models(self) -> dict[str, ModelSettings]:
        return BUILT_IN_MODELS | self.cost_models

    @property
    def steps_per_round(self) -> int:
        return round(self.advice.interval_s / self.step_s)

    @property
    def last_step(self) -> int | None:
        return None if self.duration_s == "open" else self.step_at(self.duration_s)

    def step_at(self, t_s: float) -> int:
        """The first step that is not earlier than `t_s`."""
        return math.ceil(t_s / self.step_s - 1e-6)

    def model_of(self, car: CarSettings) -> str:
        return car.model or next(iter(self.fleet.models))

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("version", SCENARIO_VERSION)) != str(SCENARIO_VERSION):
            raise ValueError(
                f"version {data['version']!r} is unknown; this release reads version {SCENARIO_VERSION}. "
                "Upgrade sumo-hil."
            )
        return data

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not math.isclose(self.step_s * 1000, round(self.step_s * 1000)):
            raise ValueError(f"step_s: SUMO counts whole milliseconds. Use {self.step_s:.3f}.")
        if not math.isclose(self.steps_per_round * self.step_s, self.advice.interval_s):
            multiple_s = max(1, self.steps_per_round) * self.step_s
            raise ValueError(f"advice.interval_s: must be a multiple of step_s, such as {multiple_s:g}.")
        action_steps = (self.fleet.action_step_s or self.step_s) / self.step_s
        if not math.isclose(action_steps, max(round(action_steps), 1)):
            multiple_s = max(math.floor(action_steps), 1) * self.step_s
            raise ValueError(f"fleet.action_step_s: must be a multiple of step_s, such as {multiple_s:g}.")
        ids = [car.id for car in self.cars]
        if repeated := [car_id for car_id in ids if ids.count(car_id) > 1]:
            raise ValueError(f"cars: two cars have the id {repeated[0]!r}. Rename one.")
        if len(ids) > self.fleet.vehicles:
            raise ValueError(f"fleet.vehicles: counts the real cars too. Raise it to at least {len(ids)}.")
        if self.advice.link_loss and self.fleet.vehicles > MAX_LOSSY_VEHICLES:
            raise ValueError(f"advice.link_loss: works with up to {MAX_LOSSY_VEHICLES} vehicles. Remove it.")
        named = {"fleet.models": list(self.fleet.models), "cars.model": list(map(self.model_of, self.cars))}
        named["fleet.type_models"] = list(self.fleet.type_models.values())
        for key, names in named.items():
            if unknown := [name for name in names if name not in self.models]:
                hint = suggest(unknown[0], list(self.models))
                raise ValueError(f"{key}: there is no cost model {unknown[0]!r}. {hint}")
        return self

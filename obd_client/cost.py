"""What one car emits or consumes: per kilometre at a steady speed, and per second in any motion.

The paper's combustion model and its electric one share a form, f(s) = (c0 + c1·s + … + c6·s⁶) / s
with s in km/h, so both become the same seven coefficients. That curve knows nothing of acceleration,
so each model also has a `RateModel`, which is the form that `hil calibrate` fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from obd_client.consumption import S_PER_H
from obd_client.files.settings import Settings
from obd_client.sample import KMH_PER_MPS

CostUnit = Literal["g/km", "Wh/km"]
POWERS = range(-1, 6)  # Of s, for each coefficient.

GRAVITY_MPS2 = 9.81
AIR_DENSITY_KG_M3 = 1.2
PERSON_KG = 80.0
WH_PER_KM_PER_NEWTON = 1000 / 3600
CONVEXITY_GRID_KMH = 0.05


@dataclass(frozen=True)
class RateModel:
    """Grams of CO2, or Wh, a second. With speed v, acceleration a and grade as rise over run:

    wheels = v·(steady(v) + speeding_up·(a + g·grade) + hard_acceleration·max(a, 0)²)
    rate = idle + max(wheels, recovery·wheels − cut_off)
    """

    idle: float
    steady: tuple[float, ...]  # The cost of a metre: coefficients of v⁰, v¹, … with v in m/s.
    speeding_up: float  # For each J/kg of kinetic or potential energy.
    hard_acceleration: float  # What low gears or high currents waste beyond that.
    recovery: float  # The share of that energy's cost that braking gives back to a battery.
    cut_off: float  # How much of `idle` stops while the wheels drive the engine.

    @classmethod
    def around(
        cls,
        coefficients: Sequence[float],
        speeding_up: float,
        hard_acceleration: float,
        recovery: float | None = None,
    ) -> "RateModel":
        """The rate that follows a curve at steady speeds. An engine has no `recovery`, but cuts its fuel."""
        idle, *steady = (c * KMH_PER_MPS**power / S_PER_H for power, c in enumerate(coefficients))
        cut_off = idle if recovery is None else 0.0
        return cls(idle, tuple(steady), speeding_up, hard_acceleration, recovery or 0.0, cut_off)

    def per_s(self, speed_mps: float, accel_mps2: float, grade: float = 0.0) -> float:
        per_m = sum(c * speed_mps**power for power, c in enumerate(self.steady) if c)
        per_m += self.speeding_up * (accel_mps2 + GRAVITY_MPS2 * grade)
        wheels = speed_mps * (per_m + self.hard_acceleration * max(accel_mps2, 0.0) ** 2)
        return self.idle + max(wheels, self.recovery * wheels - self.cut_off)


# What `hil calibrate` fits to one petrol car: Argonne's dynamometer tests 61811012 to 61811014.
REFERENCE_RATE = RateModel.around((1970.58, 22.6802, 0, 0.00647632, 0, 0, 0), 0.307767, 0.0673571)


@dataclass(frozen=True)
class CostModel:
    coefficients: tuple[float, ...]
    unit: CostUnit
    rate: RateModel = REFERENCE_RATE

    def cost(self, speed_kmh: float) -> float:
        return sum(c * speed_kmh**p for c, p in zip(self.coefficients, POWERS, strict=True))

    def per_s(self, speed_kmh: float) -> float:
        """The curve times the speed. It is c0 at a standstill, so waiting has its cost."""
        return sum(c * speed_kmh**power for power, c in enumerate(self.coefficients)) / S_PER_H

    def slope(self, speed_kmh: float) -> float:
        return sum(c * p * speed_kmh ** (p - 1) for c, p in zip(self.coefficients, POWERS, strict=True))

    def curvature(self, speed_kmh: float) -> float:
        return sum(
            c * p * (p - 1) * speed_kmh ** (p - 2) for c, p in zip(self.coefficients, POWERS, strict=True)
        )

    def terms(self, algorithm: Literal["newton", "paper"], speed_kmh: float) -> list[float]:
        """All that the base station gets: [f'] for `paper`, [f'', f''·s − f'] for `newton`."""
        slope = self.slope(speed_kmh)
        if algorithm == "paper":
            return [slope]
        curvature = self.curvature(speed_kmh)
        return [curvature, curvature * speed_kmh - slope]

    def concave_span(self, min_kmh: float, max_kmh: float) -> tuple[float, float] | None:
        """The lowest and highest speed within the bounds at which the curve is not strictly convex."""
        steps = max(1, round((max_kmh - min_kmh) / CONVEXITY_GRID_KMH))
        speeds = (min_kmh + (max_kmh - min_kmh) * step / steps for step in range(steps + 1))
        concave = [speed for speed in speeds if not self.curvature(speed) > 0]
        return (concave[0], concave[-1]) if concave else None


class _ModelFile(Settings):
    version: Literal[1, 2] = Field(default=2, exclude=True)  # A model can stand in a file of its own.

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(version := data.get("version"), int) and version > 2:
            raise ValueError(f"version {version} is unknown; this release reads 1 and 2. Upgrade sumo-hil.")
        return data


class AverageSpeedModel(_ModelFile):
    """CO2 in g/km = k·(a + b·s + c·s² + d·s³ + e·s⁴ + f·s⁵ + g·s⁶) / s.

    Without `speeding_up` the curve says nothing of acceleration, and the rate is the reference car's.
    """

    kind: Literal["average_speed"] = "average_speed"
    a: float = Field(ge=-1e9, le=1e9)
    b: float = Field(default=0, ge=-1e9, le=1e9)
    c: float = Field(default=0, ge=-1e9, le=1e9)
    d: float = Field(default=0, ge=-1e9, le=1e9)
    e: float = Field(default=0, ge=-1e9, le=1e9)
    f: float = Field(default=0, ge=-1e9, le=1e9)
    g: float = Field(default=0, ge=-1e9, le=1e9)
    k: float = Field(default=1, gt=0, le=1e9)
    speeding_up: float | None = Field(default=None, ge=0, le=1e3)  # Grams for each J/kg.
    hard_acceleration: float = Field(default=0, ge=0, le=1e3)  # More grams for each J/kg, at 1 m/s².

    @model_validator(mode="after")
    def _has_both_terms(self) -> Self:
        if self.hard_acceleration and self.speeding_up is None:
            raise ValueError("hard_acceleration needs speeding_up beside it. Give both, or neither.")
        return self

    def cost_model(self) -> CostModel:
        curve = tuple(self.k * value for value in (self.a, self.b, self.c, self.d, self.e, self.f, self.g))
        if self.speeding_up is None:
            return CostModel(curve, "g/km")
        rate = RateModel.around(curve, self.k * self.speeding_up, self.k * self.hard_acceleration)
        return CostModel(curve, "g/km", rate)


class ElectricModel(_ModelFile):
    """Battery energy from physics. The defaults are assumptions for a small two-seater."""

    kind: Literal["electric"] = "electric"
    mass_kg: float = Field(default=1235, gt=0, le=60_000)  # Empty.
    passengers: int = Field(default=1, ge=0, le=200)  # The driver included.
    ancillary_kw: float = Field(default=0.56, gt=0, le=100)
    rolling_resistance: float = Field(default=0.011, ge=0, le=1)
    drag_area_m2: float = Field(default=0.72, gt=0, le=20)  # Drag coefficient × frontal area.
    drivetrain_efficiency: float = Field(default=0.85, ge=0.01, le=1)
    drivetrain_idle_kw: float = Field(default=0.35, ge=0, le=100)  # Lost whatever the load.
    recovery: float = Field(default=0.6, ge=0, le=1)  # Of the energy that speeding up took, by braking.
    hard_acceleration: float = Field(default=0, ge=0, le=1e3)  # More Wh for each J/kg, at 1 m/s².

    @property
    def loaded_mass_kg(self) -> float:
        return self.mass_kg + PERSON_KG * self.passengers

    def cost_model(self) -> CostModel:
        wh_per_km_per_newton = WH_PER_KM_PER_NEWTON / self.drivetrain_efficiency
        rolling_n = self.rolling_resistance * self.loaded_mass_kg * GRAVITY_MPS2
        drag_n_per_kmh2 = AIR_DENSITY_KG_M3 * self.drag_area_m2 / 2 / KMH_PER_MPS**2
        constant_w = 1000 * (self.ancillary_kw + self.drivetrain_idle_kw)
        alphas = (constant_w, rolling_n * wh_per_km_per_newton, 0.0, drag_n_per_kmh2 * wh_per_km_per_newton)
        curve = (*alphas, 0.0, 0.0, 0.0)
        wh_per_j_per_kg = self.loaded_mass_kg / self.drivetrain_efficiency / S_PER_H
        rate = RateModel.around(curve, wh_per_j_per_kg, self.hard_acceleration, self.recovery)
        return CostModel(curve, "Wh/km", rate)


ModelSettings = AverageSpeedModel | ElectricModel

# The four petrol classes are Table I of Liu et al.
BUILT_IN_MODELS: dict[str, ModelSettings] = {
    "R007": AverageSpeedModel(a=2260.6, b=31.583, c=0.29263, d=0.0030199),
    "R014": AverageSpeedModel(a=2532.4, b=68.842, c=-0.43167, d=0.0066776),
    "R021": AverageSpeedModel(a=3747.3, b=105.71, c=-0.8527, d=0.010318),
    "R040": AverageSpeedModel(a=1298.8, b=202.03, c=-1.5597, d=0.012264),
    "EV": ElectricModel(),
}

"""The cost curves and rates of many cars at once, in one unit."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hil_server.arrays import Floats, Indexes
from hil_server.settings import SLOWEST_KMH, Scenario
from obd_client.consumption import S_PER_H
from obd_client.cost import GRAVITY_MPS2, POWERS, CostModel, CostUnit, RateModel
from obd_client.errors import InputError
from obd_client.messages import Algorithm

EXPONENTS = np.array(POWERS, dtype=np.float64)


def _evaluate(coefficients: Floats, speed_kmh: Floats, lowest_power: int) -> Floats:
    total = np.zeros_like(speed_kmh)
    for coefficient in coefficients[::-1]:
        total = total * speed_kmh + coefficient
    for _ in range(-lowest_power):
        total = total / speed_kmh
    return total


class CostCurves:
    """A column of coefficients for each car: the array form of `CostModel`."""

    def __init__(self, coefficients: Floats) -> None:
        self.coefficients = coefficients

    def select(self, columns: Indexes) -> "CostCurves":
        return CostCurves(self.coefficients.take(columns, axis=1))

    def summed(self) -> "CostCurves":
        """One curve for all the cars at a common speed."""
        return CostCurves(self.coefficients.sum(axis=1, keepdims=True))

    def cost(self, speed_kmh: Floats) -> Floats:
        return _evaluate(self.coefficients, np.maximum(speed_kmh, SLOWEST_KMH), -1)

    def per_s(self, speed_kmh: Floats) -> Floats:
        """The curve times the speed. It is c0 at a standstill, so waiting has its cost."""
        return _evaluate(self.coefficients, speed_kmh, 0) / S_PER_H

    def slope(self, speed_kmh: Floats) -> Floats:
        return _evaluate(self.coefficients * EXPONENTS[:, None], speed_kmh, -2)

    def curvature(self, speed_kmh: Floats) -> Floats:
        return _evaluate(self.coefficients * (EXPONENTS * (EXPONENTS - 1))[:, None], speed_kmh, -3)

    def terms(self, algorithm: Algorithm, speed_kmh: Floats) -> Floats:
        """A row for each car, as `CostModel.terms` gives it."""
        slope = self.slope(speed_kmh)
        if algorithm == "paper":
            return slope[:, None]
        curvature = self.curvature(speed_kmh)
        return np.column_stack([curvature, curvature * speed_kmh - slope])

    def optimum_kmh(self, min_kmh: float, max_kmh: float) -> float:
        """The common speed of least total cost, by root finding: a yardstick, never the advice."""
        # The unit does not move the optimum.
        total = CostModel(tuple(self.coefficients.sum(axis=1).tolist()), "g/km")
        if total.slope(min_kmh) >= 0:
            return min_kmh
        if total.slope(max_kmh) <= 0:
            return max_kmh
        return _flat_at_kmh(total, min_kmh, max_kmh)


@lru_cache(maxsize=256)  # A fleet's mix changes only as cars come and go.
def _flat_at_kmh(model: CostModel, low_kmh: float, high_kmh: float) -> float:
    """By bisection, as importing SciPy's root finders would slow the start of every process."""
    while high_kmh - low_kmh > 1e-9:
        middle_kmh = (low_kmh + high_kmh) / 2
        low_kmh, high_kmh = (middle_kmh, high_kmh) if model.slope(middle_kmh) < 0 else (low_kmh, middle_kmh)
    return low_kmh


class CostRates:
    """A column of terms for each car: the array form of `RateModel`."""

    def __init__(self, terms: Floats) -> None:
        self.terms = terms
        self._recovery, self._idle, self._cut_off, self._speeding_up, self._hard, *self._steady = terms

    @classmethod
    def of(cls, rates: Sequence[RateModel], factors: Floats | float = 1.0) -> "CostRates":
        """`factors` turn each rate into a common unit."""
        terms = np.array(
            [(r.recovery, r.idle, r.cut_off, r.speeding_up, r.hard_acceleration, *r.steady) for r in rates]
        ).T
        while len(terms) > 6 and not terms[-1].any():  # Powers that no car has would only cost time.
            terms = terms[:-1]
        terms[1:] *= factors
        return cls(terms)

    def select(self, columns: Indexes) -> "CostRates":
        """`columns` may have any shape: `models[:, None]` puts each car against a row of speeds."""
        return CostRates(self.terms.take(columns, axis=1))

    def per_s(
        self, speed_mps: Floats | float, accel_mps2: Floats | float, grade: Floats | float = 0.0
    ) -> Floats:
        """The arguments broadcast against the cars. Negative while a battery is charged by braking."""
        per_m = self._steady[-1]
        for coefficient in self._steady[-2::-1]:
            per_m = per_m * speed_mps + coefficient
        per_m = per_m + self._speeding_up * (accel_mps2 + GRAVITY_MPS2 * grade)
        wheels = speed_mps * (per_m + self._hard * np.maximum(accel_mps2, 0.0) ** 2)
        return np.asarray(self._idle + np.maximum(wheels, self._recovery * wheels - self._cut_off))


class CostCatalogue:
    """A scenario's cost models by number, converted to the fleet's unit."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.names = list(scenario.models)
        self.models = [settings.cost_model() for settings in scenario.models.values()]
        names_in_use = {
            *scenario.fleet.models,
            *scenario.fleet.type_models.values(),
            *map(scenario.model_of, scenario.cars),
        }
        self.in_use: Indexes = np.array(sorted(map(self.names.index, names_in_use)))
        self.electric = np.array([model.unit == "Wh/km" for model in self.models])
        self.unit: CostUnit = "Wh/km" if self.electric[self.in_use].all() else "g/km"
        self.factors = np.array([self.factor_from(model.unit) or np.nan for model in self.models])
        self.curves = CostCurves(np.array([model.coefficients for model in self.models]).T * self.factors)
        self.rates = CostRates.of([model.rate for model in self.models], self.factors)

    def factor_from(self, unit: CostUnit) -> float | None:
        """What turns `unit` into the fleet's. None where that takes a grid intensity and none is set."""
        grid_g_per_kwh = self._scenario.fleet.grid_g_per_kwh
        if unit == self.unit:
            return 1.0
        if grid_g_per_kwh is None:
            return None
        return grid_g_per_kwh / 1000 if unit == "Wh/km" else 1000 / grid_g_per_kwh

    def check_usable(self, name: str, min_kmh: float, max_kmh: float) -> None:
        model = self.models[self.names.index(name)]
        if self.factor_from(model.unit) is None:
            raise InputError(
                f"fleet.grid_g_per_kwh: {name!r} counts {model.unit} in a fleet that counts {self.unit}. "
                "State the grid's CO2 intensity, for example grid_g_per_kwh = 300."
            )
        if span := model.concave_span(min_kmh, max_kmh):
            raise InputError(
                f"cost_models.{name}: the curve is not convex from {span[0]:.1f} to {span[1]:.1f} km/h, "
                "so there may be no single best speed. Correct the coefficients, or set advice.min_kmh "
                "and advice.max_kmh to leave those speeds out."
            )

    def number_or_default(self, name: str) -> int:
        usable = name in self.names and not np.isnan(self.factors[self.names.index(name)])
        return self.names.index(name if usable else next(iter(self._scenario.fleet.models)))

    def real_models(self) -> list[int]:
        return [self.names.index(self._scenario.model_of(car)) for car in self._scenario.cars]

    def virtual_models(self) -> Indexes:
        """A model for each virtual car, so that the whole fleet is as near to its shares as it can be."""
        fleet = self._scenario.fleet
        numbers = np.array([self.names.index(name) for name in fleet.models])
        shares = np.array(list(fleet.models.values()))
        real = Counter(self.real_models())
        wanted = np.maximum(shares / shares.sum() * fleet.vehicles - [real[n] for n in numbers.tolist()], 0)
        virtual = fleet.vehicles - real.total()
        wanted *= virtual / max(wanted.sum(), 1e-9)
        counts = np.floor(wanted + 1e-9).astype(np.intp)
        counts[np.argsort(counts - wanted, kind="stable")[: virtual - counts.sum()]] += 1
        return np.repeat(numbers, counts)

    def whole_fleet(self) -> CostCurves:
        return self.curves.select(np.r_[self.virtual_models(), self.real_models()].astype(np.intp))

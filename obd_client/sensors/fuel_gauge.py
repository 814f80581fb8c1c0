"""Finds the best way in which a car tells its consumption, and turns the answers into readings.

It first reads the car's lists of supported values and its fuel type. It then tries the sources in order of
merit. Cars list values that they never give, or give as 0, so a source counts only once it has given more.
The battery counts only in a car without an engine, because a hybrid's energy comes from its fuel.
"""

from dataclasses import dataclass
from typing import TypedDict

from obd_client import consumption
from obd_client.obd_table import TABLE
from obd_client.sample import MAX_FUEL_RATE_LPH, FuelType
from obd_client.sensors.battery import BatteryMeter, wrong_power, wrong_voltage
from obd_client.sensors.obd_requests import Pid, listed_pids

MAX_MISSES = 3  # In a row. A value that keeps the adapter waiting costs speed readings.
MAX_MISSES_ONCE_GIVEN = 20
MAX_ZEROS = 10  # Before the next source gets its turn.
BATTERY_READINGS_PER_FUEL = 5  # A fuel rate of 0 is still watched, as a hybrid's engine may start.
FUEL_RATES, AIR_FLOWS, MEASURED_LAMBDAS = (
    tuple(Pid[name.upper()] for name in TABLE[group])
    for group in ("fuel_rates", "air_flows", "measured_lambdas")
)
FUEL_SOURCES = FUEL_RATES + AIR_FLOWS
KIND_OF_CODE: dict[float | None, str] = {
    code: kind for kind, codes in TABLE["fuel_codes"].items() for code in codes
}


class ConsumptionFields(TypedDict, total=False):
    fuel_rate_lph: float
    battery_power_kw: float
    fuel_type: FuelType | None
    consumption_source: str


@dataclass
class _Record:
    misses: int = 0
    zeros: int = 0
    has_given: bool = False


class FuelGauge:
    """Ask for `wanted()`, and pass each answer to `take`."""

    def __init__(self, battery: BatteryMeter | None = None) -> None:
        self.source: str | None = None  # Known before the first reading, if the battery's sign is not.
        self._battery = battery or BatteryMeter()
        self._battery_fault: str | None = None
        self._battery_readings_in_a_row = 0
        self._listed: set[Pid] = set()
        self._offered = {Pid.LIST_00}  # Listed, and not given up on.
        self._facts: dict[Pid, float] = {}  # What is asked only once.
        self._records = {pid: _Record() for pid in Pid}
        self._lambda: float | None = None  # Read just before each air flow.
        self._lambda_is_due = True
        self._air_readings = self._saturated_readings = 0

    @property
    def fuel_type(self) -> FuelType | None:
        if self._kind == "petrol":
            return "petrol"
        return "diesel" if self._kind == "diesel" or self._facts.get(Pid.DIESEL_FLAG) else None

    @property
    def has_tried_all(self) -> bool:
        return self._open_fact() is None and all(
            self._records[pid].zeros >= MAX_ZEROS
            or (pid in AIR_FLOWS and self._is_saturated())
            or (pid is Pid.BATTERY and self._battery_fault)
            for pid in self._sources()
        )

    def why_none(self) -> str:
        if self._kind == "other":
            return "the car runs on neither petrol nor diesel"
        if self.fuel_type == "diesel" and self._offered.intersection(AIR_FLOWS):
            return "a diesel's air flow tells nothing without a measured λ that is within its range"
        if self._battery_fault:
            return f"the battery gives {self._battery_fault}"
        if self._sources():
            return "the car gives only zeros, as it does while the engine is off"
        if Pid.BATTERY in self._offered:
            return "this hybrid gives no fuel rate or air flow, and its battery is not its source of energy"
        return "the car gives no fuel rate, air flow or battery power"

    def wanted(self) -> Pid | None:
        if (fact := self._open_fact()) is not None:
            return fact
        sources = sorted(self._sources(), key=self._rank)
        if len(sources) > 1 and self._battery_readings_in_a_row >= BATTERY_READINGS_PER_FUEL:
            sources = [pid for pid in sources if pid is not Pid.BATTERY]
        source = next(iter(sources), None)
        if source in AIR_FLOWS and self._lambda_is_due:
            return self._lambda_pid() or source
        return source

    def take(
        self, pid: Pid, value: float | None, battery_v: float | None = None, speed_kmh: float | None = None
    ) -> ConsumptionFields:
        """`value` is None if the car gave none. Returns the reading that this answer completes, if any."""
        is_lambda = pid in (*MEASURED_LAMBDAS, Pid.COMMANDED_LAMBDA)
        if is_lambda:
            if value is not None and value < consumption.RICHEST_LAMBDA:
                value = None
            self._lambda, self._lambda_is_due = value, False
        elif pid in AIR_FLOWS:
            self._lambda_is_due = True
        self._battery_readings_in_a_row = self._battery_readings_in_a_row + 1 if pid is Pid.BATTERY else 0
        record = self._records[pid]
        record.misses = record.misses + 1 if value is None else 0
        if record.misses >= (MAX_MISSES_ONCE_GIVEN if record.has_given else MAX_MISSES):
            self._offered.discard(pid)
        if value is None:
            return {}
        if pid is Pid.BATTERY and battery_v is not None:
            return self._battery_reading(value, battery_v, speed_kmh)
        record.zeros += value == 0
        record.has_given |= value != 0
        if pid.is_list:
            self._listed |= listed_pids(pid, int(value))
            self._offered |= listed_pids(pid, int(value))
        if pid in FUEL_SOURCES:
            return self._fuel_reading(pid, value) if record.has_given else {}
        if not is_lambda:
            self._facts[pid] = value
        return {}

    @property
    def _kind(self) -> str | None:
        return KIND_OF_CODE.get(self._facts.get(Pid.FUEL_TYPE))

    def _has_engine(self) -> bool:
        """An electric car that does not say so may still list a fuel rate, and give 0 for it."""
        if self._kind is not None:
            return self._kind != "electric"
        has_burnt = any(self._records[pid].has_given for pid in FUEL_RATES)
        return has_burnt or not self._listed.isdisjoint(AIR_FLOWS + MEASURED_LAMBDAS)

    def _open_fact(self) -> Pid | None:
        facts = [*(pid for pid in Pid if pid.is_list), Pid.FUEL_TYPE]
        if self._kind in (None, "hybrid"):
            facts.append(Pid.DIESEL_FLAG)
        return next((pid for pid in facts if pid in self._offered and pid not in self._facts), None)

    def _sources(self) -> list[Pid]:
        sources = [] if self._kind in ("electric", "other") else list(FUEL_RATES)
        if sources and (self.fuel_type != "diesel" or self._lambda_pid() is not None):
            sources += AIR_FLOWS
        if not self._has_engine():
            sources.append(Pid.BATTERY)
        return [pid for pid in sources if pid in self._offered]

    def _rank(self, pid: Pid) -> int:
        record = self._records[pid]
        return -1 if record.has_given else record.zeros // MAX_ZEROS

    def _lambda_pid(self) -> Pid | None:
        pids = MEASURED_LAMBDAS if self.fuel_type == "diesel" else (*MEASURED_LAMBDAS, Pid.COMMANDED_LAMBDA)
        return next((pid for pid in pids if pid in self._offered), None)

    def _is_saturated(self) -> bool:
        return self._saturated_readings > consumption.MAX_SATURATED_SHARE * self._air_readings

    def _battery_reading(self, power_kw: float, volts: float, speed_kmh: float | None) -> ConsumptionFields:
        self._battery_fault = wrong_voltage(volts) or wrong_power(power_kw)
        if self._battery_fault or self._has_engine():
            return {}
        self._records[Pid.BATTERY].has_given, self.source = True, consumption.BATTERY
        drawn_kw = self._battery.power_kw(volts, 1000 * power_kw / volts, speed_kmh)
        return {} if drawn_kw is None else {"battery_power_kw": drawn_kw, "consumption_source": self.source}

    def _fuel_reading(self, pid: Pid, value: float) -> ConsumptionFields:
        rate_lph: float | None = value
        if pid is Pid.FUEL_MASS_RATE:
            rate_lph = consumption.fuel_of(self.fuel_type).litres_per_hour(value)
        elif pid in AIR_FLOWS:
            rate_lph = self._from_air_lph(value)
        if rate_lph is None or rate_lph > MAX_FUEL_RATE_LPH:
            return {}
        self.source = consumption.AIR_FLOW if pid in AIR_FLOWS else consumption.FUEL_RATE
        return {"fuel_rate_lph": rate_lph, "fuel_type": self.fuel_type, "consumption_source": self.source}

    def _from_air_lph(self, air_g_per_s: float) -> float | None:
        excess_air, self._lambda = self._lambda, None
        if excess_air is None and self._lambda_pid() is not None:
            return None
        rate_lph = consumption.fuel_from_air_lph(air_g_per_s, self.fuel_type, excess_air)
        self._air_readings += 1
        self._saturated_readings += rate_lph is None
        return None if self._is_saturated() else rate_lph

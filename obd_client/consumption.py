"""What a real car uses: facts about fuels, fuel from air flow, and totals from a run of samples."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from obd_client.obd_table import TABLE
from obd_client.sample import KMH_PER_MPS, FuelType, Sample

S_PER_H = 3600.0
MAX_GAP_S = 30.0  # Apps log every 1 to 20 s. Nothing is assumed about a longer silence.
OBD_SPEED_HOLDS_S = 3.0  # After this long without the car's own speed, the GPS receiver's is taken.
PLAINLY_WRONG_KMH = 10.0  # Sound speeds differ by less, apart from a moment of hard braking.
STUCK_FROM_S, STUCK_FOUND_WITHIN_S = 5.0, 15.0  # A tracker first waits out any lag that a receiver may have.
MIN_DISTANCE_KM = 0.1  # Over less, a figure per kilometre is mostly idling.
# No engine runs richer, so a lower value is a car's way to say "unknown".
RICHEST_LAMBDA: float = TABLE["lambda"]["richest"]
SATURATED_LAMBDA: float = TABLE["lambda"]["saturated"]  # The standard reading ends at 2.
# A diesel's λ saturates at light load. If it often does, the other readings are not typical of the drive.
MAX_SATURATED_SHARE: float = TABLE["lambda"]["max_saturated_share"]

# Values of `Sample.consumption_source`. The name of every estimate ends in "estimate".
FUEL_RATE = "fuel_rate"
AIR_FLOW = "air_flow"
BATTERY = "battery"
APP_ESTIMATE = "app_estimate"
SOURCE_WORDS = {
    FUEL_RATE: "measured fuel rate",
    AIR_FLOW: "measured air flow",
    BATTERY: "measured battery power",
    APP_ESTIMATE: "the app's estimate",
}


@dataclass(frozen=True)
class Fuel:
    air_ratio: float  # Grams of air that burn a gram of it.
    density_g_per_l: float
    co2_g_per_l: float

    def litres_per_hour(self, fuel_g_per_s: float) -> float:
        return fuel_g_per_s * S_PER_H / self.density_g_per_l


FUELS: dict[FuelType, Fuel] = {name: Fuel(**facts) for name, facts in TABLE["fuels"].items()}


def fuel_of(fuel_type: FuelType | None) -> Fuel:
    """Petrol, unless the car says otherwise."""
    return FUELS[fuel_type or "petrol"]


def is_estimate(source: str) -> bool:
    return source.endswith("estimate")


def is_false_zero(obd_kmh: float, gps_kmh: float) -> bool:
    """A control unit that has no speed to give answers 0."""
    return obd_kmh == 0 and gps_kmh > PLAINLY_WRONG_KMH


def describe_source(source: str) -> str:
    return SOURCE_WORDS.get(source, source.replace("_", " "))


def fuel_from_air_lph(
    air_g_per_s: float,
    fuel_type: FuelType | None,
    measured_lambda: float | None = None,
    commanded_lambda: float | None = None,
) -> float | None:
    """None for a diesel whose λ is unknown or off the scale, as it draws much the same air at any load."""
    is_diesel = fuel_type == "diesel"
    offered = (measured_lambda,) if is_diesel else (measured_lambda, commanded_lambda, 1.0)
    excess_air = next((value for value in offered if value is not None and value >= RICHEST_LAMBDA), None)
    if excess_air is None:
        return None
    if excess_air >= SATURATED_LAMBDA:
        return None if is_diesel else 0.0  # A petrol engine is that lean only with its fuel cut off.
    fuel = fuel_of(fuel_type)
    return fuel.litres_per_hour(air_g_per_s / (fuel.air_ratio * excess_air))


@dataclass(frozen=True)
class Consumption:
    """Totals over the time that the readings cover. None where they do not tell, or were all zero."""

    fuel_l: float | None = None
    co2_kg: float | None = None
    energy_kwh: float | None = None  # Net of what braking gave back.
    fuel_l_per_100km: float | None = None
    co2_g_per_km: float | None = None
    energy_wh_per_km: float | None = None
    covered_km: float = 0.0
    covered_s: float = 0.0
    fuel_type: FuelType | None = None  # None if the car did not say. The CO2 is then petrol's.
    sources: tuple[str, ...] = ()

    @property
    def is_estimate(self) -> bool:
        return any(is_estimate(source) for source in self.sources)

    @property
    def source_text(self) -> str | None:
        """Where the figures come from, in words for a reader."""
        if self.fuel_l is None and self.energy_kwh is None:
            return None
        text = " and ".join(map(describe_source, self.sources)) or "an unnamed source"
        return f"{text}, taken to be petrol" if self.fuel_l is not None and not self.fuel_type else text


class Row(NamedTuple):
    """A rate's totals up to one of its readings, over the time in which the speed was known too."""

    t_s: float
    amount: float
    km: float
    seconds: float
    kinetic_j_per_kg: float  # Gained, net.


class Integral:
    """One rate per hour, summed by trapezoids, beside the distance driven meanwhile.

    Readings may come in any order. A late one takes its place between the others, so a backlog fills its gap.
    """

    def __init__(self) -> None:
        self.covered_s = self.covered_km = 0.0
        self._sum = self._sum_with_speed = 0.0
        self._times_s, self._rates, self._speeds_kmh = array("d"), array("d"), array("d")

    def add(self, t_s: float, rate: float, speed_kmh: float | None) -> None:
        place, count = bisect_left(self._times_s, t_s), len(self._times_s)
        if place < count and self._times_s[place] == t_s:
            return
        if 0 < place < count:
            self._count(place, -1)
        self._times_s.insert(place, t_s)
        self._rates.insert(place, rate)
        self._speeds_kmh.insert(place, math.nan if speed_kmh is None else speed_kmh)
        if place > 0:
            self._count(place, 1)
        if place < count:
            self._count(place + 1, 1)

    def correct_speeds(self, from_s: float, to_s: float, speed_kmh: float) -> None:
        for place in range(bisect_left(self._times_s, from_s), bisect_left(self._times_s, to_s)):
            ends = [end for end in (place, place + 1) if end < len(self._times_s)]
            for end in ends:
                self._count(end, -1)
            self._speeds_kmh[place] = speed_kmh
            for end in ends:
                self._count(end, 1)

    def total(self, factor: float = 1.0) -> float | None:
        return self._sum * factor if self._sum else None

    def per_km(self, factor: float) -> float | None:
        if not self._sum or self.covered_km < MIN_DISTANCE_KM:
            return None
        return self._sum_with_speed / self.covered_km * factor

    def rows(self, factor: float) -> Iterator[Row]:
        amount = km = seconds = kinetic = 0.0
        for end, t_s in enumerate(self._times_s):
            more_s, more, more_km = self._trapezoid(end)
            if more_s and not math.isnan(more_km):
                amount, km, seconds = amount + more * factor, km + more_km, seconds + more_s
                kinetic += (self._speeds_kmh[end] ** 2 - self._speeds_kmh[end - 1] ** 2) / 2 / KMH_PER_MPS**2
            yield Row(t_s, amount, km, seconds, kinetic)

    def _trapezoid(self, end: int) -> tuple[float, float, float]:
        """Seconds, amount and km from the reading before. The km are NaN if a speed is unknown."""
        seconds = self._times_s[end] - self._times_s[end - 1]
        if not 0 < seconds <= MAX_GAP_S:
            return 0.0, 0.0, 0.0
        half_h = seconds / S_PER_H / 2
        rates, speeds_kmh = self._rates, self._speeds_kmh
        return (
            seconds,
            (rates[end - 1] + rates[end]) * half_h,
            (speeds_kmh[end - 1] + speeds_kmh[end]) * half_h,
        )

    def _count(self, end: int, sign: int) -> None:
        seconds, amount, km = self._trapezoid(end)
        self.covered_s += sign * seconds
        self._sum += sign * amount
        if not math.isnan(km):
            self._sum_with_speed += sign * amount
            self.covered_km += sign * km


class ConsumptionMeter:
    """Takes one car's samples, and has the totals so far at any moment."""

    def __init__(self) -> None:
        self._fuel = Integral()
        self._battery = Integral()
        self._obd_speed = self._gps_speed = (-math.inf, 0.0)  # With its time.
        self._obd_changed_s = -math.inf
        self._fuel_type: FuelType | None = None
        self._sources: set[str] = set()

    def add(self, sample: Sample, t_s: float | None = None, tracked_kmh: float | None = None) -> None:
        """`t_s` replaces the sample's own time, for samples that come from several clocks.

        `tracked_kmh` is the speed that a tracker trusts, having weighed the sensors against each other.
        """
        t_s = sample.t_s if t_s is None else t_s
        if sample.gps_speed_kmh is not None:
            self._gps_speed = t_s, sample.gps_speed_kmh
        if sample.obd_speed_kmh is not None:
            self._read_obd_speed(t_s, sample.obd_speed_kmh, tracked_kmh)
        for integral, rate in ((self._fuel, sample.fuel_rate_lph), (self._battery, sample.battery_power_kw)):
            if rate is not None:
                integral.add(t_s, rate, self.speed_kmh(t_s, tracked_kmh))
                self._fuel_type = sample.fuel_type or self._fuel_type
                if rate and sample.consumption_source and len(self._sources) <= len(SOURCE_WORDS):
                    self._sources.add(sample.consumption_source)

    def speed_kmh(self, t_s: float, tracked_kmh: float | None = None) -> float | None:
        """At the sample just added: the car's own speed, else the receiver's, unless it is plainly wrong."""
        (obd_s, obd_kmh), (gps_s, gps_kmh) = self._obd_speed, self._gps_speed
        obd_age_s, gps_age_s = abs(t_s - obd_s), abs(t_s - gps_s)
        if gps_age_s <= OBD_SPEED_HOLDS_S and is_false_zero(obd_kmh, gps_kmh) and obd_age_s <= MAX_GAP_S:
            return gps_kmh
        by_gps = obd_age_s > OBD_SPEED_HOLDS_S and gps_age_s <= MAX_GAP_S
        own_kmh = gps_kmh if by_gps else obd_kmh if obd_age_s <= MAX_GAP_S else None
        if own_kmh is None or (tracked_kmh is not None and abs(tracked_kmh - own_kmh) > PLAINLY_WRONG_KMH):
            return tracked_kmh
        return own_kmh

    def _read_obd_speed(self, t_s: float, obd_kmh: float, tracked_kmh: float | None) -> None:
        """A tracker needs seconds to find that OBD speed is stuck, and it was stuck all that time."""
        if obd_kmh != self._obd_speed[1]:
            self._obd_changed_s = t_s
        self._obd_speed = t_s, obd_kmh
        if tracked_kmh is None or abs(tracked_kmh - obd_kmh) <= PLAINLY_WRONG_KMH:
            return
        if t_s - self._obd_changed_s > STUCK_FROM_S:
            for integral in (self._fuel, self._battery):
                integral.correct_speeds(
                    max(self._obd_changed_s, t_s - STUCK_FOUND_WITHIN_S), t_s, tracked_kmh
                )
            self._obd_changed_s = math.inf

    def totals(self) -> Consumption:
        co2_g_per_l = fuel_of(self._fuel_type).co2_g_per_l
        main = self._battery if self._fuel.total() is None else self._fuel
        if main.total() is None:
            return Consumption()
        return Consumption(
            fuel_l=self._fuel.total(),
            co2_kg=self._fuel.total(co2_g_per_l / 1000),
            energy_kwh=self._battery.total(),
            fuel_l_per_100km=self._fuel.per_km(100),
            co2_g_per_km=self._fuel.per_km(co2_g_per_l),
            energy_wh_per_km=self._battery.per_km(1000),
            covered_km=main.covered_km,
            covered_s=main.covered_s,
            fuel_type=self._fuel_type,
            sources=tuple(sorted(self._sources)),
        )

    def rows(self) -> Iterator[Row]:
        """In grams of CO2, or in Wh if no fuel was burnt: a hybrid that tells both is judged by its fuel."""
        if self._fuel.total() is None:
            return self._battery.rows(1000)
        return self._fuel.rows(fuel_of(self._fuel_type).co2_g_per_l)


def consumption_of(samples: Iterable[Sample]) -> Consumption:
    """The totals of a whole log, or of any stretch of one."""
    meter = ConsumptionMeter()
    for sample in sorted(samples, key=lambda sample: sample.t_s):
        meter.add(sample)
    return meter.totals()

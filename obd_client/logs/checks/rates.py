"""Checks fuel rate and battery power against the drive, and puts them on the samples that have a motion."""

from bisect import bisect_left
from collections import defaultdict
from itertools import groupby, pairwise
from statistics import StatisticsError, correlation, fmean

from obd_client.logs.checks.fixes import STANDING_KMH
from obd_client.logs.columns.fuel import fuel_named, held
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import RawLog, Reading
from obd_client.sample import MAX_BATTERY_POWER_KW, MAX_FUEL_RATE_LPH

NEAR_S = 1.0
DRIVING_KMH = 20.0  # Below this, idling outweighs what driving uses.
MIN_MOVING_READINGS = 10
L_PER_100KM = (0.2, 150.0)  # From a plug-in hybrid to a racing car. Beyond that, the unit is wrong.
CLEAR_CORRELATION = 0.3
MIN_CHARGE_S = 5.0  # A speed that lags can make the end of braking look like charging.
RANGES = {
    "fuel_rate_lph": ("fuel rate", 0.0, MAX_FUEL_RATE_LPH),
    "battery_power_kw": ("battery power", -MAX_BATTERY_POWER_KW, MAX_BATTERY_POWER_KW),
}


def settle_rates(drive: list[Reading], log: RawLog, options: LogOptions) -> list[Reading]:
    """The readings that are left with anything to say, from the first motion to the last."""
    moving = [reading for reading in drive if reading.has_motion]
    if not any(reading.has_consumption for reading in drive):
        return moving
    for name, (label, least, most) in RANGES.items():
        for reading in drive:
            if (value := getattr(reading, name)) is not None and not least <= value <= most:
                log.skip(f"an impossible {label}", reading.line, f"{value:g}")
                setattr(reading, name, None)
        _join_with_motion(drive, moving, name)
    _check_fuel_unit(drive, log)
    if log.format != "hil-car":
        _make_discharge_positive(drive, log)
    _drop_charging(drive, log)
    flagged_fuel = fuel_named(options.fuel_type or "")
    for reading in drive:
        reading.fuel_type = None if reading.fuel_rate_lph is None else flagged_fuel or reading.fuel_type
        if not reading.has_consumption:
            reading.consumption_source = None
    start_s, end_s = moving[0].t_s, moving[-1].t_s
    return [r for r in drive if r.has_motion or (r.has_consumption and start_s < r.t_s < end_s)]


def _join_with_motion(drive: list[Reading], moving: list[Reading], name: str) -> None:
    """A rate on a row of its own goes to the nearest motion. Several that go to one give their mean."""
    times_s = [reading.t_s for reading in moving]
    joined: dict[int, list[float]] = defaultdict(list)
    for reading in drive:
        if (value := getattr(reading, name)) is None:
            continue
        after = min(bisect_left(times_s, reading.t_s), len(moving) - 1)
        nearest = max(0, after - (reading.t_s - times_s[after - 1] < times_s[after] - reading.t_s))
        if abs(times_s[nearest] - reading.t_s) <= NEAR_S:
            setattr(reading, name, None)
            joined[nearest].append(value)
            target = moving[nearest]
            if name == "fuel_rate_lph" or target.consumption_source is None:
                target.consumption_source, target.fuel_type = reading.consumption_source, reading.fuel_type
    for index, values in joined.items():
        setattr(moving[index], name, fmean(values))


def _while_moving(drive: list[Reading], name: str) -> list[tuple[float, float, float]]:
    """Time, speed and rate."""
    return [
        (reading.t_s, speed_kmh, value)
        for reading in drive
        if (value := getattr(reading, name)) is not None
        and (speed_kmh := reading.speed_kmh or 0) > DRIVING_KMH
    ]


def _check_fuel_unit(drive: list[Reading], log: RawLog) -> None:
    rows = _while_moving(drive, "fuel_rate_lph")
    is_hybrid = any(reading.battery_power_kw is not None for reading in drive)
    if len(rows) < MIN_MOVING_READINGS:
        return
    l_per_100km = 100 * sum(rate for _, _, rate in rows) / sum(speed for _, speed, _ in rows)
    if l_per_100km > L_PER_100KM[1] or (0 < l_per_100km < L_PER_100KM[0] and not is_hybrid):
        log.warnings.append(
            f"There is no fuel figure, because {log.columns.get('fuel', 'the fuel rate')} would mean "
            f"{l_per_100km:.3g} L/100 km. Check the unit in the column's name."
        )
        for reading in drive:
            reading.fuel_rate_lph = None


def _drop_charging(drive: list[Reading], log: RawLog) -> None:
    """What flows into a standing car's battery comes from a charger, unless the car has an engine."""
    if any(reading.fuel_rate_lph for reading in drive):
        return
    speeds_kmh = held([reading.speed_kmh for reading in drive])
    rows = [
        (reading, reading.battery_power_kw < 0 and (speed_kmh or 0) < STANDING_KMH)
        for reading, speed_kmh in zip(drive, speeds_kmh, strict=True)
        if reading.battery_power_kw is not None
    ]
    for is_charging, group in groupby(rows, key=lambda row: row[1]):
        stretch = [reading for reading, _ in group]
        if is_charging and stretch[-1].t_s - stretch[0].t_s >= MIN_CHARGE_S:
            for reading in stretch:
                log.skip("the battery's power while the car stood and was charged", reading.line)
                reading.battery_power_kw = None


def _make_discharge_positive(drive: list[Reading], log: RawLog) -> None:
    """Makers disagree on the sign. A battery discharges when the car speeds up, and on the whole."""
    rows = _while_moving(drive, "battery_power_kw")
    rows = list({int(row[0]): row for row in rows}.values())  # Over less than a second, speed is in steps.
    if len(rows) < MIN_MOVING_READINGS:
        return
    gains = [(b[1] ** 2 - a[1] ** 2) / (b[0] - a[0]) for a, b in pairwise(rows)]
    try:
        evidence = correlation(gains, [a[2] + b[2] for a, b in pairwise(rows)])
    except StatisticsError:  # One of them never changes.
        evidence = 0.0
    if abs(evidence) < CLEAR_CORRELATION:
        evidence = sum(power for _, _, power in rows)
    if evidence < 0:
        log.columns["battery"] += ", in which discharge is negative"
        for reading in drive:
            reading.battery_power_kw = reading.battery_power_kw and -reading.battery_power_kw

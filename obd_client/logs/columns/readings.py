"""Turns the chosen columns of a table into readings."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import compress
from statistics import median

from obd_client.logs.columns.cells import number_and_unit, number_or_none
from obd_client.logs.columns.choice import Chosen, choose_columns
from obd_client.logs.columns.clock import Times, read_times
from obd_client.logs.columns.fuel import fuel_named, held, read_battery, read_fuel
from obd_client.logs.columns.names import UNSURE, Column, find_named, unit_named
from obd_client.logs.columns.positions import read_positions
from obd_client.logs.columns.table import NOT_ZERO, Table, TableLog
from obd_client.logs.columns.vocabulary import METRES_PER_UNIT, SPEED_UNIT_LABELS, fold
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog, Reading
from obd_client.sample import KMH_PER_UNIT
from obd_client.sensors.nmea import METRES_PER_HDOP

DEGREES_PER_UNIT = {"deg": 1.0, "rad": 180 / math.pi}
GPS_FIELDS = ("gps_speed_kmh", "lat", "lon", "heading_deg", "accuracy_m", "altitude_m")
CAR_FIELDS = ("obd_speed_kmh", "fuel_rate_lph", "battery_power_kw")
# TrackAddict repeats old values on every row, and marks the rows on which they are new.
UPDATE_FLAGS = {"GPS_Update": GPS_FIELDS, "OBD_Update": CAR_FIELDS}
FIX_STATUS = re.compile(r"((gps|gnss|position|fix) ?)*(status|valid(ity)?|fix|fix ?(type|quality))")
VOID = frozenset(("v", "void", "invalid", "no fix", "nofix"))
NO_FIX = VOID | {"0", "false", "no", "none"}  # Only under a name that speaks of a fix or of validity.
MAX_GPS_DELAY_S = 5.0
MAX_UNITLESS_ACCURACY = 100.0  # If it is usually larger, it is not in metres.

Values = list[float | None]
Row = tuple[Reading | None, float]  # None for a row without values; then how much older its fix is.


def read_tables(parsed: TableLog, options: LogOptions) -> RawLog:
    log = deepcopy(parsed.log)
    log.fuel_type = fuel_named(options.fuel_type or "") or log.fuel_type
    tables = [table for table in parsed.tables if table.lines]
    choices = [choose_columns(table, options) for table in tables]
    if not tables:
        return log
    # One clock runs through all the tables, as it may pass midnight.
    time_cells, date_cells = [], []
    for table, chosen in zip(tables, choices, strict=True):
        time_cells += [cell[:100] for cell in table.cells(chosen["time"])]
        date_cells += _dates(table, chosen.get("date"))
    clock = choices[-1]["time"]
    times = read_times(time_cells, clock, date_cells if any(date_cells) else None)
    log.columns = {"time": f"{clock.name!r}, {times.notation}"}
    log.warnings += [times.warning] if times.warning else []
    log.origin = times.origin or log.origin or _origin_from_another_clock(tables[0], times)
    rows: list[Row] = []
    for table, chosen in zip(tables, choices, strict=True):
        rows += _rows(table, chosen, times.seconds[len(rows) : len(rows) + len(table.lines)], log)
    _add_timed(list(zip(rows, times.seconds, time_cells, strict=True)), clock, log)
    return log


def _dates(table: Table, column: Column | None) -> list[str]:
    if column is None:
        return [""] * len(table.lines)
    cells = table.cells(column)
    is_short = column.unit == "yymmdd"
    return [f"20{cell.strip()}" if is_short and len(cell.strip()) == 6 else cell for cell in cells]


def _add_timed(rows: list[tuple[Row, float | None, str]], clock: Column, log: RawLog) -> None:
    untimed = [(reading.line, cell) for (reading, _), t_s, cell in rows if reading and t_s is None]
    for (reading, delay_s), t_s, _ in rows:
        if reading and t_s is not None:
            reading.t_s = t_s
            if delay_s and reading.lat is not None:
                fix = Reading(
                    reading.line, t_s - delay_s, **{name: getattr(reading, name) for name in GPS_FIELDS}
                )
                log.add(fix)
                reading.drop_position()
                reading.gps_speed_kmh = None
            log.add(reading)
    if len(untimed) > len(log.readings):
        line, cell = untimed[0]
        raise LogError(
            f"{log.place_word} {line}: {cell[:40]!r} in {clock.name!r} is not a time. Name another column "
            "with --time-column, or write times as seconds or like 2025-02-03 10:00:00."
        )
    for line, cell in untimed:
        log.skip("a row without a readable time", line, cell)


def _origin_from_another_clock(table: Table, times: Times) -> datetime | None:
    """Beside a clock that counts from 0, a table often has one with the date."""
    for column in table.columns:
        cells = table.cells(column) if column.kind in ("time", "date") else []
        # A receiver's clock shows 0 until it has a fix.
        row = next((row for row, cell in enumerate(cells) if NOT_ZERO.search(cell)), None)
        if row is not None and (own_s := times.seconds[row]) is not None:
            with suppress(LogError, OverflowError):
                other = read_times([cells[row]], column)
                if other.origin and other.seconds[0] is not None:
                    return other.origin + timedelta(seconds=other.seconds[0] - own_s)
    return None


def _rows(table: Table, chosen: Chosen, times_s: Values, log: RawLog) -> Iterator[Row]:
    fields = _motion(table, chosen, log)
    fuel, battery = read_fuel(table, times_s, log), read_battery(table, log)
    for name, rates in (("fuel_rate_lph", fuel), ("battery_power_kw", battery)):
        if rates:
            fields[name] = rates.values
    for names, are_unmeasured in _unmeasured(table, log):
        for name in fields.keys() & set(names):
            pairs = zip(are_unmeasured, fields[name], strict=True)
            fields[name] = [None if is_unmeasured else value for is_unmeasured, value in pairs]
    delay = find_named(table.columns, "GPS_Delay")
    delays_s = [number_or_none(cell) or 0.0 for cell in table.cells(delay)] if delay else None
    for index, (line, *values) in enumerate(zip(table.lines, *fields.values(), strict=True)):
        if values.count(None) == len(values):
            yield None, 0.0
            continue
        reading = Reading(line)
        for name, value in zip(fields, values, strict=True):
            setattr(reading, name, value)
        rates = battery if reading.fuel_rate_lph is None else fuel
        if rates and reading.has_consumption:
            reading.consumption_source, reading.fuel_type = rates.source, rates.fuel_type
        yield reading, delays_s[index] if delays_s and 0 < delays_s[index] <= MAX_GPS_DELAY_S else 0.0


def _unmeasured(table: Table, log: RawLog) -> Iterator[tuple[tuple[str, ...], list[bool]]]:
    """Fields, and the rows on which a flag says that their values are old or void."""
    for flag_name, names in UPDATE_FLAGS.items():
        if flag := find_named(table.columns, flag_name):
            yield names, [cell.strip() in ("0", "0.0") for cell in table.cells(flag)]
    for column in table.columns:
        name = fold(column.name.replace("_", " "))
        if column.kind is None and "lat" in log.columns and FIX_STATUS.fullmatch(name):
            words = NO_FIX if "fix" in name or "valid" in name else VOID
            are_void = [cell.strip().lower() in words for cell in table.cells(column)]
            if not all(are_void):  # Some loggers never set it.
                for line in compress(table.lines, are_void):
                    log.skip(f"a fix that {column.name!r} marks as void", line)
                yield GPS_FIELDS, are_void


def _motion(table: Table, chosen: Chosen, log: RawLog) -> dict[str, Values]:
    """A column of values for each field of `Reading` that the table has."""
    fields = {}
    if "lat" in chosen:
        fields["lat"], fields["lon"] = read_positions(table, chosen["lat"], chosen["lon"], log)
    for role, column in chosen.items():
        if column.rank == UNSURE:
            flag = "--speed-column" if role.endswith("speed") else f"--{role}-column"
            meaning = {"time": "time", "lat": "latitude", "lon": "longitude"}.get(role, "car's speed")
            log.warnings.append(f"{column.name!r} is taken as the {meaning}. If it is not, use {flag}.")
        if role.endswith("speed"):
            fields[f"{role}_kmh"], unit = _measures(table, column, KMH_PER_UNIT, log)
            log.speed_columns[role] = column.name, unit
            log.columns[role] = f"{column.name!r}, in {SPEED_UNIT_LABELS.get(unit or '')}"
        elif role == "heading":
            fields["heading_deg"], unit = _measures(table, column, DEGREES_PER_UNIT, log)
            log.columns[role] = f"{column.name!r}, in {'radians' if unit == 'rad' else 'degrees'}"
        elif role == "dop":
            fields["accuracy_m"], _ = _measures(
                table, replace(column, unit="dop"), {"dop": METRES_PER_HDOP}, log
            )
            log.columns["accuracy"] = f"{column.name!r} × {METRES_PER_HDOP:g} m"
        elif role in ("accuracy", "altitude"):
            values, unit = _measures(table, column, METRES_PER_UNIT, log)
            usual = median([value for value in values if value] or [0.0])
            if role == "accuracy" and unit is None and usual > MAX_UNITLESS_ACCURACY:
                log.warnings.append(
                    f"{column.name!r} states no unit, and {usual:g} is too large for metres, so it is "
                    f"not used. Add the unit to its name, as in '{column.name} (mm)'."
                )
                continue
            fields[f"{role}_m"] = values
            log.columns[role] = f"{column.name!r}, {f'in {unit}' if unit else 'taken to be in m'}"
    if "altitude_m" in fields and "lat" in fields:  # It belongs to a fix, but may have rows of its own.
        pairs = zip(fields["lat"], held(fields["altitude_m"]), strict=True)
        fields["altitude_m"] = [None if lat is None else altitude_m for lat, altitude_m in pairs]
    return fields


def _measures(
    table: Table, column: Column, factors: dict[str, float], log: RawLog
) -> tuple[Values, str | None]:
    """The values converted from the column's unit, and that unit. A unit within a cell comes first."""
    unit = column.unit if column.unit in factors else None
    factor = factors.get(unit or "", 1.0)

    def parse(cell: str) -> float | None:
        nonlocal unit
        value, unit_text = number_and_unit(cell)
        if not unit_text or value is None:
            return value and value * factor
        if (own_unit := unit_named(unit_text)) not in factors:
            raise ValueError(cell)
        unit = own_unit
        return value * factors[own_unit]

    return table.values(column, parse, log), unit

"""The habits of the apps and loggers that write tables: what their headers leave out or get wrong."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from obd_client.logs.columns.cells import number_or_none
from obd_client.logs.columns.clock import read_times
from obd_client.logs.columns.fuel_names import UNSTATED
from obd_client.logs.columns.names import Column, describe_column, find_named
from obd_client.logs.columns.table import Table
from obd_client.logs.raw import LogError

START_TIME = re.compile(r"StartTime\s*=\s*([^\r\n;\"]+)", re.IGNORECASE)
AIM_START = re.compile(r'^"?Date"?[,;\t]"?([^"\n]+)"?.*\n"?Time"?[,;\t]"?([^"\n]+)', re.MULTILINE)
MOVING_HUNDREDTHS = 500  # Of a km/h: clearly more than standing.
THOUSANDS_MARK = re.compile(r"[.,](?=\d{3}$)")
COUNT_SECONDS = ("trackaddict", "racechrono", "aim")
# These work a fuel rate out for any car, so it is measured only where its name says so.
ESTIMATE_FUEL = ("torque", "carscanner", "obdfusion", "envirocar")


def app_of(preamble: str, columns: Sequence[Column]) -> str:
    def has(*names: str) -> bool:
        return all(find_named(columns, name) for name in names)

    signs = {
        "torque": has("Device Time") or has("G(x)") or find_named(columns, "GPS Time") is columns[0],
        "trackaddict": "TrackAddict" in preamble or has("GPS_Update"),
        "racechrono": "RaceChrono" in preamble or has("fragment_id"),
        "obdfusion": START_TIME.search(preamble),
        "aim": "aim csv" in preamble.lower(),
        "racecapture": has("Interval (ms)", "Utc (ms)"),
        "laptimer": has("LAPINDEX", "TIME_LAP"),
        "leafspy": has("Gids", "Pack Volts"),
        "columbus": has("TAG", "LATITUDE N/S"),
    }
    return next((app for app, is_it in signs.items() if is_it), "table")


def apply_habits(table: Table, app: str) -> None:
    table.columns = [_corrected(column, app) for column in table.columns]
    if app == "leafspy":
        _bridge_missing_gps(table)


def _bridge_missing_gps(table: Table) -> None:
    """LeafSpy's `Speed` is the phone's, and 0 or less without GPS. `Speed1` is the car's, in 0.01 km/h."""
    phone, own = (find_named(table.columns, name) for name in ("Speed", "Speed1"))
    if phone is None or own is None:
        return
    rows = [
        (number_or_none(its) or 0, number_or_none(THOUSANDS_MARK.sub("", mine)) or 0)
        for its, mine in zip(table.cells(phone), table.cells(own), strict=True)
    ]
    if not any(phone_speed <= 0 and hundredths > MOVING_HUNDREDTHS for phone_speed, hundredths in rows):
        return
    bridged = (str(hundredths / 100) if phone_speed <= 0 else "" for phone_speed, hundredths in rows)
    table.rewrite(own, lambda _: next(bridged))
    table.rewrite(phone, lambda cell: cell if number_or_none(cell) else "")
    table.columns[own.index] = replace(own, kind="obd_speed", unit="kmh", rank=0)


def _corrected(column: Column, app: str) -> Column:
    match app, column.kind:
        case "torque", "dop":  # Despite its name, it is Android's accuracy in metres.
            return replace(column, kind="accuracy", unit="m", rank=1)
        case "racecapture", None if column.name == "Interval (ms)":  # Since it was switched on.
            return replace(column, kind="time")
        case _, "time" if app in COUNT_SECONDS and column.unit is None:
            return replace(column, unit="s")
        case _, "fuel_rate" if app in ESTIMATE_FUEL and column.rank == UNSTATED:
            return replace(column, kind="fuel_estimate")
        case "envirocar", "speed":  # Its plain `Speed` comes from the car.
            return replace(column, kind="obd_speed")
        case "columbus", "speed" if column.unit is None:
            return replace(column, unit="kmh")
        case "columbus", "date":
            return replace(column, unit="yymmdd")
        case "leafspy", "altitude":  # In feet or metres, as the phone was set.
            return replace(column, kind=None)
        case "leafspy", "speed" if re.search(r"\d", column.name):  # The car's raw readings.
            return replace(column, kind=None)
    return column


def stated_origin(preamble: str, app: str) -> datetime | None:
    """When a clock that counts from 0 began, if the lines above the header say so."""
    stated = (AIM_START if app == "aim" else START_TIME).search(preamble)
    if stated:
        with suppress(LogError, OverflowError):
            text = " ".join(part.rstrip(",; \t") for part in stated.groups())
            times = read_times([text], describe_column(0, "start"))
            if times.origin and times.seconds[0] is not None:
                return times.origin + timedelta(seconds=times.seconds[0])
    return None

"""The checks that the readings of every format go through."""

from obd_client.logs.checks.drives import pick_drive
from obd_client.logs.checks.fixes import (
    drop_held_fixes,
    drop_impossible_speeds,
    drop_impossible_values,
    drop_stale_start,
    drop_wild_fixes,
)
from obd_client.logs.checks.rates import settle_rates
from obd_client.logs.checks.speeds import settle_speeds
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog, Reading

FIELD_OF_ROLE = {
    "obd_speed": "obd_speed_kmh",
    "gps_speed": "gps_speed_kmh",
    "lat": "lat",
    "lon": "lon",
    "heading": "heading_deg",
    "accuracy": "accuracy_m",
    "altitude": "altitude_m",
    "fuel": "fuel_rate_lph",
    "battery": "battery_power_kw",
}


def clean_drive(log: RawLog, options: LogOptions) -> list[Reading]:
    """One drive's readings in time order. What was left out, and why, is noted in `log`."""
    drop_impossible_values(log)
    _require_two([reading for reading in log.readings if reading.has_motion], log)
    drive = pick_drive(log, options)
    drop_stale_start(drive, log)
    drop_impossible_speeds(drive, log)
    drop_held_fixes(drive)
    drop_wild_fixes(drive, log)
    settle_speeds(drive, log, is_unit_flagged=options.speed_unit is not None)
    _require_two([reading for reading in drive if reading.speed_kmh is not None], log)
    if not any(reading.speed_kmh for reading in drive) and all(reading.lat is None for reading in drive):
        log.warnings.append(
            "The speed is 0 throughout and there is no position, so the distance is 0. If the car did move, "
            "the app had no GPS: name a column with the car's own speed, with --speed-column."
        )
    drive = settle_rates(drive, log, options)
    for role, name in FIELD_OF_ROLE.items():
        if all(getattr(reading, name) is None for reading in drive):
            log.columns.pop(role, None)
    return drive


def _require_two(readings: list[Reading], log: RawLog) -> None:
    if len(readings) < 2:
        causes = "".join(f" {warning}" for warning in log.fault_warnings())
        raise LogError(
            f"has fewer than two samples with a usable speed or position.{causes} Check that the drive was "
            "recorded, or name the columns with --speed-column and --speed-unit, or --lat-column and "
            "--lon-column."
        )

"""From a file to a drive: detect the format, read it, then apply the same checks to all formats."""

from collections.abc import Callable
from dataclasses import fields, replace
from datetime import datetime, timedelta
from operator import attrgetter
from os import PathLike
from pathlib import Path

from obd_client.errors import InputError
from obd_client.logs.checks import clean_drive
from obd_client.logs.columns.fuel import fuel_named
from obd_client.logs.columns.names import unit_named
from obd_client.logs.columns.table import TableLog
from obd_client.logs.columns.vocabulary import SECONDS_PER_UNIT
from obd_client.logs.drive_log import DriveLog
from obd_client.logs.formats import read_format
from obd_client.logs.hints import read_with_hints
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog, Reading
from obd_client.logs.source import Source
from obd_client.sample import KMH_PER_UNIT, Sample

# For scanning a folder only: the format comes from the content.
LOG_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".log", ".gpx", ".nmea", ".nma", ".json", ".geojson", ".jsonl"),
    *(".vbo", ".hlptr", ".fit", ".tcx", ".kml"),
)
READING_SHARE = 0.5  # Of the work; the checks take the rest.
VALUES_OF = attrgetter(*(field.name for field in fields(Sample)[1:]))


def read_log(
    path: str | PathLike[str],
    options: LogOptions | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> DriveLog:
    """Reads one drive from a log of any known format, which the file's content decides.

    `options` say what the file leaves open. `on_progress` is called with the share done, from 0 to 1.
    Returns the drive, with a warning for whatever was left out or inferred. Raises `InputError` if the file
    cannot be read, holds no drive, or needs an option; its message says which.
    """
    report = on_progress or (lambda share: None)
    try:
        options = _checked(options or LogOptions())
        parsed = read_format(Source(Path(path), lambda share: report(share * READING_SHARE)), options)
        report(READING_SHARE)
        log, drive = _checked_drive(parsed, options)
    except LogError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    start_s = drive[0].t_s
    # Rounded, because a difference of Unix times has noise below a microsecond.
    samples = [Sample(round(reading.t_s - start_s, 6), *VALUES_OF(reading)) for reading in drive]
    report(1.0)
    warnings = list(dict.fromkeys(log.warnings + log.fault_warnings()))
    return DriveLog(log.format, samples, _moment(log.origin, start_s), log.columns, warnings)


def _checked(options: LogOptions) -> LogOptions:
    """With units in their standard spelling."""
    speed_unit, time_unit = (unit_named(text or "") for text in (options.speed_unit, options.time_unit))
    for flag, text, unit, known in (
        ("--speed-unit", options.speed_unit, speed_unit, KMH_PER_UNIT),
        ("--time-unit", options.time_unit, time_unit, SECONDS_PER_UNIT),
    ):
        if text is not None and unit not in known:
            raise LogError(f"{flag} {text!r} is not known. Use one of: {', '.join(known)}.")
    if options.max_gap_s is not None and not options.max_gap_s > 0:
        raise LogError(f"--max-gap is {options.max_gap_s:g}. Give a number of seconds above 0.")
    if options.fuel_type is not None and not fuel_named(options.fuel_type):
        raise LogError(f"--fuel-type {options.fuel_type!r} is not known. Use petrol or diesel.")
    return replace(options, speed_unit=speed_unit, time_unit=time_unit)


def _checked_drive(parsed: RawLog | TableLog, options: LogOptions) -> tuple[RawLog, list[Reading]]:
    if isinstance(parsed, TableLog):
        return read_with_hints(parsed, options)
    if replace(options, drive=None, max_gap_s=None, fuel_type=None) != LogOptions():
        parsed.warnings.append(
            "This format has fixed fields and units, so the column and unit flags are ignored."
        )
    return parsed, clean_drive(parsed, options)


def _moment(origin: datetime | None, t_s: float) -> datetime | None:
    try:
        return origin and origin + timedelta(seconds=round(t_s, 3))
    except OverflowError:
        return None

"""Puts readings in time order, splits them into drives, and picks one."""

import math
from collections.abc import Iterator
from dataclasses import fields
from itertools import groupby, pairwise
from statistics import median

from obd_client.logs.checks.fixes import distance_m
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog, Reading, UnclearError
from obd_client.sample import KMH_PER_MPS

DEFAULT_MAX_GAP_S = 600.0
NOTABLE_GAP_S = 10.0
MAX_DISORDER_S = 10.0  # A clock that steps back further has been restarted.
PARKED_S = 3600.0
PARKED_MARGIN_S = 30.0  # Of a long standstill, this much stays at either end.
MOVING_KMH = 5.0  # Clearly more than standing: a parked receiver's noise must not pass for a drive.
PARKED_RADIUS_M = 100.0
SAME_TIME_S = 9e-4  # Under a millisecond, with room for rounding.
MOTION = ("obd_speed_kmh", "gps_speed_kmh", "lat", "lon")
VALUES = tuple(field.name for field in fields(Reading) if field.name not in ("line", "t_s"))
MIN_CROWDED_SHARE = 0.5
MAX_TICK_S = 60.0  # Apps show minutes at worst. Where a drive lies within a longer tick cannot be known.
NONSENSE_S = 86_400.0
MAX_LISTED = 8
RECENT_READINGS = 30

Drive = list[Reading]


def pick_drive(log: RawLog, options: LogOptions) -> Drive:
    max_gap_s = options.max_gap_s or DEFAULT_MAX_GAP_S
    drives = []
    for run in _clock_runs(log):
        run = sorted(run, key=lambda reading: reading.t_s)
        _spread_within_ticks(run, log)
        run = _merged(run, log)
        unparked = [
            each for part in _split_at_gaps(run, max_gap_s) for each in _without_parking(part, max_gap_s, log)
        ]
        for piece in _split_at_gaps(unparked, max_gap_s):
            if len(piece) > 1:
                drives.append(piece)
            elif len(log.readings) > 1:
                log.skip("a sample far in time from all others", piece[0].line)
    if not drives:
        raise LogError(
            f"has no two samples at different times within {max_gap_s:g} s of each other. Check the time "
            "with --time-column and --time-unit, or allow longer gaps with --max-gap."
        )
    if options.drive is not None and not 1 <= options.drive <= len(drives):
        raise LogError(f"has no drive {options.drive}. Give --drive one of: {_listing(drives, log)}.")
    number = options.drive or max(range(len(drives)), key=lambda index: _size(drives[index])) + 1
    if len(drives) > 1:
        log.warnings.append(
            f"The file holds {len(drives)} drives, parted by a gap of over {max_gap_s:g} s or a restarted "
            f"clock: {_listing(drives, log)}. Drive {number}{'' if options.drive else ', the longest,'} "
            "is used; --drive N picks another, and --max-gap bridges a gap."
        )
    _report_gaps(drives[number - 1], log)
    return drives[number - 1]


def _clock_runs(log: RawLog) -> list[Drive]:
    """Stretches of the file over which the clock was not restarted."""
    readings = _without_nonsense_times(log)
    back = [b for a, b in pairwise(readings) if b.t_s < a.t_s - SAME_TIME_S]
    is_shuffled = len(back) > max(1, len(readings) / 5)
    # The client's own log interleaves two sensors, one of which answers late.
    if is_shuffled and log.format != "hil-car":
        log.warnings.append("The rows are not in time order, and were sorted.")
    if is_shuffled or (log.origin and log.origin.tzinfo):  # UTC never restarts.
        return [readings]
    runs: list[Drive] = [[readings[0]]]
    laps_s = 0.0
    for index, reading in enumerate(readings[1:], 1):
        reading.t_s += laps_s
        last_s = runs[-1][-1].t_s
        next_s = readings[index + 1].t_s + laps_s if index + 1 < len(readings) else reading.t_s
        is_stray = 0 <= next_s - last_s <= MAX_DISORDER_S < abs(reading.t_s - last_s)
        if is_stray:
            log.skip("a row whose time does not fit its neighbours", reading.line)
        elif reading.t_s >= last_s - MAX_DISORDER_S:
            runs[-1].append(reading)
        elif step_s := _step_without_a_break(runs[-1], reading):
            laps_s += last_s + step_s - reading.t_s
            reading.t_s = last_s + step_s
            runs[-1].append(reading)
            log.warnings.append("The clock restarts while the car drives on, so the parts are joined.")
        else:
            runs.append([reading])
    return runs


def _without_nonsense_times(log: RawLog) -> Drive:
    """A receiver without a fix may give any time. Afterwards its clock goes on from where it was."""
    parts: list[Drive] = [[]]
    for reading in log.readings:
        if parts[-1] and abs(reading.t_s - parts[-1][-1].t_s) > DEFAULT_MAX_GAP_S:
            parts.append([])
        parts[-1].append(reading)
    kept = parts[0]
    for part, after in pairwise([*parts[1:], []]):
        is_nonsense = part[0].t_s == part[-1].t_s or abs(part[0].t_s - kept[-1].t_s) > NONSENSE_S
        is_aside = after and 0 < after[0].t_s - kept[-1].t_s <= DEFAULT_MAX_GAP_S
        # Between two void stretches it is the true times that stand aside, but that clock stands still.
        if is_nonsense and is_aside:
            for reading in part:
                log.skip("a row whose time does not fit its neighbours", reading.line)
        else:
            kept += part
    return kept


def _step_without_a_break(run: Drive, reading: Reading) -> float | None:
    """The usual time between rows, if the car is moving and just goes on, as when a lap timer restarts."""
    fixes = [each for each in run[-RECENT_READINGS:] if each.lat is not None]
    if reading.lat is None or len(fixes) < 2 or fixes[-1].t_s <= fixes[0].t_s:
        return None
    steps_m = [distance_m(a, b) for a, b in pairwise(fixes)]
    span_s = fixes[-1].t_s - fixes[0].t_s
    is_moving = distance_m(fixes[0], fixes[-1]) / span_s * KMH_PER_MPS > MOVING_KMH
    goes_on = distance_m(fixes[-1], reading) <= 2 * max(steps_m)
    return span_s / len(steps_m) if is_moving and goes_on else None


def _conflict(a: Reading, b: Reading) -> bool:
    pairs = ((getattr(a, name), getattr(b, name)) for name in MOTION)
    return any(old is not None and new is not None and old != new for old, new in pairs)


def _spread_within_ticks(readings: Drive, log: RawLog) -> None:
    """A clock that shows only seconds or minutes gives several rows one time. They were evenly spaced."""
    if not all(abs(reading.t_s - round(reading.t_s)) < 1e-5 for reading in readings):
        return
    ticks = [list(group) for _, group in groupby(readings, key=lambda reading: reading.t_s)]
    crowded = sum(any(_conflict(a, b) for a, b in pairwise(tick)) for tick in ticks)
    changing = sum(_conflict(a[0], b[0]) for a, b in pairwise(ticks))
    if crowded <= MIN_CROWDED_SHARE * changing:
        return
    tick_s = min((b[0].t_s - a[0].t_s for a, b in pairwise(ticks)), default=math.inf)
    if tick_s > MAX_TICK_S and len(readings) > max(len(log.readings) / 2, RECENT_READINGS):
        moves = "never changes" if len(ticks) == 1 else f"moves only in steps of {tick_s:,.0f} s"
        raise UnclearError(
            f"the time {moves}, so the drive's length cannot be known. A spreadsheet rounds a Unix time like "
            "this on saving: use the original file.",
            "time_column",
            [],
        )
    if len(ticks) < 3 or tick_s > MAX_TICK_S:
        return
    usual_rows = round(median(map(len, ticks[1:-1])))
    for tick in ticks:
        # The log starts late in its first tick, and ends early in its last.
        places = max(len(tick), usual_rows if tick is ticks[0] or tick is ticks[-1] else 0)
        for place, reading in enumerate(tick, places - len(tick) if tick is ticks[0] else 0):
            reading.t_s += tick_s * place / places
    log.warnings.append(
        f"The time moves in steps of {tick_s:g} s, so the rows of each step are spaced evenly."
    )


def _merged(readings: Drive, log: RawLog) -> Drive:
    """One reading for each moment. Of two values, the first is nearer to a time that was rounded down."""
    merged = readings[:1]
    # The client's own clock is exact, and its two sensors may answer within a millisecond.
    same_s = 0.0 if log.format == "hil-car" else SAME_TIME_S
    for reading in readings[1:]:
        last = merged[-1]
        if reading.t_s - last.t_s > same_s:
            merged.append(reading)
            continue
        if _conflict(last, reading):
            log.skip("a value with the same time as the one before", reading.line)
        for name in VALUES:
            if getattr(last, name) is None:
                setattr(last, name, getattr(reading, name))
    return merged


def _is_moving(reading: Reading, anchor: Reading | None) -> bool:
    if reading.speed_kmh is not None and reading.speed_kmh > MOVING_KMH:
        return True
    return anchor is not None and reading.lat is not None and distance_m(anchor, reading) > PARKED_RADIUS_M


def _moving_times_s(readings: Drive) -> list[float]:
    times_s, anchor = [], None
    for reading in readings:
        is_moving = _is_moving(reading, anchor)
        if is_moving:
            times_s.append(reading.t_s)
        if reading.lat is not None and (is_moving or anchor is None):
            anchor = reading
    return times_s


def _without_parking(readings: Drive, max_gap_s: float, log: RawLog) -> Drive:
    """A logger left running in a parked car makes a gap like one that was switched off."""
    limit_s = max(PARKED_S, max_gap_s)
    moving_s = _moving_times_s(readings) if readings[-1].t_s - readings[0].t_s > limit_s else []
    if not moving_s:
        return readings
    edges_s = [readings[0].t_s - PARKED_MARGIN_S - 1, *moving_s, readings[-1].t_s + PARKED_MARGIN_S + 1]
    stops = [(a + PARKED_MARGIN_S, b - PARKED_MARGIN_S) for a, b in pairwise(edges_s) if b - a > limit_s]
    kept, stop = [], 0
    for reading in readings:
        while stop < len(stops) and reading.t_s >= stops[stop][1]:
            stop += 1
        if stop < len(stops) and reading.t_s > stops[stop][0]:
            log.skip(
                f"a sample in a standstill of over {limit_s:g} s, which a larger --max-gap keeps",
                reading.line,
            )
        else:
            kept.append(reading)
    return kept


def _split_at_gaps(readings: Drive, max_gap_s: float) -> Iterator[Drive]:
    start = 0
    for index in range(1, len(readings) + 1):
        if index == len(readings) or readings[index].t_s - readings[index - 1].t_s > max_gap_s:
            yield readings[start:index]
            start = index


def _size(drive: Drive) -> tuple[bool, float]:
    return bool(_moving_times_s(drive)), drive[-1].t_s - drive[0].t_s


def _listing(drives: list[Drive], log: RawLog) -> str:
    listed = [
        f"{number} ({drive[-1].t_s - drive[0].t_s:,.0f} s from {log.place_word} {drive[0].line})"
        for number, drive in enumerate(drives[:MAX_LISTED], 1)
    ]
    return ", ".join(listed) + (f" and so on to {len(drives)}" if len(drives) > MAX_LISTED else "")


def _report_gaps(drive: Drive, log: RawLog) -> None:
    limit_s = max(NOTABLE_GAP_S, 5 * median(b.t_s - a.t_s for a, b in pairwise(drive)))
    gaps = [
        (b.t_s - a.t_s, a.t_s - drive[0].t_s, b.line) for a, b in pairwise(drive) if b.t_s - a.t_s > limit_s
    ]
    if gaps:
        length_s, at_s, line = max(gaps)
        count = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps of over {limit_s:.0f} s, the longest"
        log.warnings.append(
            f"The log has {count} of {length_s:.0f} s at {at_s:.0f} s (before {log.place_word} {line})."
        )

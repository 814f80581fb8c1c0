"""Chooses a column for each role, by the user's flags, then by names, then by content."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from obd_client.logs.columns.clock import read_times
from obd_client.logs.columns.names import (
    SPEED_KINDS,
    UNSURE,
    Column,
    best,
    find_named,
    listing,
    may_be_degrees,
)
from obd_client.logs.columns.positions import moves_like_a_position
from obd_client.logs.columns.table import Table
from obd_client.logs.columns.vocabulary import SPEED_UNIT_LABELS
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, UnclearError
from obd_client.sample import MAX_SPEED_KMH

MAX_CLOCKS = 6
MAX_BACKWARD_SHARE = 0.05
COARSER = 1.5  # A clock with this many times fewer ticks than another is passed over.
MIN_DIFFERENT_SPEEDS = 3

Chosen = dict[str, Column]


class Ticks(NamedTuple):
    """How a column does as a clock."""

    steps: int  # 0 if it is no clock.
    is_clear: bool  # Its notation is beyond doubt.
    never_restarts: bool


def choose_columns(table: Table, options: LogOptions) -> Chosen:
    filled = [column for column in table.columns if column.kind and table.has_data(column)]
    chosen = _choose_time(table, filled, options) | _choose_position(table, filled, options)
    for kind in ("altitude", "heading", "accuracy", "dop") if "lat" in chosen else ("altitude",):
        # A heading of 0 is north.
        if column := best(filled, kind) or (best(table.columns, kind) if kind == "heading" else None):
            chosen[kind] = column
    if "accuracy" in chosen:
        chosen.pop("dop", None)
    return chosen | _choose_speeds(table, filled, options, has_position="lat" in chosen)


def _require_named(table: Table, wanted: str, flag: str) -> Column:
    column = find_named(table.columns, wanted)
    if column is None:
        raise LogError(f"has no column {wanted!r}. Give {flag} one of: {listing(table.columns)}.")
    return column


def flag_value(table: Table, column: Column) -> str:
    """How a user would name the column: by its number where names repeat."""
    return column.name if find_named(table.columns, column.name) is column else str(column.index + 1)


def _choose_time(table: Table, filled: Sequence[Column], options: LogOptions) -> Chosen:
    dates = [each for each in filled if each.kind == "date"]
    clocks = sorted((each for each in filled if each.kind == "time"), key=lambda each: each.rank)
    clocks = clocks[:MAX_CLOCKS] + dates[:1]
    if options.time_column is not None:
        clock = _require_named(table, options.time_column, "--time-column")
    elif len(clocks) > 1:
        clock = _best_clock(table.excerpt, clocks, dates)
    elif found := next(iter(clocks), None) or best(table.columns, "time"):
        clock = found
    else:
        clock = _unfamiliar_clock(table)
    chosen = {"time": replace(clock, unit=options.time_unit or clock.unit)}
    return chosen | ({"date": date} if (date := _date_for(clock, dates)) else {})


def _unfamiliar_clock(table: Table) -> Column:
    """Dates, Unix times and a stated unit mark a clock. A bare count may as well be the row's number."""
    ticks = {each: _ticks(table.excerpt, each, None) for each in table.columns if each.kind is None}
    rising = [column for column, each in ticks.items() if each.steps]
    if evident := [column for column in rising if ticks[column].is_clear]:
        return replace(max(evident, key=ticks.__getitem__), rank=UNSURE)
    answers = [flag_value(table, column) for column in rising[:MAX_CLOCKS]]
    raise UnclearError("no column is known as the time.", "time_column", answers)


def other_clocks(table: Table) -> list[str]:
    """Flag values for the columns that run forward finely enough to stand in for a coarse clock."""
    rows = len(table.excerpt.lines)
    fine = [each for each in table.columns if _ticks(table.excerpt, each, None).steps > rows / 10]
    return [flag_value(table, column) for column in fine[:MAX_CLOCKS]]


def _date_for(clock: Column, dates: list[Column]) -> Column | None:
    """A local time needs the local date, and UTC its own."""
    others = (date for date in dates if date.index != clock.index)
    return min(others, key=lambda date: abs(date.rank - clock.rank), default=None)


def _best_clock(table: Table, clocks: list[Column], dates: list[Column]) -> Column:
    """The first that runs forward, is about as fine as any, needs no guess, and is no lap timer."""
    ticks = [_ticks(table, clock, _date_for(clock, dates)) for clock in clocks]
    most = max(each.steps for each in ticks)
    merits = [(each.steps * COARSER >= most, each.never_restarts, each.is_clear) for each in ticks]
    return clocks[merits.index(max(merits))] if most else clocks[0]


def _ticks(table: Table, column: Column, date: Column | None) -> Ticks:
    cells = table.cells(column)
    try:
        times = read_times(cells, column, table.cells(date) if date else None)
        seconds, is_clear = [t_s for t_s in times.seconds if t_s is not None], times.warning is None
    except UnclearError:
        seconds, is_clear = table.numbers(column), False
    forward, back = (sum((b - a) * sign > 0 for a, b in pairwise(seconds)) for sign in (1, -1))
    is_clock = len(seconds) >= len(cells) / 2 and back <= MAX_BACKWARD_SHARE * forward
    restarts = any(b - seconds[0] < (a - seconds[0]) / 2 and b < a for a, b in pairwise(seconds))
    return Ticks(forward if is_clock else 0, is_clear, not restarts)


def _choose_position(table: Table, filled: Sequence[Column], options: LogOptions) -> Chosen:
    chosen = {}
    for role, wanted in (("lat", options.lat_column), ("lon", options.lon_column)):
        # On the equator or the prime meridian, a made-up drive has a column of zeros.
        named = [each for each in (*filled, *table.columns) if each.kind == role]
        sure = [each for each in named if each.rank < UNSURE]
        if wanted is not None:
            chosen[role] = replace(_require_named(table, wanted, f"--{role}-column"), rank=0)
        elif likely := sure or [each for each in named if moves_like_a_position(table, each)]:
            chosen[role] = likely[0]
    for role, other in (("lat", "lon"), ("lon", "lat")):
        if getattr(options, f"{role}_column") is not None and other not in chosen:
            raise LogError(f"--{role}-column needs --{other}-column too: {listing(table.columns)}.")
    return chosen if len(chosen) == 2 and any(map(table.has_data, chosen.values())) else {}


def _choose_speeds(table: Table, filled: Sequence[Column], options: LogOptions, has_position: bool) -> Chosen:
    if options.speed_column is not None:
        column = _require_named(table, options.speed_column, "--speed-column")
        unit = options.speed_unit or (column.unit if column.unit in SPEED_UNIT_LABELS else None)
        is_gps = column.kind == "gps_speed" or (has_position and column.kind != "obd_speed")
        return {"gps_speed" if is_gps else "obd_speed": replace(column, unit=unit, rank=0)}
    speeds = [column for column in filled if column.kind in SPEED_KINDS]
    usable = [column for column in speeds if column.rank < UNSURE]
    if not usable and not has_position:  # With positions, `hints` tests the unsure ones against them.
        usable = _only_speed(table, speeds)
    elif not speeds:  # The car may have stood throughout.
        usable = [column for column in table.columns if column.kind in SPEED_KINDS and column.rank < UNSURE]
    obd, gps, unstated = (best(usable, kind) for kind in SPEED_KINDS)
    if unstated and not gps and (has_position or obd):
        gps = unstated
    elif unstated and not obd and (unstated.rank < 2 or not gps):
        obd = unstated
    chosen = {role: column for role, column in (("obd_speed", obd), ("gps_speed", gps)) if column}
    if options.speed_unit:
        # The flag is for columns that state no unit; if all do, it corrects the main one.
        roles = [role for role, column in chosen.items() if column.unit is None] or list(chosen)[:1]
        chosen |= {role: replace(chosen[role], unit=options.speed_unit) for role in roles}
    return chosen


def _only_speed(table: Table, unsure: list[Column]) -> list[Column]:
    """For a table with neither a position nor a well-known speed that has values."""
    with_unit = [column for column in unsure if column.unit]
    if len(with_unit or unsure) == 1:
        return with_unit or unsure
    empty = [column for column in table.columns if column.kind in SPEED_KINDS and column.rank < UNSURE]
    if empty and not unsure:
        return empty
    if unsure:
        cause = "several columns could be the car's speed."
    else:
        cause = "no column is known as a speed or a position."
    candidates = with_unit or spare_speeds(table, by_content=not unsure, least_values=1)
    raise UnclearError(cause, "speed_column", [flag_value(table, column) for column in candidates])


def spare_speeds(table: Table, by_content: bool, least_values: int = MIN_DIFFERENT_SPEEDS) -> list[Column]:
    """Columns that might be a speed: those named somewhat like one, then any with numbers in range."""
    named = [each for each in table.columns if each.kind in SPEED_KINDS and each.rank == UNSURE]
    others = [each for each in table.columns if by_content and each.kind is None and each.unit is None]
    return [each for each in named if table.has_data(each)] + [
        each
        for each in others
        if table.has_data(each)
        and len(values := set(table.numbers(each))) >= least_values
        and 0 <= min(values) <= max(values) <= MAX_SPEED_KMH
        and not (len(values) > 1 and moves_like_a_position(table, each))
    ]


def unused_positions(table: Table) -> list[Column]:
    """For a table of which no position is read: the columns that look like one by name or content."""
    named = [each for each in table.columns if each.kind in ("lat", "lon") and table.has_data(each)]
    unknown = (each for each in table.columns if each.kind is None and may_be_degrees(each))
    alike = [each for each in unknown if table.has_data(each) and moves_like_a_position(table, each)]
    travels = any(len(set(table.numbers(each))) > MIN_DIFFERENT_SPEEDS for each in named + alike)
    return named + alike if travels and len(named + alike) > 1 else [c for c in named if c.rank < UNSURE]

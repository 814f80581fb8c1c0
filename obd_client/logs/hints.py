"""What to do where a table leaves a column or unit open.

Each possible answer is tried on an excerpt. One that the positions bear out is taken, with a warning.
Otherwise the error names all the flags that are needed, with the values that give a plausible drive.
"""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from statistics import median
from typing import Any

from obd_client.logs.checks import clean_drive
from obd_client.logs.columns.choice import flag_value, other_clocks, spare_speeds, unused_positions
from obd_client.logs.columns.names import SPEED_KINDS, Column, listing
from obd_client.logs.columns.positions import holds_pairs
from obd_client.logs.columns.readings import read_tables
from obd_client.logs.columns.table import TableLog
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog, Reading, UnclearError

MAX_TRIED_ROWS = 200_000  # A few seconds of work.
MAX_TRIALS = 300
MAX_SPARE_SPEEDS = 12
MAX_LISTED = 6
GOOD_FIT = 0.6
TOP_SPEEDS_KMH = (5.0, 400.0)
INTERVALS_S = (0.002, 60.0)

Answers = dict[str, str]  # Values for fields of `LogOptions`.


@dataclass(frozen=True)
class Outcome:
    """Answers that give a plausible drive."""

    answers: Answers
    speed_fit: float | None
    has_position: bool

    @property
    def is_borne_out(self) -> bool:
        """A wrong time unit errs a thousandfold, so positions alone show it."""
        return self.speed_fit is not None or (self.has_position and set(self.answers) == {"time_unit"})


class Trials:
    def __init__(self, parsed: TableLog, options: LogOptions) -> None:
        self.table = max(parsed.tables, key=lambda table: len(table.lines))
        self.questions: dict[str, UnclearError] = {}
        self._excerpt = TableLog(parsed.log, [self.table.excerpt])
        self._options = replace(options, drive=None)
        self._left = min(MAX_TRIALS, MAX_TRIED_ROWS // max(1, len(self.table.excerpt.lines)))

    def answer(self, question: UnclearError, given: Answers) -> Iterator[Outcome]:
        self.questions.setdefault(question.option, question)
        is_open_clock = question.option == "time_column" and not question.answers
        for answer in other_clocks(self.table) if is_open_clock else question.answers:
            if answer not in given.values():
                yield from self.outcomes(given | {question.option: answer})

    def outcomes(self, answers: Answers) -> Iterator[Outcome]:
        self._left -= 1
        if self._left < 0:
            return
        try:
            log, drive = _read(self._excerpt, _with(self._options, answers))
        except UnclearError as question:
            if question.option not in answers:
                yield from self.answer(question, answers)
        except LogError:
            return
        else:
            if _is_plausible(log, drive):
                yield Outcome(answers, log.speed_fit, "lat" in log.columns)


def read_with_hints(parsed: TableLog, options: LogOptions) -> tuple[RawLog, list[Reading]]:
    try:
        log, drive = _read(parsed, options)
    except UnclearError as question:
        trials = Trials(parsed, options)
        outcomes = list(trials.answer(question, {}))
        answers = _settled(question, outcomes)
        if answers is None or getattr(options, question.option) is not None:
            raise LogError(_hint(trials, outcomes)) from question
        log, drive = read_with_hints(parsed, _with(options, answers))
        cause = str(question)
        log.warnings.append(f"{cause[0].upper()}{cause[1:]} It is read as with {_flags(answers)}.")
        return log, drive
    return _with_unused_columns(parsed, options, log, drive)


def _read(parsed: TableLog, options: LogOptions) -> tuple[RawLog, list[Reading]]:
    log = read_tables(parsed, options)
    return log, clean_drive(log, options)


def _with(options: LogOptions, answers: Answers) -> LogOptions:
    changes: dict[str, Any] = dict(answers)
    return replace(options, **changes)


def _is_plausible(log: RawLog, drive: list[Reading]) -> bool:
    top_kmh = max(reading.speed_kmh or 0.0 for reading in drive)
    interval_s = median(b.t_s - a.t_s for a, b in pairwise(drive))
    return (
        TOP_SPEEDS_KMH[0] <= top_kmh <= TOP_SPEEDS_KMH[1]
        and INTERVALS_S[0] <= interval_s <= INTERVALS_S[1]
        and (log.speed_fit is None or log.speed_fit >= GOOD_FIT)
    )


def _settled(question: UnclearError, outcomes: list[Outcome]) -> Answers | None:
    borne_out = [outcome for outcome in outcomes if outcome.is_borne_out]
    if len(borne_out) == 1:
        return borne_out[0].answers
    tried = {outcome.answers[question.option] for outcome in outcomes}
    if question.usual and (question.usual in tried or not borne_out):
        return {question.option: question.usual}
    return None


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _flags(answers: Answers) -> str:
    return " ".join(f"{_flag(option)} {shlex.quote(value)}" for option, value in answers.items())


def _hint(trials: Trials, outcomes: list[Outcome]) -> str:
    first, *later = trials.questions.values()
    # A unit's question may be about a column that was only tried.
    others = [question for question in later if question.option.endswith("column")]
    causes = " ".join([str(first), *(f"Also, {cause}" for cause in others)])
    if 0 < len(outcomes) <= MAX_LISTED:
        choices = "; or ".join(_flags(outcome.answers) for outcome in outcomes)
        remedy = f"A plausible drive results from: {choices}."
    elif outcomes:
        values: dict[str, dict[str, None]] = {}
        for option, value in (pair for outcome in outcomes for pair in outcome.answers.items()):
            values.setdefault(option, {})[shlex.quote(value)] = None
        each = (
            f"{_flag(option)} with {' or '.join(list(found)[:MAX_LISTED])}"
            for option, found in values.items()
        )
        remedy = f"Give all of these: {'; '.join(each)}."
    else:
        flags = " and ".join(map(_flag, trials.questions))
        remedy = (
            f"No value that was tried for {flags} gives a plausible drive. Does the car move in this file?"
        )
    if any(option.endswith("column") for option in trials.questions):
        remedy += f" The columns are {listing(trials.table.columns)}."
    has_latitude = any(column.kind == "lat" for column in trials.table.columns)
    if ("speed_column" in trials.questions or not has_latitude) and (
        positions := unused_positions(trials.table)
    ):
        remedy += f" If {listing(positions)} hold the position, name them with --lat-column and --lon-column."
    return f"{causes} {remedy}"


def _likely_positions(trials: Trials) -> list[Column]:
    """Totals and averages creep like degrees too, but two of them do not move at the car's speed."""
    columns = unused_positions(trials.table)
    if any(column.kind for column in columns):
        return columns
    for pair in permutations(columns[:MAX_LISTED], 2):
        lat, lon = (flag_value(trials.table, column) for column in pair)
        if any(each.speed_fit for each in trials.outcomes({"lat_column": lat, "lon_column": lon})):
            return columns
    return []


def _with_unused_columns(
    parsed: TableLog, options: LogOptions, log: RawLog, drive: list[Reading]
) -> tuple[RawLog, list[Reading]]:
    """Takes up a speed of unknown name if it follows the positions, and warns of what stays unused."""
    trials = Trials(parsed, options)
    table, used = trials.table, {name for role, (name, _) in log.speed_columns.items() if role in log.columns}
    if "lat" not in log.columns and (positions := _likely_positions(trials)):
        log.warnings.append(
            f"No position is read, although {listing(positions)} may hold one. To use two columns of "
            "degrees, name them with --lat-column and --lon-column."
        )
    if "lat" not in log.columns and (pairs := [each for each in table.columns if holds_pairs(table, each)]):
        log.warnings.append(
            f"No position is read, although {listing(pairs)} may hold one. Give the latitude and the "
            "longitude a column each."
        )
    if "obd_speed" in log.speed_columns or options.speed_column is not None:
        return log, drive
    spare = spare_speeds(table, by_content=not used)
    for column in () if used else spare[:MAX_SPARE_SPEEDS]:
        answers = {"speed_column": flag_value(table, column)}
        if any(each.answers == answers and each.speed_fit for each in trials.outcomes(answers)):
            log, drive = _read(parsed, _with(options, answers))
            log.warnings.append(f"{column.name!r} follows the positions, and is taken as the car's speed.")
            return log, drive
    if named := [column for column in spare if column.kind in SPEED_KINDS and column.name not in used]:
        reason = "another column is the speed" if used else "the positions do not bear that out"
        log.warnings.append(f"Not used, though named like a speed, as {reason}: {listing(named)}.")
    return log, drive

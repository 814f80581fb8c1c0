"""Delimited text, such as CSV."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from obd_client.logs.columns.cells import is_number
from obd_client.logs.columns.names import describe_columns
from obd_client.logs.columns.table import Table, TableLog
from obd_client.logs.formats.apps import app_of, apply_habits, stated_origin
from obd_client.logs.formats.layout import (
    DIGIT,
    MAX_LINES_PER_ROW,
    Layout,
    Row,
    find_layout,
    header_score,
    split_rows,
)
from obd_client.logs.formats.long_form import LongForm, read_long_form
from obd_client.logs.formats.long_rows import LongRows
from obd_client.logs.formats.split_time import SplitTime
from obd_client.logs.options import LogOptions
from obd_client.logs.raw import LogError, RawLog
from obd_client.logs.source import Source

MAX_NOTE_ROWS = 3
MAX_HEADERS = 1000
# A comment, though not a spreadsheet's #DIV/0!; or a spreadsheet's summary row.
NOT_DATA = re.compile(r"#(?![A-Z/0]+[!?]?$)|(?i:total|sum|summe|average|mean):?$")


def read_delimited(source: Source, options: LogOptions) -> TableLog:
    layout = find_layout(source, options)
    log = RawLog("table")
    header, rows = _read_header(_rows(source, layout, log), layout)
    columns = describe_columns(*header)
    long_rows = LongRows(layout.separator, log)
    if long_form := LongForm.find(columns):
        log.format = "carscanner"
        tables = [
            read_long_form(
                _fitted(rows, len(columns), long_form.time.index, long_rows), long_form, options, log
            )
        ]
    else:
        log.format = app_of(layout.preamble, columns)
        if split := SplitTime.find(header[0]):
            rows = ((line, split.joined(cells)) for line, cells in rows)
            for index in split.date + split.clock:
                kind = "time" if index == split.clock[-1] else None
                columns[index] = replace(columns[index], kind=kind, unit=None)
        tables = _tables(header[0], Table(columns), rows, options, log, long_rows)
    long_rows.drop()
    for table in tables:
        apply_habits(table, log.format)
    log.origin = stated_origin(layout.preamble, log.format)
    return TableLog(log, tables)


def _tables(
    names: list[str], table: Table, rows: Iterator[Row], options: LogOptions, log: RawLog, long_rows: LongRows
) -> list[Table]:
    """Torque starts a new header whenever the choice of sensors changes."""
    tables, previous_width = [table], 0
    short_row: Row | None = None
    time_index = _time_index(table)
    for line, cells in rows:
        if short_row:  # It was not the last, so it was not cut.
            table.add(*short_row)
            short_row = None
        width = table.width
        has_time = time_index < len(cells) and DIGIT.search(cells[time_index])
        if (not has_time or cells[0] == names[0]) and (cells == names or header_score(cells, options) >= 2):
            if cells != names:
                names, table, previous_width = cells, Table.named(cells), 0
                time_index = _time_index(table)
                tables.append(table)
            if len(tables) > MAX_HEADERS:
                raise LogError(f"line {line}: the header has changed {MAX_HEADERS:,} times. Split the file.")
        elif NOT_DATA.match(cells[0]) or (not has_time and not any(map(is_number, cells))):
            continue
        elif long_rows.holds(cells, width) and log.format != "torque":
            for row in long_rows.take((line, cells), width, time_index):
                table.add(*row)
        elif len(cells) < min(width, previous_width):
            short_row = line, cells + [""] * (width - len(cells))
        else:
            table.add(line, cells + [""] * (width - len(cells)))
            previous_width = len(cells)
    if short_row:
        log.skip("a last row that is cut short", short_row[0])
    return tables


def _time_index(table: Table) -> int:
    return next((column.index for column in table.columns if column.kind == "time"), 0)


def _rows(source: Source, layout: Layout, log: RawLog) -> Iterator[Row]:
    skipped = layout.header_line - 1
    # Blanked, not dropped, so that lines keep their numbers and a stray quote in a title does no harm.
    lines = ("\n" if index < skipped else line for index, line in enumerate(source.lines()))
    for line, cells in split_rows(lines, layout.separator):
        text = "".join(cells)
        if text.count("\n") > MAX_LINES_PER_ROW:
            log.skip("all up to the next quotation mark, after one that is not closed", line)
        elif text.strip():
            yield line, cells


def _fitted(rows: Iterator[Row], width: int, time_index: int, long_rows: LongRows) -> Iterator[Row]:
    for line, cells in rows:
        if long_rows.holds(cells, width):
            yield from long_rows.take((line, cells), width, time_index)
        else:
            yield line, cells + [""] * (width - len(cells))


def _read_header(rows: Iterator[Row], layout: Layout) -> tuple[list[list[str]], Iterator[Row]]:
    """The row of names with the rows of units and sources, and the rows that follow them."""
    first = next(rows, None)
    if first is None:
        raise LogError(f"line {layout.header_line}: a quotation mark is never closed. Correct that line.")
    if not layout.has_names:
        return [[f"column {n + 1}" for n in range(len(first[1]))]], chain([first], rows)
    header = [first[1]]
    for line, cells in rows:
        is_note = not any(is_number(cell) or re.search(r"\d:\d", cell) for cell in cells)
        if len(header) > 1 and _numbers_channels(cells):
            continue
        if len(header) > MAX_NOTE_ROWS or not is_note:
            return header, chain([(line, cells)], rows)
        if cells != header[0] and len(cells) > 1 and not cells[0].startswith("#"):
            header.append(cells[: len(header[0])])
    return header, rows


def _numbers_channels(cells: list[str]) -> bool:
    """Older AiM software puts a row of channel numbers below the units."""
    numbers = [cell.strip() for cell in cells if cell.strip()]
    return len(numbers) > 2 and numbers == [str(n + 1) for n in range(len(numbers))]

"""Rows with more cells than the header has names."""

import re
from collections.abc import Iterator
from itertools import pairwise

from obd_client.logs.columns.cells import number_or_none
from obd_client.logs.formats.layout import Row
from obd_client.logs.raw import RawLog

ROWS_TO_TELL = 4  # So many alike in a row are the app's way of writing. Fewer are damage.
DECIMAL_POINT = re.compile(r"\d\.\d")


class LongRows:
    """Holds such rows back until it is known whether they can be read."""

    def __init__(self, separator: str, log: RawLog) -> None:
        self._separator, self._log = separator, log
        self._waiting: list[Row] = []
        self._row_names_by_length: dict[int, int] = {}

    def holds(self, cells: list[str], width: int) -> bool:
        """Whether the row is a long one. Any other ends the wait, as rows have to stay in order."""
        if len(cells) > width and (len(cells) in self._row_names_by_length or "".join(cells[width:]).strip()):
            return True
        self.drop()
        return False

    def take(self, row: Row, width: int, time_index: int) -> Iterator[Row]:
        """Yields the rows that can be read by now, cut to the header's width."""
        length = len(row[1])
        if self._waiting and len(self._waiting[0][1]) != length:
            self.drop()
        self._waiting.append(row)
        if length not in self._row_names_by_length and len(self._waiting) == ROWS_TO_TELL:
            self._judge(width, time_index)
        if (start := self._row_names_by_length.get(length)) is not None:
            yield from ((line, cells[start : start + width]) for line, cells in self._waiting)
            self._waiting = []

    def drop(self) -> None:
        for line, _ in self._waiting:
            cause = "is a decimal comma unquoted? If not, add" if self._separator == "," else "add"
            self._log.skip(f"a row with more cells than the header; {cause} the missing names", line)
        self._waiting = []

    def _judge(self, width: int, time_index: int) -> None:
        rows = [cells for _, cells in self._waiting]
        values = (cell for cells in rows for index, cell in enumerate(cells) if index != time_index)
        if self._separator == "," and not any(map(DECIMAL_POINT.search, values)):
            self.drop()
            return
        # R numbers the rows, and gives that column no name.
        is_numbered = [cells[0] for cells in rows] == [str(n + 1) for n in range(len(rows))]
        later = [cells[time_index + 1] for cells in rows]
        has_row_names = is_numbered and len(rows[0]) == width + 1 and _is_clock(later)
        self._row_names_by_length[len(rows[0])] = int(has_row_names)
        self._log.warnings.append(
            f"From line {self._waiting[0][0]}, rows have {len(rows[0])} cells, for {width} names. "
            f"The {'first' if has_row_names else 'last'} {len(rows[0]) - width} of each row are not read. If "
            "the unnamed cells stand elsewhere, add their names to the header."
        )


def _is_clock(cells: list[str]) -> bool:
    """Times of day, or numbers that rise evenly by more than a position does."""
    numbers = [value for cell in cells if (value := number_or_none(cell)) is not None]
    steps = [b - a for a, b in pairwise(numbers)] or [0.0]
    return all(":" in cell for cell in cells) or 0.01 <= max(steps) < 1.1 * min(steps)

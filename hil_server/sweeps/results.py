"""A sweep's results, and the words for them."""

from dataclasses import dataclass, field

from hil_server.analysis.intervals import Change
from hil_server.sweeps.cells import Cell, Request
from hil_server.sweeps.rehearsal import MOST_LAPS, POWER
from hil_server.sweeps.tables import FAILED, Row


@dataclass(frozen=True)
class Results:
    request: Request
    cells: list[Cell]
    notes: list[str]
    repeat: list[str]  # Commands to run in the folder.
    runs: list[Row] = field(default_factory=list)  # For each cell and seed.
    effects: list[Row] = field(default_factory=list)  # For each cell.

    @property
    def failed(self) -> bool:
        return any(row["status"] == FAILED for row in self.runs)

    @property
    def problems(self) -> list[str]:
        """A line for each cell in which a run or the advisor failed."""
        lines, seeds = [], self.request.seeds
        for number, (cell, row) in enumerate(zip(self.cells, self.effects, strict=True)):
            if count := sum(bool(run["problem"]) for run in self.runs[number * seeds : (number + 1) * seeds]):
                lines.append(f"{cell.name}: trouble in {count} of {seeds} seeds. {row['problem']}")
        return lines

    def text(self) -> str:
        lines = []
        for cell, row in zip(self.cells, self.effects, strict=True):
            fuel, time = change_in(row, "effect_fitted_model"), change_in(row, "effect_travel_time")
            lines.append(f"{cell.name}: " + (f"fuel {fuel}, travel time {time}" if fuel else row["verdict"]))
            if fuel := change_in(row, "driver_fuel"):
                lines.append(f"  The driver: fuel {fuel}, travel time {change_in(row, 'driver_time')}")
            if "laps_to_book" in row:
                lines.append(f"  {booking(row)}")
        return "\n".join([*lines, *(f"Warning: {problem}" for problem in self.problems)])


def change_in(row: Row, name: str) -> Change | None:
    if (pct := row.get(f"{name}_pct")) is None:
        return None
    low_pct, high_pct = row[f"{name}_low_pct"], row[f"{name}_high_pct"]
    return Change(pct, None if low_pct is None else (low_pct, high_pct))


def booking(row: Row) -> str:
    if (change := change_in(row, "study_fuel")) is None:
        return "The rehearsed studies gave no pairs of laps to compare."
    text = f"A study should measure {change} in fuel, and {row['study_time_pct']:+z.1f} % in travel time."
    if change.pct >= 0:
        return f"{text} That is no saving, so no number of laps would show one."
    laps, cautious = (row[name] for name in ("laps_to_book", "laps_to_book_cautious"))
    text += (
        f" With a lap-to-lap scatter of {row['scatter_pct']:.1f} % ({row['scatter_source']}), "
        f"{laps or f'only more than {MOST_LAPS}'} laps give an {100 * POWER:.0f} % chance of showing it"
    )
    if not change.is_clear:
        return f"{text}, but the rehearsal cannot tell it from no saving. Run more seeds."
    if cautious == laps:
        return f"{text}."
    return f"{text}; {cautious or f'more than {MOST_LAPS}'} if it is as small as its interval allows."

"""Fuel and travel time against one factor, drawn for print."""

import io
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from statistics import fmean
from typing import Any

from hil_server.analysis.intervals import Change
from hil_server.sweeps.factors import text_of, words_for
from hil_server.sweeps.results import Results
from obd_client.console import printable

ADVISOR = "advisor"
FORMATS = ("svg", "pdf", "png")
MOST_LINES = 8
# Okabe and Ito's, which colour-blind readers can tell apart. Markers and dashes serve in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
MARKERS, DASHES = "os^DvPX*", ("-", "--", ":", "-.")
FLEET = {"effect_fitted_model_pct": "Fuel or energy per km (%)", "effect_travel_time_pct": "Travel time (%)"}
DRIVER = {"driver_fuel_pct": "Driver's fuel or energy (%)", "driver_time_pct": "Driver's travel time (%)"}
STYLE: Any = {"font.size": 9, "pdf.fonttype": 42, "svg.hashsalt": "", "text.parse_math": False}

Line = tuple[str, str]  # An advisor, and the values of the other factors.


def factors_to_draw(results: Results) -> list[str]:
    return [key for key, values in results.request.factors.items() if len(values) > 1] or [ADVISOR]


def _others(results: Results, factor: str) -> list[str]:
    """An advisor has lines of its own anyway."""
    return [key for key in factors_to_draw(results) if key not in (factor, ADVISOR, "advice.algorithm")]


def is_averaged(results: Results, factor: str) -> bool:
    """Whether a line for each combination of the other factors would be too many."""
    others = _others(results, factor)
    lines = {(cell.advisor, *(text_of(cell.values[key]) for key in others)) for cell in results.cells}
    return bool(others) and len(lines) > MOST_LINES


def _points(results: Results, factor: str, column: str) -> dict[Line, dict[str, Change | None]]:
    """Cells share their seeds, so cells are averaged within each seed, and the interval is over the seeds."""
    others, seeds = [] if is_averaged(results, factor) else _others(results, factor), results.request.seeds
    groups: dict[Line, dict[str, list[list[Any]]]] = defaultdict(lambda: defaultdict(list))
    for number, cell in enumerate(results.cells):
        line = cell.advisor, ", ".join(words_for({key: cell.values[key] for key in others}))
        rows = results.runs[number * seeds : (number + 1) * seeds]
        groups[line][text_of(cell.values.get(factor, cell.advisor))].append([row[column] for row in rows])

    def change(cells: list[list[Any]]) -> Change | None:
        whole = all(None not in each for each in cells)
        return Change.mean_of(list(map(fmean, zip(*cells, strict=True)))) if whole else None

    return {line: {x: change(cells) for x, cells in points.items()} for line, points in groups.items()}


def _draw(
    panel: Any, places: dict[str, float], lines: dict[Line, dict[str, Change | None]], joined: bool
) -> None:
    colours = dict(zip(dict.fromkeys(advisor for advisor, _ in lines), cycle(COLOURS)))
    styles = zip(cycle(MARKERS), cycle(DASHES), cycle(COLOURS))
    kinds = dict(zip(dict.fromkeys(rest for _, rest in lines), styles, strict=False))
    span = (max(places.values()) - min(places.values())) or 1
    for number, ((advisor, rest), points) in enumerate(lines.items()):
        marker, dashes, own_colour = kinds[rest]
        shift = (number - (len(lines) - 1) / 2) * span * 0.012  # So that intervals do not hide each other.
        rows = sorted((places[x] + shift, change) for x, change in points.items())
        unknown = float("nan")
        panel.errorbar(
            [x for x, _ in rows],
            [change.pct if change else unknown for _, change in rows],
            [each.interval_pct[1] - each.pct if each and each.interval_pct else unknown for _, each in rows],
            color=colours[advisor] if len(colours) > 1 else own_colour,
            marker=marker,
            markersize=4,
            linestyle=dashes if joined else "none",
            linewidth=1.2,
            capsize=2,
            label=printable(", ".join(filter(None, (advisor, rest)))).lstrip("_"),
        )
    panel.axhline(0, color="#444444", linewidth=0.7)
    panel.set_xticks(list(places.values()), list(map(printable, places)))
    panel.set_xlim(min(places.values()) - span / 8, max(places.values()) + span / 8)
    if sum(map(len, places)) > 36:
        panel.tick_params(axis="x", labelrotation=30)
    panel.grid(axis="y", alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def figure_files(results: Results, factor: str) -> Iterator[tuple[str, bytes]]:
    """The figure in each format."""
    from matplotlib import rc_context  # Slow to import.
    from matplotlib.figure import Figure

    values = results.request.factors.get(factor) or list(dict.fromkeys(c.advisor for c in results.cells))
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    places = {text_of(value): value if numeric else place for place, value in enumerate(values)}
    columns = FLEET | (DRIVER if all(cell.driver for cell in results.cells) else {})
    with rc_context(STYLE):
        figure = Figure(figsize=(7.2, 0.7 + 1.25 * len(columns)), layout="constrained")
        panels = figure.subplots(len(columns) // 2, 2, squeeze=False).flat
        for panel, (column, title) in zip(panels, columns.items(), strict=True):
            _draw(panel, places, _points(results, factor, column), numeric)
            panel.set(xlabel=printable(factor), ylabel=title)
        if factor != ADVISOR:
            figure.legend(
                *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
            )
        for kind in FORMATS:
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=300)
            yield kind, file.getvalue()

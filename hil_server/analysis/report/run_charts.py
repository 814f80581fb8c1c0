"""The charts of a comparison: a line for each run or car, with a dot for each figure."""

from collections.abc import Sequence

from hil_server.analysis.report.charts import BASE_LAYOUT, BLUE, GREEN, GREY, GRID, ORANGE, Json, label
from hil_server.analysis.report.runs import Row

MAX_LABEL_LETTERS = 44
LINE_PX, FRAME_PX = 36, 100
# By the id of the element: the axis, then the column and legend of each kind of dot.
CHARTS = {
    "effects": (
        "Change against the control, %",
        {
            "effect_fitted_model_pct": "Cost per km, fitted model",
            "effect_sumo_model_pct": "Cost per km, SUMO's model",
            "effect_travel_time_pct": "Travel time",
        },
    ),
    "compliances": ("Time near the advice, %", {"within_pct": "Near the advice"}),
    "responses": ("Median time to respond, s", {"response_s": "Time to respond"}),
    "fuels": ("Fuel, L/100 km", {"fuel_l_per_100km": "Fuel"}),
    "energies": ("Battery energy, Wh/km", {"energy_wh_per_km": "Energy"}),
    "changes": (
        "Measured change with the advice on, %",
        {"measured_change_pct": "Fuel or energy per km", "measured_travel_time_pct": "Travel time"},
    ),
}


def run_charts_of(rows: Sequence[Row]) -> dict[str, Json]:
    """A chart that would be empty is left out."""
    charts = {}
    for name, (axis_title, legends) in CHARTS.items():
        shown = [row for row in rows if any(row[column] is not None for column in legends)]
        if name == "effects":
            shown = list({row["run"]: row for row in shown}.values())
        if shown:
            charts[name] = _chart(shown, axis_title, legends, "advisor" if name == "effects" else "driver")
    return charts


def _chart(rows: list[Row], axis_title: str, legends: dict[str, str], who: str) -> Json:
    colours = {1: (GREEN,), 2: (GREEN, GREY), 3: (BLUE, ORANGE, GREY)}[len(legends)]
    traces = [
        _dots(rows, column, 0.24 * number - 0.12 * (len(legends) - 1))
        | {"name": legend, "marker": {"color": colours[number], "size": 9}}
        for number, (column, legend) in enumerate(legends.items())
    ]
    names = [label(_short(f"{row[who] or row['car']} · {row['run']}")) for row in rows]
    layout = BASE_LAYOUT | {
        "height": FRAME_PX + LINE_PX * len(rows),
        "showlegend": len(legends) > 1,
        "xaxis": {
            "title": {"text": axis_title},
            "gridcolor": GRID,
            "rangemode": "tozero",
            "zerolinecolor": GREY,
        },
        "yaxis": {
            "tickvals": list(range(len(rows))),
            "ticktext": names,
            "range": [len(rows) - 0.5, -0.5],
            "automargin": True,
            "gridcolor": GRID,
            "zeroline": False,
        },
    }
    return {"data": traces, "layout": layout, "overTime": False}


def _dots(rows: list[Row], column: str, offset: float) -> Json:
    highs = [
        row.get(column.replace("_pct", "_high_pct")) if column.endswith("_pct") else None for row in rows
    ]
    margins = [None if high is None else high - row[column] for row, high in zip(rows, highs, strict=True)]
    return {
        "x": [row[column] for row in rows],
        "y": [line + offset for line in range(len(rows))],
        "error_x": {"array": margins, "thickness": 1.5, "width": 0},
        "mode": "markers",
        "hovertemplate": "%{x:.1f}",
    }


def _short(text: str) -> str:
    return text if len(text) <= MAX_LABEL_LETTERS else f"{text[: MAX_LABEL_LETTERS - 1]}…"

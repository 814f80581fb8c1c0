"""The report's charts, as the plain data that Plotly draws."""

import html
import math
from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np

from hil_server.analysis.effect.comparison import SpeedProfile
from hil_server.analysis.report.findings import Findings
from hil_server.analysis.time_series import MEAN_STEPS, CarSeries, thinned, trailing_mean
from hil_server.arrays import Floats
from hil_server.drawing.road_map import Line, RoadMap
from obd_client.console import printable

Json = dict[str, object]

MAX_POINTS = 4000  # Of a line. The real cars share them, down to MIN_POINTS each.
MIN_POINTS = 300
MAX_MAP_POINTS = 2500
MAX_SHADED_STRETCHES = 100
MAP_MARGIN_M = 150
INK, GREY, GRID, PALE = "#17212b", "#8793a0", "#e6eaee", "#a9c6e8"
BLUE, ORANGE, GREEN, ADVICE_ON_TINT = "#1565c0", "#d9600b", "#13795b", "rgba(19,121,91,0.07)"
ROAD_GREY = "#d3dae1"
CAR_COLOURS = (BLUE, ORANGE, GREEN, "#8e44ad", "#b8860b", "#c2185b", "#00838f", "#5d4037")
# Those that see acceleration come first.
MODEL_NAMES = {"fitted_model": "Fitted model", "sumo_model": "SUMO's model", "paper_model": "Paper's model"}
MODEL_COLOURS = {"fitted_model": BLUE, "sumo_model": ORANGE, "paper_model": GREY}
BASE_LAYOUT: Json = {
    "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": INK},
    "margin": {"l": 62, "r": 16, "t": 30, "b": 42},
    "showlegend": True,
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
}


def charts_of(findings: Findings, road: RoadMap) -> dict[str, Json]:
    """By the id of the element that shows each. A chart that would be empty is left out."""
    cars = findings.car_series
    points = max(MAX_POINTS // max(len(cars), 1), MIN_POINTS)
    tick_t_s = np.linspace(0, findings.duration_s, len(findings.tick_ms), dtype=np.float64)

    def of_each_car(values: Sequence[Floats]) -> list[Json | None]:
        return [
            _line(label(car.id), car.t_s, each, colour, 1.2, points)
            for car, each, colour in zip(cars, values, cycle(CAR_COLOURS))
        ]

    over_time: dict[str, tuple[str, list[Json | None]]] = {
        "fleet": (findings.unit, _fleet_lines(findings)),
        **{f"car-{number}": ("km/h", _speed_lines(car, points)) for number, car in enumerate(cars)},
        "models": (f"{findings.unit} per car", _model_lines(findings)),
        "tracking": ("Tracking error, m", of_each_car([car.known(car.tracking_error_m) for car in cars])),
        "age": ("Sample age, s", of_each_car([car.sample_age_s for car in cars])),
        "round-trip": ("Round trip, ms", of_each_car([1000 * car.known(car.round_trip_s) for car in cars])),
        "steps": ("ms", [_line("Step time", tick_t_s, findings.tick_ms, BLUE, 1)]),
    }
    charts: dict[str, Json] = {
        name: {"data": lines, "layout": _time_layout(findings, axis_title), "overTime": True}
        for name, (axis_title, candidates) in over_time.items()
        if (lines := [line for line in candidates if line])
    }
    if profile := findings.effect.speed_profile:
        charts["profile"] = _profile(profile)
    return {**charts, "map": _map(road, cars)}


def label(text: str) -> str:
    """Plotly reads a subset of HTML in its labels, links included."""
    return html.escape(printable(text), quote=False)


def _numbers(values: Floats, decimals: int = 2) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(decimals).tolist()]


def _line(
    name: str, x: Floats, values: Floats, colour: str, width: float, points: int = MAX_POINTS, **style: str
) -> Json | None:
    if not np.isfinite(values).any():
        return None
    kept = thinned(values, points)
    return {
        "name": name,
        "x": _numbers(x[kept]),
        "y": _numbers(values[kept]),
        "mode": "lines",
        "line": {"color": colour, "width": width, **style},
    }


def _fleet_lines(findings: Findings) -> list[Json | None]:
    fleet, comparison = findings.fleet, findings.before_after
    lines = [_line("Sum over the fleet", fleet.t_s, fleet.cost_per_km, BLUE, 1.6)]
    for advice_on, costs, colour in ((False, comparison.off, INK), (True, comparison.on, GREEN)):
        if costs is not None:
            windows = [each for each in comparison.stretches if each.advice_on == advice_on]
            t_s = np.array([(each.settled_s, each.to_s, each.to_s) for each in windows]).ravel()
            level = np.tile([costs.fleet_sum, costs.fleet_sum, np.nan], len(windows))
            name = f"Mean with advice {'on' if advice_on else 'off'}: {costs.fleet_sum:,.0f}"
            lines.append(_line(name, t_s, level, colour, 1.6, dash="dash"))
    return lines


def _speed_lines(car: CarSeries, points: int) -> list[Json | None]:
    seconds = car.each_second()
    t_s, speed_kmh = car.t_s[seconds], car.known(car.speed_kmh)[seconds]
    return [
        _line("Speed", t_s, speed_kmh, PALE, 1.3, points),
        _line(f"Mean of {MEAN_STEPS} steps of 1 s", t_s, trailing_mean(speed_kmh), BLUE, 2, points),
        _line("Advice shown", t_s, car.advice_kmh[seconds], ORANGE, 2, points, shape="hv"),
    ]


def _model_lines(findings: Findings) -> list[Json | None]:
    def gained(totals: Floats) -> Floats:
        earlier: Floats = np.concatenate([np.full(MEAN_STEPS, np.nan), totals])
        return totals - earlier[: len(totals)]

    fleet, km = findings.fleet, gained(findings.fleet.distance_km)
    km[~(km > 1e-3)] = np.nan  # A standing fleet has no cost per km.
    totals = {"fitted_model": fleet.fitted_cost, "sumo_model": fleet.sumo_cost, "paper_model": fleet.cost}
    return [
        _line(name, fleet.t_s, gained(totals[model]) / km, MODEL_COLOURS[model], 2)
        for model, name in MODEL_NAMES.items()
    ]


def _profile(profile: SpeedProfile) -> Json:
    along_m = np.array(profile.along_m)
    lines = (
        _line(name, along_m, np.array(speeds_kmh, np.float64), colour, 2)
        for name, speeds_kmh, colour in (
            ("Control", profile.control_kmh, GREY),
            ("With advice", profile.advised_kmh, GREEN),
        )
    )
    axis: Json = {"gridcolor": GRID, "zeroline": False, "exponentformat": "none"}
    layout = BASE_LAYOUT | {
        "hovermode": "x unified",
        "xaxis": axis | {"title": {"text": "Distance along the route, m", "standoff": 6}},
        "yaxis": axis | {"title": {"text": "km/h"}, "rangemode": "tozero"},
    }
    return {"data": list(filter(None, lines)), "layout": layout, "overTime": False}


def _time_layout(findings: Findings, axis_title: str) -> Json:
    advised = [stretch for stretch in findings.before_after.stretches if stretch.advice_on]
    shade: Json = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    return BASE_LAYOUT | {
        "hovermode": "x unified",
        "xaxis": {
            "title": {"text": "Time, s", "standoff": 6},
            "range": [0, max(findings.duration_s, 1)],
            "gridcolor": GRID,
            "zeroline": False,
            "exponentformat": "none",
        },
        "yaxis": {"title": {"text": axis_title}, "gridcolor": GRID, "zeroline": False},
        "shapes": [
            shade | {"x0": stretch.from_s, "x1": stretch.to_s, "fillcolor": ADVICE_ON_TINT}
            for stretch in advised[:MAX_SHADED_STRETCHES]
        ],
    }


def _road_lines(name: str, lines: Sequence[Line], colour: str, width: float) -> Json:
    points_m = np.array([point for line in lines for point in (*line, (np.nan, np.nan))]).reshape(-1, 2)
    return {
        "name": name,
        "x": _numbers(points_m[:, 0], 1),
        "y": _numbers(points_m[:, 1], 1),
        "mode": "lines",
        "line": {"color": colour, "width": width},
        "hoverinfo": "skip",
    }


def _span(coordinates_m: Iterable[Floats]) -> Json:
    """Opens a town's map on where the real cars drove."""
    known_m = np.concatenate([[], *(each[np.isfinite(each)] for each in coordinates_m)])
    return {"range": [known_m.min() - MAP_MARGIN_M, known_m.max() + MAP_MARGIN_M]} if len(known_m) else {}


def _map(road: RoadMap, cars: Sequence[CarSeries]) -> Json:
    layers = (
        ("Other roads", road.scenery, GRID, 2) if road.route else ("Streets", road.scenery, ROAD_GREY, 1.5),
        ("Advice zones", road.zones, "#b5e0d0", 20),
        ("Route", [road.route] if road.route else [], ROAD_GREY, 12),
    )
    traces = [_road_lines(*layer) for layer in layers if layer[1]]
    for car in cars:
        rows = car.each_second()
        rows = rows[np.isfinite(car.known(car.x_m)[rows])]
        if not len(rows):
            continue
        rows = rows[:: math.ceil(len(rows) * len(cars) / MAX_MAP_POINTS)]
        if np.isfinite(car.fix_x_m[rows]).any():
            fixes = {"x": _numbers(car.fix_x_m[rows], 1), "y": _numbers(car.fix_y_m[rows], 1)}
            marker = {"color": GREY, "size": 4, "symbol": "x"}
            name = f"{label(car.id)}: GPS fixes"
            traces.append({"name": name, **fixes, "mode": "markers", "marker": marker, "hoverinfo": "skip"})
        # Plotly cannot draw a legend entry for dots of many colours, so an empty trace stands in.
        entry: Json = {
            "name": f"{label(car.id)}: avatar",
            "legendgroup": f"{len(traces)}",
            "mode": "markers",
        }
        traces.append(entry | {"x": [None], "y": [None], "marker": {"color": GREEN, "size": 6}})
        traces.append(
            entry
            | {
                "showlegend": False,
                "x": _numbers(car.x_m[rows], 1),
                "y": _numbers(car.y_m[rows], 1),
                "customdata": _numbers(car.t_s[rows]),
                "marker": {"color": _numbers(car.speed_kmh[rows], 1), "coloraxis": "coloraxis", "size": 6},
                "hovertemplate": "%{marker.color} km/h at %{customdata} s",
            }
        )
    axis: Json = {"gridcolor": GRID, "zeroline": False, "exponentformat": "none"}
    east, north = ({}, {}) if road.route else (_span(car.x_m for car in cars), _span(car.y_m for car in cars))
    layout = BASE_LAYOUT | {
        "xaxis": axis | east | {"title": {"text": "East, m"}},
        "yaxis": axis | north | {"title": {"text": "North, m"}, "scaleanchor": "x"},
        "coloraxis": {"colorscale": "Viridis", "colorbar": {"title": {"text": "km/h"}, "thickness": 12}},
    }
    return {"data": traces, "layout": layout, "overTime": False}

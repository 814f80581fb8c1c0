"""What a replay tells its user: the summary, and the trace."""

import csv
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from hil_server.advice.costs import CostCatalogue
from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Event, FleetFigures, Frame
from hil_server.recording.derived_files import replacing
from hil_server.recording.reader import Recording
from hil_server.replay.gate.reference import Row, row_of
from hil_server.scenario.loading import Setup
from hil_server.tracking.error import counted_errors_m
from obd_client.messages import CarStatus

TRACE_DECIMALS = {"lat": 7, "lon": 7, "speed_kmh": 2, "advice_kmh": 1}
TRACE_MARK = ",".join(["t_s", *TRACE_DECIMALS])
FAILURES_TO_TELL = 3
ABSENCE_TO_WARN = 0.05  # Of the run.


def _edge_cell(edge: str) -> str:
    """A spreadsheet would run an id that looks like a formula. SUMO's usual -12#3 stays as it is."""
    return (
        f"'{edge}"
        if edge.startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-[\w#.:-]*", edge)
        else edge
    )


@contextmanager
def trace_writer(path: Path) -> Iterator[Callable[[Frame], None]]:
    """Of the first real car. A cell is empty while there is no avatar, or no advice."""
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t_s", *TRACE_DECIMALS, "edge"])

        def write_row(frame: Frame) -> None:
            car = frame.cars[0] if frame.cars else CarFrame("")
            values = ((getattr(car, name), decimals) for name, decimals in TRACE_DECIMALS.items())
            writer.writerow(
                [
                    frame.t_s,
                    *("" if v is None else f"{v:.{decimals}f}" for v, decimals in values),
                    _edge_cell(car.edge or ""),
                ]
            )

        yield write_row


class Summary:
    def __init__(self, setup: Setup, advisor: str | None, warnings: Sequence[str]) -> None:
        self._setup, self.advisor, self._known_warnings = setup, advisor, list(warnings)
        self._failures: list[Event] = []
        self._most_vehicles = 0
        self.rows: list[Row] = []
        self._tracked: defaultdict[str, list[tuple[float, CarStatus, float]]] = defaultdict(list)
        self._statuses: Counter[str] = Counter()
        self._last: Frame | None = None

    def add(self, frame: Frame) -> None:
        self._last = frame
        self._failures += [event for event in frame.events if event.kind == "advisor_failed"]
        if frame.round is not None:
            self.rows.append(row_of(frame))
            self._most_vehicles = max(self._most_vehicles, frame.figures.vehicles)
            self._statuses.update(car.status for car in frame.cars)
            for car in frame.cars:
                error_m = math.nan if car.tracking_error_m is None else car.tracking_error_m
                self._tracked[car.id].append((frame.t_s, car.status, error_m))

    def result(self) -> dict[str, object]:
        assert self._last is not None, "a replay has at least one step"
        frame, setup, scenario = self._last, self._setup, self._setup.scenario
        inserted = scenario.fleet.vehicles - len(scenario.cars) + len(frame.cars)
        return {
            "duration_s": frame.t_s,
            "vehicles": inserted if setup.map.route_length_m else self._most_vehicles,
            "algorithm": self.advisor or scenario.advice.algorithm,
            "consensus_kmh": frame.figures.consensus_kmh,
            "optimum_kmh": frame.figures.optimum_kmh,
            "cost_per_km": frame.figures.cost_per_km,
            "unit": CostCatalogue(scenario).unit,
            "left_out": frame.figures.left_out,
            "road_length_m": setup.map.route_length_m,
            "closed": setup.map.data.closed,
            "tracking_error_m": self._tracking_error_m(),
            "passes": sum(car.passes for car in frame.cars),
            "warnings": self._warnings(),
        }

    def text(self) -> str:
        result = self.result()

        def shown(key: str, form: str) -> str:
            return "none" if result[key] is None else form.format(result[key])

        left_out = f", leaving out {result['left_out']} private" if result["left_out"] else ""
        lines = [
            f"Replayed    {shown('duration_s', '{:.0f} s')} with {result['vehicles']} vehicles",
            f"Road        {self._setup.map.description}",
            f"Advisor     {result['algorithm']}",
            f"Consensus   {shown('consensus_kmh', '{:.2f} km/h')}",
            f"Optimum     {shown('optimum_kmh', '{:.2f} km/h')}",
            f"Fleet cost  {shown('cost_per_km', '{:,.0f}')} {result['unit']} at the end{left_out}",
            f"Tracking    {shown('tracking_error_m', '{:.1f} m from each new fix (p95)')}",
            f"Passes      {result['passes']} through other cars",
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self._warnings())])

    def _tracking_error_m(self) -> float | None:
        """The 95th percentile."""
        columns = (zip(*rows, strict=True) for rows in self._tracked.values())
        each = [counted_errors_m(np.array(t_s), statuses, np.array(m)) for t_s, statuses, m in columns]
        errors_m = np.concatenate([np.zeros(0), *each])
        return float(np.percentile(errors_m, 95)) if len(errors_m) else None

    def _warnings(self) -> list[str]:
        shares = {
            status: self._statuses[status] / max(self._statuses.total(), 1)
            for status in ("off_route", "lost")
        }
        failures = [f"At {event.t_s:g} s: {event.text}." for event in self._failures[:FAILURES_TO_TELL]]
        return (
            self._known_warnings
            + failures
            + [
                f"A real car was {status.replace('_', ' ')} for {share:.0%} of the time."
                for status, share in shares.items()
                if share >= ABSENCE_TO_WARN
            ]
        )


def summary_of(recording: Recording, warnings: Sequence[str]) -> dict[str, object]:
    """From the recorded frames, without a replay."""
    summary = Summary(recording.setup, recording.advisor, warnings)
    cars = {
        step: tuple(car for _, car in rows) for step, rows in groupby(recording.cars(), lambda row: row[0])
    }
    rounds = {recording.scenario.step_at(figures.t_s): figures for figures in recording.figures()}
    figures, events, last = FleetFigures(), tuple(recording.events()), max(recording.steps - 1, 0)
    for step in sorted({*rounds, last}):
        figures, number = rounds.get(step, figures), step // recording.scenario.steps_per_round
        frame = Frame(step, recording.time_of(step), figures.advice_on, figures, cars.get(step, ()))
        summary.add(
            replace(frame, events=events if step == last else (), round=number if step in rounds else None)
        )
    return summary.result()

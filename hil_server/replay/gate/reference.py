"""Replay references, format 1: JSON with a row for each advice round and a tolerance for each field."""

import json
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import Frame
from hil_server.recording.derived_files import replacing
from obd_client.errors import InputError
from obd_client.files.settings import Settings, check_settings, suggest
from obd_client.files.text import read_json

REFERENCE_SUFFIX = ".ref.json"
MAX_REFERENCE_BYTES = 200_000_000

# Wide enough for another platform's rounding, and far below what a change of behaviour moves.
FLEET_TOLERANCES = {
    "vehicles": 0.0,
    "consensus_kmh": 0.01,
    "lowest_kmh": 0.01,
    "highest_kmh": 0.01,
    "mean_speed_kmh": 0.1,
    "cost_per_km": 5.0,
}
CAR_TOLERANCES = {"status": 0.0, "lat": 1e-5, "lon": 1e-5, "speed_kmh": 0.1, "advice_kmh": 0.0}
TOLERANCES = FLEET_TOLERANCES | CAR_TOLERANCES

Value = float | str | None
Row = dict[str, Value]  # A car's fields are named "<its id>.<field>".


def _rounded(field: str, value: Value) -> Value:
    return round(value, 7 if field in ("lat", "lon") else 4) if isinstance(value, float) else value


def _car_fields(car: CarFrame) -> Row:
    return {f"{car.id}.{field}": _rounded(field, getattr(car, field)) for field in CAR_TOLERANCES}


def row_of(frame: Frame) -> Row:
    row: Row = {"t_s": frame.t_s}
    row |= {field: _rounded(field, getattr(frame.figures, field)) for field in FLEET_TOLERANCES}
    for car in frame.cars:
        row |= _car_fields(car)
    return row


class Reference(Settings):
    version: Literal[1]
    tolerances: dict[str, Annotated[float, Field(ge=0)]]
    columns: list[str]
    rows: list[list[Value]] = Field(min_length=1)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if unknown := [field for field in self.tolerances if field not in TOLERANCES]:
            raise ValueError(
                f"tolerances: unknown field {unknown[0]!r}. {suggest(unknown[0], list(TOLERANCES))}"
            )
        for number, row in enumerate(self.rows, 1):
            if len(row) != len(self.columns):
                raise ValueError(f"row {number} does not match `columns`. Delete the file and use --update.")
        return self

    def first_divergence(self, rows: Sequence[Row]) -> str | None:
        """Fields that later releases add are not compared, so an older reference stays valid."""
        for values, actual in zip_longest(self.rows, rows):
            if values is None:
                return f"at t_s = {actual['t_s']:g} the replay goes on, but the reference has ended"
            if actual is None:
                return f"after t_s = {rows[-1]['t_s']:g} the replay has ended, but the reference goes on"
            for column, expected in zip(self.columns, values, strict=True):
                got, tolerance = actual.get(column), self.tolerances.get(column.rpartition(".")[2], 0.0)
                if not _close(expected, got, tolerance):
                    return (
                        f"at t_s = {actual['t_s']:g}, {column} is {json.dumps(got)}, "
                        f"expected {json.dumps(expected)} ± {tolerance:g}"
                    )
        return None


def _close(expected: Value, got: Value, tolerance: float) -> bool:
    if isinstance(expected, int | float) and isinstance(got, int | float):
        return abs(expected - got) <= tolerance + 1e-12
    return expected == got


def read_reference(path: Path) -> Reference:
    if not path.exists():
        raise InputError(f"{path}: there is no such reference. Create it with --update.")
    data = read_json(path, MAX_REFERENCE_BYTES, "a replay reference", "Check the name, or delete it.")
    version = data.get("version") if isinstance(data, Mapping) else None
    if version != 1:
        remedy = "Upgrade sumo-hil." if isinstance(version, int) else "Check the name."
        raise InputError(f"{path}: is not a replay reference of version 1. {remedy}")
    return check_settings(Reference, data, path)


def write_reference(path: Path, rows: Sequence[Row], old: Reference | None) -> None:
    """Keeps tolerances that were edited. A line a row makes a renewal readable as a diff."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    tolerances = TOLERANCES | (old.tolerances if old else {})
    lines = ",\n".join(json.dumps([row.get(column) for column in columns]) for row in rows)
    with replacing(path) as file:
        file.write(f'{{"version": 1,\n"tolerances": {json.dumps(tolerances)},\n')
        file.write(f'"columns": {json.dumps(columns)},\n"rows": [\n{lines}\n]}}\n')

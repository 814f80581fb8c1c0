"""The recording's formats. Each is released: a change needs a new version, and the old ones stay readable.

The column lists are written out, not derived from the dataclasses, so that neither can change by accident.
A later format only adds tables, and columns at the end, so what an older file lacks keeps its default.
"""

import json
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from hil_server.core.frame import Advised, FleetFigures, Snapshot
from obd_client.consumption import S_PER_H

APPLICATION_ID = 0x5348494C  # "SHIL"
FORMAT_VERSION = 4
SUFFIX = ".sqlite"
MAX_ADVICE_BYTES = 10_000_000

Tables = dict[str, tuple[str, ...]]

# Each table starts with `step`. It is NULL for a sample that arrived when no step was left to use it.
_FORMAT_1: Tables = {
    "steps": ("tick_ms", "overrun"),
    "samples": (
        *("car", "source", "measured_s", "arrived_s", "round_trip_s"),
        *("t_s", "obd_speed_kmh", "gps_speed_kmh", "lat", "lon", "heading_deg", "accuracy_m"),
    ),
    "actions": ("json",),
    "cars": (
        *("id", "status", "source", "lat", "lon", "x_m", "y_m", "speed_kmh", "consensus_kmh", "advice_kmh"),
        *("limited_by", "gap_m", "gap_warning", "fix_x_m", "fix_y_m", "tracking_error_m", "sample_age_s"),
        *("round_trip_s", "sample_s", "fresh", "private", "passes"),
    ),
    "figures": (
        *("t_s", "advice_on", "vehicles", "left_out", "mean_speed_kmh", "cost_per_km", "cost_per_s"),
        *("sumo_cost_per_s", "consensus_kmh", "lowest_kmh", "highest_kmh", "optimum_kmh"),
    ),
    "events": ("t_s", "kind", "text", "car"),
    "snapshots": ("data",),
}
_ADDED_IN_2: Tables = {
    "samples": (
        "doubt",
        "fuel_rate_lph",
        "battery_power_kw",
        "fuel_type",
        "consumption_source",
        "altitude_m",
    ),
    "cars": (
        *(
            "along_m",
            "edge",
            "withheld",
            "held_by",
            "fix_problem",
            "heading_deg",
            "driver",
            "lap",
            "consumption_source",
        ),
        *("fuel_rate_lph", "battery_power_kw", "fuel_l", "co2_kg", "energy_kwh", "measured_km"),
        *("distance_km", "cost_unit", "cost", "sumo_cost", "cost_per_s", "sumo_cost_per_s"),
    ),
    "figures": ("period",),
    "snapshots": ("possible_kmh", "heading_deg", "length_m", "in_fleet", "signals"),
    "vehicles": ("number", "name", "type_id", "model", "equipped"),
    "advised": ("data", "failure"),
}
_ADDED_IN_3: Tables = {
    "cars": (
        *("cue", "red_flag", "leader_real", "hazard", "hazard_m", "hazard_car", "obstructs"),
        *("sign", "sign_m", "sign_kmh", "signal", "signal_m", "progress_m", "fitted_cost"),
    ),
    "figures": (
        *("fitted_cost_per_s", "km_per_s", "waiting", "sampled"),
        *("driven_s", "distance_km", "cost", "sumo_cost", "fitted_cost"),
    ),
}
_ADDED_IN_4: Tables = {"cars": ("next_kmh", "ttl_s")}


def _extended(old: Tables, added: Tables) -> Tables:
    return {table: old.get(table, ()) + added.get(table, ()) for table in old | added}


_FORMAT_2 = _extended(_FORMAT_1, _ADDED_IN_2)
_FORMAT_3 = _extended(_FORMAT_2, _ADDED_IN_3)
TABLES = _extended(_FORMAT_3, _ADDED_IN_4)
TABLES_OF_VERSION = {1: _FORMAT_1, 2: _FORMAT_2, 3: _FORMAT_3, 4: TABLES}
MARKS = f"PRAGMA application_id={APPLICATION_ID}; PRAGMA user_version={FORMAT_VERSION};"

SNAPSHOT_ROW = np.dtype(
    [("number", "<u4"), ("xy_m", "<f4", 2), ("speed_kmh", "<f2"), ("consensus_kmh", "<f2")]
)
SNAPSHOT_ARRAYS = {"possible_kmh": "<f2", "heading_deg": "<f2", "length_m": "<f2", "in_fleet": "?"}
LARGEST_F16 = 65504.0
ADVISED_ROW = np.dtype([("number", "<i4"), ("speed_kmh", "<f8")])
_SIGNALS = TypeAdapter(dict[str, str])


def schema(tables: Tables) -> str:
    return "CREATE TABLE meta (key TEXT PRIMARY KEY, value);" + "".join(
        f"CREATE TABLE {table} (step INTEGER, {', '.join(columns)}); "
        f"CREATE INDEX {table}_step ON {table} (step);"
        for table, columns in tables.items()
    )


def with_totals(rounds: list[FleetFigures], interval_s: float) -> list[FleetFigures]:
    """Formats 1 and 2 have only the rates at each round's moment, so their totals are sums of those."""
    completed, totals = [], dict.fromkeys(("driven_s", "distance_km", "cost", "sumo_cost"), 0.0)
    for figures in rounds:
        cars, km_per_s = figures.vehicles - figures.left_out, None
        if figures.mean_speed_kmh is not None:
            km_per_s = cars * figures.mean_speed_kmh / S_PER_H
            rates = cars, km_per_s, figures.cost_per_s or 0.0, figures.sumo_cost_per_s or 0.0
            for name, rate in zip(totals, rates, strict=True):
                totals[name] += rate * interval_s
        completed.append(replace(figures, km_per_s=km_per_s, **totals))  # type: ignore[arg-type]
    return completed


def _narrowed(array: NDArray[Any], kind: str) -> NDArray[Any]:
    """One number too large for 16 bits would become infinite, and the reader would refuse every snapshot."""
    return np.asarray(np.clip(array, -LARGEST_F16, LARGEST_F16), kind)


def pack_snapshot(snapshot: Snapshot) -> tuple[object, ...]:
    rows = np.empty(len(snapshot.numbers), SNAPSHOT_ROW)
    rows["number"], rows["xy_m"] = snapshot.numbers, snapshot.xy_m
    rows["speed_kmh"], rows["consensus_kmh"] = _narrowed(snapshot.speed_kmh, "<f2"), snapshot.consensus_kmh
    arrays = ((getattr(snapshot, name), kind) for name, kind in SNAPSHOT_ARRAYS.items())
    return (
        rows.tobytes(),
        *(None if array is None else _narrowed(array, kind).tobytes() for array, kind in arrays),
        json.dumps(snapshot.signals, separators=(",", ":")) if snapshot.signals else None,
    )


def unpack_snapshot(row: dict[str, Any]) -> Snapshot:
    rows = np.frombuffer(row["data"], SNAPSHOT_ROW)
    arrays = {name: rows[name] for name in ("xy_m", "speed_kmh", "consensus_kmh")}
    arrays |= {
        name: np.frombuffer(row[name], kind)
        for name, kind in SNAPSHOT_ARRAYS.items()
        if row.get(name) is not None
    }
    if any(len(array) != len(rows) for array in arrays.values()):
        raise ValueError("its arrays differ in length")
    if not all(np.isfinite(array).all() for name, array in arrays.items() if name != "consensus_kmh"):
        raise ValueError("a number is out of range")
    fields: dict[str, Any] = {
        name: array if array.dtype == bool else array.astype(np.float64) for name, array in arrays.items()
    }
    signals = _SIGNALS.validate_json(row.get("signals") or "{}")
    return Snapshot(rows["number"].astype(np.intp), **fields, signals=signals)


def pack_advised(advised: Advised) -> tuple[object, ...]:
    rows = np.empty(len(advised.numbers), ADVISED_ROW)
    rows["number"], rows["speed_kmh"] = advised.numbers, advised.speeds_kmh
    return zlib.compress(rows.tobytes(), 1), advised.failure


def unpack_advised(row: dict[str, Any]) -> Advised:
    rows = np.frombuffer(zlib.decompressobj().decompress(row["data"], MAX_ADVICE_BYTES), ADVISED_ROW)
    failure = None if row["failure"] is None else str(row["failure"])
    return Advised(rows["number"].astype(np.intp), rows["speed_kmh"].astype(np.float64), failure)

"""The replies recorded from real cars, and what hil-car and the driver's page must both make of them."""

import json
import math
from collections import defaultdict

import pytest

VALUE_KEYS = {
    "0D": "VSS",
    "10": "MAF",
    "24": "LAMBDA11_VOLT",
    "34": "LAMBDA11_CURRENT",
    "44": "EQ_RAT",
    "5E": "FUEL_RATE",
    "66": "MAFA",
    "9D": "FUEL_RATE_ALT",
}
FUEL_CODES = {"GAS": 1, "ETH": 3, "DSL": 4, "ELEC": 8, "BI_ETH": 11}
ELECTRIC = ("Audi-Q4-e-tron", "Ford-Mustang-Mach-E", "Volkswagen-ID.4")


def recorded_replies(shared):
    rows = map(json.loads, (shared / "adapters/recorded_replies.jsonl").read_text().splitlines())
    # Two have a line end written out as two characters. Manifold pressure is never asked for.
    return [{**row, "reply": row["reply"].replace("\\n", "\r")} for row in rows if row["pid"] != "0B"]


def their_value(row):
    values = row["values"]
    if row["pid"] == "01":
        return int(values["CIM_SUP"] == "COMPRESSION")
    if row["pid"] == "51":
        return FUEL_CODES[values["FUEL_TYP"]]
    if row["pid"] == "9A":
        volts = float(values["HEV_BATT_V"])
        return volts * float(values["HEV_BATT_A"]) / 1000 if volts else math.nan
    return float(values[VALUE_KEYS[row["pid"]]])


def misread(rows, read):
    """`read` gives the values by PID of each reply in a list. Of several units, OBDb may quote any one."""

    def alone(row):
        lines = [line.replace(" ", "") for line in row["reply"].split("\r") if line]
        senders = {line[: 3 if line.startswith("7E") else 8] for line in lines}
        return ["\r".join(line for line in lines if line.startswith(sender)) for sender in senders]

    wrong = []
    for row, values in zip(rows, read([row["reply"] for row in rows]), strict=True):
        pid, theirs = int(row["pid"], 16), pytest.approx(their_value(row), rel=1e-4, abs=1e-3, nan_ok=True)
        is_clamped = (
            pid in (0x24, 0x34, 0x44) and values.get(pid, 0) >= their_value(row) == 1.99
        )  # OBDb's top.
        if not is_clamped and values.get(pid, math.nan) != theirs:
            by_unit = [each.get(pid) for each in read(alone(row))]
            if values.get(pid) is None or values[pid] not in by_unit or theirs not in by_unit:
                wrong.append(row)
    return wrong


def recorded_cars(rows):
    """For each model and year: its replies by PID, lists included, and the source that it should get."""
    cars = defaultdict(lambda: defaultdict(list))
    for row in rows:
        cars[row["car"], row["year"]][int(row["pid"], 16)].append(row)
    for (model, year), by_pid in cars.items():
        replies = {pid: [row["reply"] for row in given] for pid, given in by_pid.items()}
        for start in range(0, 0xA0, 0x20):
            bits = sum(1 << (start + 32 - pid) for pid in by_pid if start < pid < start + 32) | 1
            replies[start] = [f"41{start:02X}{bits:08X}"]
        yield f"{model} {year}", replies, _right_source(model, by_pid)


def _right_source(model, by_pid):
    def gives(*pids):
        return any(their_value(row) for pid in pids for row in by_pid.get(pid, ()))

    code = their_value(by_pid[0x51][0]) if 0x51 in by_pid else None
    is_diesel = code == 4 or (code is None and 0x01 in by_pid and their_value(by_pid[0x01][0]))
    if model in ELECTRIC:
        return "battery" if 0x9A in by_pid else None
    if code in (3, 11):
        return None
    if gives(0x9D, 0x5E):
        return "fuel_rate"
    return "air_flow" if gives(0x10, 0x66) and not is_diesel else "diesel" if is_diesel else None


def is_right(readings, source):
    """A diesel's air flow counts only where its λ is on the scale. Each recorded EV was drawing power."""
    sources = {reading["consumption_source"] for reading in readings}
    if source == "diesel":
        return sources <= {"air_flow"} and all(reading["fuel_type"] == "diesel" for reading in readings)
    return sources == {source} - {None} and sum(each.get("battery_power_kw", 0) for each in readings) >= 0

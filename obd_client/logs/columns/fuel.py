"""Fuel rate and battery power, from the best source that a table has, or no figure if in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from obd_client import consumption
from obd_client.logs.columns import vocabulary as words
from obd_client.logs.columns.cells import NUMBER_AND_UNIT, number_and_unit, numbers_among
from obd_client.logs.columns.fuel_names import GRAMS, KPA_PER_UNIT, LITRES, SECONDS, flow_unit
from obd_client.logs.columns.names import Column
from obd_client.logs.columns.table import Table
from obd_client.logs.raw import RawLog
from obd_client.sample import FuelType

AIR_G_PER_L = 1.2
LEAST_AIR_FUEL_RATIO = 5.0  # Above this, a column of λ holds the ratio of the masses instead.
LEAN_LAMBDA = 1.2  # A petrol engine stays near 1, and a diesel well above.
RICHEST_USUAL_LAMBDA = 0.75  # A column that is usually lower holds a sensor's voltage.
VACUUM_KPA, UNTHROTTLED_KPA = 55.0, 75.0  # A petrol engine's throttle makes a vacuum at idle and on overrun.
DIESEL_RAIL_KPA = 55_000.0  # Petrol is injected at up to 500 bar.
MIN_PRESSURES = 10  # Different values, so that a stuck sensor tells nothing.
MIN_COUNTER_STEP_S = 0.9
MAX_COUNTER_RESETS = 1  # One that falls more often is no running total.
MIN_TRACTION_VOLTS = 60.0  # Less is the starter battery's, or the phone's.
MIN_TRACTION_KW = 1.0
FUEL_OF_WORD: dict[str, FuelType] = {  # The numbers are OBD's.
    **dict.fromkeys(("petrol", "gasoline", "benzin", "1", "1.0"), "petrol"),
    **dict.fromkeys(("diesel", "4", "4.0"), "diesel"),
}

Values = list[float | None]


@dataclass(frozen=True)
class Rates:
    values: Values  # One for each row.
    source: str
    fuel_type: FuelType | None = None


def fuel_named(text: str) -> FuelType | None:
    return FUEL_OF_WORD.get(words.fold(text))


def read_fuel(table: Table, times_s: Values, log: RawLog) -> Rates | None:
    """In litres an hour. Air flow comes before an app's estimate only if it is known what the air burns."""
    measured_lambda, commanded_lambda = (
        _mixture(table, f"{way}_lambda") for way in ("measured", "commanded")
    )
    fuel_type = log.fuel_type or _stated_fuel(table) or _evident_fuel(table, measured_lambda)
    rate, air, estimate = (_flow_column(table, kind) for kind in ("fuel_rate", "air_flow", "fuel_estimate"))
    is_guessed = fuel_type is None
    fuel_type = fuel_type or _fuel_by_engine(table)
    if rate is None and air and (fuel_type or measured_lambda or not estimate):
        values = _from_air(table, air, fuel_type, measured_lambda, commanded_lambda, log)
        if values:
            return Rates(values, consumption.AIR_FLOW, fuel_type)
    if is_guessed and fuel_type == "diesel" and (rate or estimate or _filled(table, "fuel_counter")):
        log.warnings.append(
            "The CO2 is a diesel's, to judge by the engine's intake or rail pressure. "
            "If the car burns petrol, give --fuel-type petrol."
        )
    if column := rate or estimate:
        source = consumption.FUEL_RATE if rate else consumption.APP_ESTIMATE
        density_g_per_l = consumption.fuel_of(fuel_type).density_g_per_l
        factor = _g_per_s(column, density_g_per_l) / density_g_per_l * consumption.S_PER_H
        log.columns["fuel"] = f"{column.name!r}, in {column.unit}"
        return Rates(_scaled(table, column, factor, log), source, fuel_type)
    for column in _filled(table, "fuel_counter"):
        values = _from_counter(_scaled(table, column, LITRES[column.unit or "l"], log), times_s)
        if any(values):
            log.columns["fuel"] = f"the rise of {column.name!r}, in {column.unit}"
            return Rates(values, consumption.APP_ESTIMATE, fuel_type)
    for column in _filled(table, "fuel_per_distance")[:1]:
        log.warnings.append(
            f"{column.name!r} leaves out idling, so there is no fuel figure. Log the fuel rate or fuel used."
        )
    for column in () if air else _filled(table, "fuel_rate", "fuel_estimate", "air_flow"):
        log.warnings.append(
            f"{column.name!r} states no unit, so there is no fuel figure. Add the unit to its name, as in "
            f"'{column.name} ({'g/s' if column.kind == 'air_flow' else 'l/h'})'."
        )
    return None


def read_battery(table: Table, log: RawLog) -> Rates | None:
    """In kW, with the file's own sign."""
    for column in _filled(table, "battery_power"):
        values = _scaled(table, column, 1.0 if column.unit == "kw" else 1e-3, log)
        if any(abs(value or 0) >= MIN_TRACTION_KW for value in values):
            log.columns["battery"] = f"{column.name!r}, in {'kW' if column.unit == 'kw' else 'W'}"
            return Rates(values, consumption.BATTERY)
    volts = next((c for c in _filled(table, "battery_volts") if _usual(table, c) >= MIN_TRACTION_VOLTS), None)
    if volts is None or not (currents := _filled(table, "battery_amps")):
        return None
    # Of several batteries, the one whose name starts the same.
    amps = max(currents, key=lambda column: column.name[:3] == volts.name[:3])
    log.columns["battery"] = f"{volts.name!r} × {amps.name!r}"
    pairs = zip(held(_scaled(table, volts, 1e-3, log)), _scaled(table, amps, 1.0, log), strict=True)
    return Rates([kv * a if kv and a is not None else None for kv, a in pairs], consumption.BATTERY)


def held(values: Values) -> Values:
    """The latest value on every row, for tables that give each channel on rows of its own."""
    latest = None
    return [latest := (latest if value is None else value) for value in values]


def _filled(table: Table, *kinds: str) -> list[Column]:
    columns = [column for column in table.columns if column.kind in kinds and table.has_data(column)]
    return sorted(columns, key=lambda column: column.rank)


def _flow_column(table: Table, kind: str) -> Column | None:
    columns = (replace(each, unit=each.unit or _unit_in_cells(table, each)) for each in _filled(table, kind))
    return next((column for column in columns if column.unit), None)


def _unit_in_cells(table: Table, column: Column) -> str | None:
    cells = (NUMBER_AND_UNIT.fullmatch(cell.strip()[:40]) for cell in table.excerpt.cells(column))
    return next((flow_unit(found[2]) for found in cells if found), None)


def _from_counter(totals_l: Values, times_s: Values) -> Values:
    """Each rise is spread over the rows since the one before, as a counter may move in coarse steps."""
    rates: Values = [None] * len(totals_l)
    rows = [
        (row, t_s, total)
        for row, (t_s, total) in enumerate(zip(times_s, totals_l, strict=True))
        if t_s is not None and total is not None
    ]
    if sum(b[2] < a[2] for a, b in pairwise(rows)) > MAX_COUNTER_RESETS:
        return rates
    start = 0
    for end, (_, t_s, total_l) in enumerate(rows):
        _, start_s, start_l = rows[start]
        if total_l < start_l or not 0 <= t_s - rows[max(0, end - 1)][1] <= consumption.MAX_GAP_S:
            start = end  # It was reset, or the log has a gap.
        elif t_s - start_s >= MIN_COUNTER_STEP_S and (total_l > start_l or end == len(rows) - 1):
            for row, _, _ in rows[start : end + 1]:
                rates[row] = (total_l - start_l) / (t_s - start_s) * consumption.S_PER_H
            start = end
    return rates


def _usual(table: Table, column: Column) -> float:
    return median([value for value in table.numbers(column) if value] or [0.0])


def _scaled(table: Table, column: Column, factor: float, log: RawLog) -> Values:
    values = table.values(column, lambda cell: number_and_unit(cell)[0], log)
    return [None if value is None else value * factor for value in values]


def _g_per_s(column: Column, density_g_per_l: float) -> float:
    """What one of the column's units stands for."""
    amount, _, time = (column.unit or "").partition("/")
    return (GRAMS.get(amount) or LITRES[amount] * density_g_per_l) / SECONDS[time]


@dataclass(frozen=True)
class Mixture:
    column: Column
    factor: float  # From the column's values to λ.
    usual_lambda: float


def _mixture(table: Table, kind: str) -> Mixture | None:
    for column in _filled(table, kind):
        usual = _usual(table, column)
        factor = 1 / consumption.FUELS["petrol"].air_ratio if usual > LEAST_AIR_FUEL_RATIO else 1.0
        if usual * factor >= RICHEST_USUAL_LAMBDA:
            # A petrol engine's is off the scale only while its fuel is cut off, or it stands.
            values = [value * factor for value in table.numbers(column) if value]
            running = [value for value in values if value < consumption.SATURATED_LAMBDA]
            return Mixture(column, factor, median(running if len(running) > len(values) / 4 else values))
    return None


def _stated_fuel(table: Table) -> FuelType | None:
    columns = [column for column in table.columns if column.kind == "fuel_type"]
    return next(
        (fuel for c in columns for cell in table.cells(c) if cell and (fuel := fuel_named(cell))), None
    )


def _evident_fuel(table: Table, measured: Mixture | None) -> FuelType | None:
    if measured:
        return "diesel" if measured.usual_lambda > LEAN_LAMBDA else "petrol"
    signs = (c for c in table.columns if words.DIESEL_SIGNS.search(words.fold(c.name)))
    is_lean = (commanded := _mixture(table, "commanded_lambda")) and commanded.usual_lambda > LEAN_LAMBDA
    return "diesel" if is_lean or any(c.index >= table.width or table.has_data(c) for c in signs) else None


def _fuel_by_engine(table: Table) -> FuelType | None:
    """Only a petrol engine trims its mixture or is throttled. A diesel has far more rail pressure."""
    rail, manifold = _pressures_kpa(table, "rail_pressure"), _pressures_kpa(table, "manifold_pressure")
    if rail and rail[-len(rail) // 20] > DIESEL_RAIL_KPA:
        return "diesel"
    if any(len(set(table.numbers(column))) > 2 for column in _filled(table, "fuel_trim")):
        return "petrol"
    if manifold and manifold[len(manifold) // 20] < VACUUM_KPA:
        return "petrol"
    return "diesel" if manifold and manifold[len(manifold) // 100] > UNTHROTTLED_KPA else None


def _pressures_kpa(table: Table, kind: str) -> list[float]:
    """In rising order. None from a column that goes below 0, as it is relative to the air outside."""
    for column in _filled(table, kind):
        values = sorted(
            value * KPA_PER_UNIT[column.unit or "kpa"]
            for value in numbers_among(table.cells(column))
            if value
        )
        if len(set(values)) >= MIN_PRESSURES and values[0] > 0:
            return values
    return []


def _from_air(
    table: Table,
    air: Column,
    fuel_type: FuelType | None,
    measured: Mixture | None,
    commanded: Mixture | None,
    log: RawLog,
) -> Values | None:
    flows = _scaled(table, air, _g_per_s(air, AIR_G_PER_L), log)
    lambdas: list[Sequence[float | None]] = [
        held(_scaled(table, each.column, each.factor, log)) if each else [None] * len(flows)
        for each in (measured, commanded)
    ]
    rates = [
        None if flow is None else consumption.fuel_from_air_lph(flow, fuel_type, *mixture)
        for flow, *mixture in zip(flows, *lambdas, strict=True)
    ]
    readings = len(flows) - flows.count(None)
    if rates.count(None) - flows.count(None) > consumption.MAX_SATURATED_SHARE * readings:
        cause = "its measured λ is often off the scale" if measured else "the log has no measured λ"
        verdict, remedy = (
            ("is", "") if log.fuel_type else ("looks like", ", or give --fuel-type petrol if that is wrong")
        )
        log.warnings.append(
            f"{air.name!r} gives no fuel figure, because the car {verdict} a diesel and {cause}. "
            f"Log the fuel rate{remedy}."
        )
        return None
    mixture = measured or commanded
    with_lambda = f"λ from {mixture.column.name!r}" if mixture else "λ = 1"
    log.columns["fuel"] = f"{air.name!r}, in {air.unit}, with {with_lambda}"
    if fuel_type is None:
        log.warnings.append(
            f"The fuel figure comes from {air.name!r} and holds only for a petrol engine. "
            "--fuel-type says which the car has."
        )
    return rates

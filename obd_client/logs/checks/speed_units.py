"""Measures a speed's unit against the positions."""

from bisect import bisect_left
from statistics import median

from obd_client.logs.checks.series import LABELS, Series, logged
from obd_client.logs.columns.vocabulary import SPEED_UNIT_LABELS
from obd_client.logs.raw import RawLog, Reading, UnclearError
from obd_client.movement import fitting_unit
from obd_client.sample import KMH_PER_UNIT

NEAR_S = 2.0
MIN_COMPARED_KMH = 15.0
MIN_COMPARISONS = 5
MIN_MOVING_SHARE = 0.05  # Less is a parked receiver's noise.
TOP_QUANTILE = 0.98
UNIT_TOLERANCE = 0.06  # Under half the difference between mph and knots.
ROUGH_UNIT_TOLERANCE = 0.25  # Sparse fixes cut the corners of a winding road by this much.
WRONG_SCALE = 1.4  # Under the ratio of mph to km/h.
FIT_KMH, FIT_SHARE = 5.0, 0.2


def settle_units(drive: list[Reading], derived: Series, log: RawLog, is_unit_flagged: bool) -> None:
    for role, (_, unit) in log.speed_columns.items():
        if unit is None:
            _measure_unit(drive, role, derived, log)
    log.speed_fit = _fit(logged(drive, "gps_speed") or logged(drive, "obd_speed"), derived)
    _check_gps_unit(drive, derived, log, is_unit_flagged)


def _pairs(series: Series, derived: Series) -> list[tuple[float, float]]:
    """Each speed of the positions, after the logged speed at that time."""
    times_s = [reading.t_s for reading, _ in series]
    indexes = (bisect_left(times_s, fix.t_s) for fix, _ in derived)
    return [
        (series[index][1], speed_kmh)
        for index, (fix, speed_kmh) in zip(indexes, derived, strict=True)
        if index < len(series) and times_s[index] - fix.t_s < NEAR_S
    ]


def _scale(series: Series, derived: Series) -> float | None:
    """The usual ratio of the logged speed to that of the positions, or None if they hardly move.

    It is taken where the logged speed is high. A wrong unit shows there too, but drifting fixes do not.
    """
    moving = [pair for pair in _pairs(series, derived) if pair[1] > MIN_COMPARED_KMH]
    if len(moving) < max(MIN_COMPARISONS, len(derived) * MIN_MOVING_SHARE):
        return None
    top = sorted(value for _, value in series)[int(TOP_QUANTILE * len(series))]
    fast = [pair for pair in moving if pair[0] >= top / 2]
    return median(value / kmh for value, kmh in (fast if len(fast) >= MIN_COMPARISONS else moving))


def _fit(series: Series, derived: Series) -> float | None:
    moving = [pair for pair in _pairs(series, derived) if max(pair) > MIN_COMPARED_KMH]
    if len(moving) < MIN_COMPARISONS:
        return None
    return sum(abs(a - b) <= max(FIT_KMH, FIT_SHARE * max(a, b)) for a, b in moving) / len(moving)


def _unit_for(scale: float, tolerance: float = UNIT_TOLERANCE) -> str | None:
    """`scale` is the ratio of the numbers as written to km/h."""
    return fitting_unit(1 / scale, tolerance) if scale > 0 else None


def _convert(series: Series, role: str, factor: float | None) -> None:
    """None drops the speeds."""
    for reading, value in series:
        setattr(reading, f"{role}_kmh", None if factor is None else value * factor)


def _measure_unit(drive: list[Reading], role: str, derived: Series, log: RawLog) -> None:
    series, (name, _) = logged(drive, role), log.speed_columns[role]
    scale = _scale(series, derived)
    unit = None if scale is None else _unit_for(scale)
    if not any(value for _, value in series):
        log.columns[role] = f"{name!r}, {'always 0' if series else 'empty'}"
    elif unit:
        _convert(series, role, KMH_PER_UNIT[unit])
        log.columns[role] = f"{name!r}, in {SPEED_UNIT_LABELS[unit]} to judge by the positions"
        log.warnings.append(
            f"{name!r} states no unit. It matches the positions in {SPEED_UNIT_LABELS[unit]}, and is read "
            f"as with --speed-unit {unit}."
        )
    elif scale is not None:
        _convert(series, role, None)
        del log.columns[role]
        nearest = _unit_for(scale, ROUGH_UNIT_TOLERANCE)
        hint = f" The nearest is --speed-unit {nearest}." if nearest else ""
        log.warnings.append(
            f"{name!r} states no unit and matches the positions in none, so it is not used.{hint}"
        )
    elif any(log.speed_columns.get(other, ("", None))[1] and logged(drive, other) for other in LABELS):
        _convert(series, role, None)
        log.warnings.append(f"{name!r} states no unit, so it is not used. --speed-unit gives it one.")
    else:
        raise UnclearError(f"the speed column {name!r} states no unit.", "speed_unit", list(KMH_PER_UNIT))


def _check_gps_unit(drive: list[Reading], derived: Series, log: RawLog, is_unit_flagged: bool) -> None:
    series = logged(drive, "gps_speed")
    scale = _scale(series, derived)
    if scale is None or 1 / WRONG_SCALE < scale < WRONG_SCALE:
        return
    name, stated = log.speed_columns.get("gps_speed", ("GPS speed", None))
    unit = _unit_for(scale / KMH_PER_UNIT[stated]) if stated else None
    obd_scale = _scale(logged(drive, "obd_speed"), derived)
    # A second speed that agrees, or the user's word, outweighs the positions.
    if obd_scale and 1 / WRONG_SCALE < scale / obd_scale < WRONG_SCALE:
        outcome = "So is the OBD speed: check the time and position columns."
    elif is_unit_flagged:
        outcome = (
            f"It matches them with --speed-unit {unit}." if unit else "Check the time and position columns."
        )
    elif unit and stated:
        _convert(series, "gps_speed", KMH_PER_UNIT[unit] / KMH_PER_UNIT[stated])
        log.columns["gps_speed"] = f"{name!r}, in {SPEED_UNIT_LABELS[unit]} to judge by the positions"
        log.speed_fit = _fit(logged(drive, "gps_speed"), derived)
        outcome = f"It matches them in {SPEED_UNIT_LABELS[unit]}, and is read so."
    else:
        _convert(series, "gps_speed", None)
        outcome = "No unit explains that, so it is not used."
    log.warnings.append(f"{name!r} is {scale:.2f} times the speed that the positions show. {outcome}")

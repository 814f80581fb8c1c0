"""Checks a drive's speeds against each other and against its positions, and fills in what is missing."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from statistics import median

from obd_client.logs.drive_log import any_within
from obd_client.logs.fixes import distance_m
from obd_client.logs.raw import LogError, RawLog, Reading
from obd_client.logs.vocabulary import SPEED_UNIT_LABELS
from obd_client.sample import KMH_PER_MPS, KMH_PER_UNIT, MAX_SPEED_KMH

BASELINE_S = 0.9  # Positions closer in time than this give a speed that is mostly noise.
MEASURED_COVERS_S = 3.0
MIN_COMPARED_KMH = 15.0
MIN_COMPARISONS = 5
UNIT_TOLERANCE = 0.06  # Under half the difference between mph and knots.
WRONG_SCALE = 1.4  # Under the ratio of mph to km/h.
LAG_S = 2.0  # OBD and GPS speed may be this far out of step.
TOLERANCE_KMH, TOLERANCE_SHARE = 8.0, 0.15  # Wheel size and slip explain this much.
MIN_DISAGREEMENT_S = 3.0
REJOIN_S = 15.0  # A frozen speed is crossed by the true one now and then; that is no recovery.
POOR_ACCURACY_M = 25.0
SPIKE_KMH, SPIKE_KMH_PER_S = 30.0, 50.0  # Harder than any road car brakes.
LABELS = {"obd_speed": "OBD speed", "gps_speed": "GPS speed"}

Series = list[tuple[Reading, float]]  # Speeds in km/h, with the reading that each belongs to.


def settle_speeds(drive: list[Reading], log: RawLog) -> None:
    derived = _from_positions(drive)
    for role, column in log.unitless_speeds.items():
        _measure_unit(drive, role, column, derived, log)
    _check_gps_scale(drive, derived, log)
    _drop_spikes(drive, "gps_speed", log)
    _drop_disagreeing_obd(drive, _series(drive, "gps_speed") or derived, log)
    _drop_spikes(drive, "obd_speed", log)
    for role in LABELS:
        if not _series(drive, role):
            log.columns.pop(role, None)
    measured_s = [reading.t_s for reading in drive if reading.speed_kmh is not None]
    missing = [(fix, kmh) for fix, kmh in derived if not any_within(measured_s, fix.t_s, MEASURED_COVERS_S)]
    for fix, speed_kmh in missing:
        fix.gps_speed_kmh = speed_kmh
    if missing:
        log.columns["speed"] = "derived from the positions" + (" where none was logged" if measured_s else "")


def _series(drive: list[Reading], role: str) -> Series:
    name = f"{role}_kmh"
    return [(reading, speed) for reading in drive if (speed := getattr(reading, name)) is not None]


def _from_positions(drive: list[Reading]) -> Series:
    """Central differences, whose integral is the track's length however unevenly it was sampled."""
    fixes = [reading for reading in drive if reading.lat is not None]
    times_s = [fix.t_s for fix in fixes]
    series = []
    for fix in fixes if len(fixes) > 1 else ():
        before = fixes[max(0, bisect_right(times_s, fix.t_s - BASELINE_S) - 1)]
        after = fixes[min(len(fixes) - 1, bisect_left(times_s, fix.t_s + BASELINE_S))]
        speed_kmh = (
            (distance_m(before, fix) + distance_m(fix, after)) / (after.t_s - before.t_s) * KMH_PER_MPS
        )
        if speed_kmh <= MAX_SPEED_KMH:
            series.append((fix, speed_kmh))
    return series


def _scale(series: Series, derived: Series) -> float | None:
    """The usual ratio of the logged speed to that of the positions, while the car moves."""
    times_s = [reading.t_s for reading, _ in series]
    ratios = []
    for fix, speed_kmh in derived:
        index = bisect_left(times_s, fix.t_s)
        if speed_kmh > MIN_COMPARED_KMH and index < len(series) and times_s[index] - fix.t_s < LAG_S:
            ratios.append(series[index][1] / speed_kmh)
    return median(ratios) if len(ratios) >= MIN_COMPARISONS else None


def _measure_unit(drive: list[Reading], role: str, column: str, derived: Series, log: RawLog) -> None:
    series = _series(drive, role)
    if not series:
        return
    scale = _scale(series, derived) or 0.0
    unit = next((unit for unit, kmh in KMH_PER_UNIT.items() if abs(scale * kmh - 1) < UNIT_TOLERANCE), None)
    if unit is None:
        raise LogError(
            f"the speed column {column!r} states no unit. Give it with --speed-unit kmh, mph, mps or knots."
        )
    for reading, value in series:
        setattr(reading, f"{role}_kmh", value * KMH_PER_UNIT[unit])
    log.columns[role] = f"{column!r}, in {SPEED_UNIT_LABELS[unit]} to judge by the positions"
    log.warnings.append(
        f"{column!r} states no unit. It matches the positions in {SPEED_UNIT_LABELS[unit]}, and is read so; "
        "--speed-unit sets the unit."
    )


def _check_gps_scale(drive: list[Reading], derived: Series, log: RawLog) -> None:
    series = _series(drive, "gps_speed")
    scale = _scale(series, derived)
    if scale is None or 1 / WRONG_SCALE < scale < WRONG_SCALE:
        return
    log.warnings.append(
        f"The speed from {log.columns.get('gps_speed', 'GPS')} is {scale:.2f} times what the positions show, and "
        "is not used. If a unit is wrong, correct it with --speed-unit or --time-unit."
    )
    for reading, _ in series:
        reading.gps_speed_kmh = None


def _drop_spikes(drive: list[Reading], role: str, log: RawLog) -> None:
    """Drops speeds beyond any car, and single values far from both neighbours, such as OBD's 255."""
    series = _series(drive, role)
    faulty = [reading for reading, speed_kmh in series if speed_kmh > MAX_SPEED_KMH]
    possible = [each for each in series if each[1] <= MAX_SPEED_KMH]
    leaps = [
        abs(kmh_b - kmh_a) > SPIKE_KMH + SPIKE_KMH_PER_S * (b.t_s - a.t_s)
        for (a, kmh_a), (b, kmh_b) in pairwise(possible)
    ]
    faulty += [possible[index][0] for index, (into, out) in enumerate(pairwise(leaps), 1) if into and out]
    for reading in faulty:
        log.skip(f"an implausible {LABELS[role]}", reading.line, f"{getattr(reading, f'{role}_kmh'):g} km/h")
        setattr(reading, f"{role}_kmh", None)


def _disagreements(obd: Series, gps: Series) -> list[tuple[float, float]]:
    """The spans of time in which the OBD speed stays outside what GPS measured around it."""
    gps = [(fix, kmh) for fix, kmh in gps if (fix.accuracy_m or 0) <= POOR_ACCURACY_M]
    times_s, speeds_kmh = [fix.t_s for fix, _ in gps], [kmh for _, kmh in gps]
    runs: list[list[float]] = []
    agrees, checked_s = True, float("-inf")
    for reading, obd_kmh in obd:
        if reading.t_s - checked_s < LAG_S / 10:  # Keeps the work linear at any sample rate.
            continue
        checked_s = reading.t_s
        near = speeds_kmh[bisect_left(times_s, checked_s - LAG_S) : bisect_right(times_s, checked_s + LAG_S)]
        margin_kmh = max(TOLERANCE_KMH, TOLERANCE_SHARE * max(near, default=0))
        agreed, agrees = agrees, not near or min(near) - margin_kmh <= obd_kmh <= max(near) + margin_kmh
        if not agrees and agreed:
            runs.append([checked_s, checked_s])
        elif not agrees:
            runs[-1][1] = checked_s
    spans: list[tuple[float, float]] = []
    groups: list[list[list[float]]] = []
    for run in runs:
        if groups and run[0] - groups[-1][-1][1] < REJOIN_S:
            groups[-1].append(run)
        else:
            groups.append([run])
    for group in groups:
        if any(end_s - start_s >= MIN_DISAGREEMENT_S for start_s, end_s in group):
            spans.append((group[0][0] - LAG_S, group[-1][1] + LAG_S))
    return spans


def _drop_disagreeing_obd(drive: list[Reading], gps: Series, log: RawLog) -> None:
    obd = _series(drive, "obd_speed")
    # A receiver that never shows motion is frozen or absent, and no witness.
    spans = _disagreements(obd, gps) if any(kmh > MIN_COMPARED_KMH / 3 for _, kmh in gps) else []
    if not spans:
        return
    starts_s = [start_s for start_s, _ in spans]
    wrong = [
        reading
        for reading, _ in obd
        if (index := bisect_right(starts_s, reading.t_s)) and reading.t_s <= spans[index - 1][1]
    ]
    if len(wrong) > 0.8 * len(obd):
        wrong, extent = [reading for reading, _ in obd], "for nearly all of the drive"
    else:
        start_s, end_s = wrong[0].t_s - drive[0].t_s, wrong[-1].t_s - drive[0].t_s
        extent = f"{f'{len(spans)} times ' * (len(spans) > 1)}between {start_s:.0f} s and {end_s:.0f} s"
    log.warnings.append(
        f"The OBD speed disagrees with GPS {extent} (from {log.place_word} {wrong[0].line}); GPS speed is used there."
    )
    for reading in wrong:
        reading.obd_speed_kmh = None

"""Keeps only the positions that a receiver really measured."""

import math
from collections.abc import Iterator
from itertools import groupby, islice, pairwise, product

from obd_client.logs.raw import RawLog, Reading
from obd_client.movement import great_circle_m
from obd_client.sample import KMH_PER_MPS, MAX_ALTITUDE_M, MAX_CLOCK_S, MAX_SPEED_KMH

MAX_ACCURACY_M = 1e7
STANDING_KMH = 3.0  # Above the live tracker's limit, as a log's speed may come from wandering positions.
STANDING_FIX_INTERVAL_S = 0.95  # A standing car keeps a fix a second, however fast rows repeat it.
HOLD_S = 2.5  # With no speed to go by, a position repeated for longer than this is a standstill...
DRIVE_OFF_M = 30.0  # ...if the next one is this near.
NOISE_M = 50.0
MAX_WILD_RUN = 5
STEPS_AFTER_START = 3
BRAKING_MPS2 = 2.0


def distance_m(a: Reading, b: Reading) -> float:
    """Along the great circle. Both readings have a position."""
    assert a.lat is not None and a.lon is not None and b.lat is not None and b.lon is not None
    return great_circle_m((a.lat, a.lon), (b.lat, b.lon))


def drop_impossible_values(log: RawLog) -> None:
    """Impossible speeds stay for now: they are evidence against their column or their fix."""
    for a, b in pairwise(log.readings):  # As channels of their own, the two halves come on separate rows.
        if a.lon is None and b.lat is None and a.lat is not None and abs(b.t_s - a.t_s) < 1:
            a.lon, b.lon = b.lon, None
        elif a.lat is None and b.lon is None and a.lon is not None and abs(b.t_s - a.t_s) < 1:
            a.lat, b.lat = b.lat, None
    has_fixes = any(reading.lat for reading in log.readings)
    kept = []
    for reading in log.readings:
        lat, lon = reading.lat, reading.lon
        if lat == 0 and lon == 0 and has_fixes:  # No fix, so no GPS speed either.
            reading.gps_speed_kmh = reading.gps_speed_kmh or None
        if lat is None or lon is None or (lat == 0 and lon == 0):
            reading.drop_position()
        elif not (abs(lat) <= 90 and abs(lon) <= 180):
            log.skip("a position that is not in degrees, or not on Earth", reading.line, f"{lat:g}, {lon:g}")
            reading.drop_position()
        # Phones write -1 for "unknown".
        if reading.heading_deg is not None:
            is_known = -180 <= reading.heading_deg <= 360 and reading.heading_deg != -1
            reading.heading_deg = reading.heading_deg % 360 if is_known else None
        if reading.accuracy_m is not None and not 0 < reading.accuracy_m <= MAX_ACCURACY_M:
            reading.accuracy_m = None
        if reading.altitude_m is not None and not abs(reading.altitude_m) <= MAX_ALTITUDE_M:
            reading.altitude_m = None
        if not abs(reading.t_s) <= MAX_CLOCK_S / 2:
            log.skip("a row with an impossible time", reading.line)
        elif reading.has_motion or reading.has_consumption:
            kept.append(reading)
    log.readings = kept


def drop_stale_start(drive: list[Reading], log: RawLog) -> None:
    """Until it has a fix, a phone gives its last known position. The way from there was never driven."""
    fixes = (reading for reading in drive if reading.lat is not None)
    places = groupby(fixes, key=lambda fix: (fix.lat, fix.lon))
    runs = [list(run) for _, run in islice(places, STEPS_AFTER_START + 2)]
    if len(runs) < 3:
        return
    old, first = runs[0], runs[1][0]
    steps = [(distance_m(a[0], b[0]), b[0].t_s - a[0].t_s) for a, b in pairwise(runs[1:])]
    speed_mps = max(way_m / step_s for way_m, step_s in steps)
    jump_m = distance_m(old[0], first) - NOISE_M
    jump_s = max(first.t_s - old[-1].t_s, min(step_s for _, step_s in steps))
    is_sudden = jump_m > (speed_mps + BRAKING_MPS2 * jump_s) * jump_s
    # A true first fix that was held while the car drove on is no further off than the car has come.
    is_too_far = jump_m > 1.5 * speed_mps * (first.t_s - old[0].t_s)
    if is_sudden and (is_too_far or all((fix.gps_speed_kmh or 0) < 0 for fix in old)):
        for fix in old:
            log.skip("an old position from before the first fix", fix.line)
            fix.drop_position()
            fix.gps_speed_kmh = fix.gps_speed_kmh or None


def drop_impossible_speeds(drive: list[Reading], log: RawLog) -> None:
    """Phones write -1 m/s for "unknown"."""
    for reading, name in product(drive, ("obd_speed_kmh", "gps_speed_kmh")):
        speed_kmh = getattr(reading, name)
        if speed_kmh is not None and not 0 <= speed_kmh < 1e9:
            log.skip("a negative or absurd speed", reading.line)
            setattr(reading, name, None)


def drop_held_fixes(drive: list[Reading]) -> None:
    """Most apps write the last fix again until the next arrives. A moving car is never twice in one place."""
    runs = groupby(_fixes_with_speeds(drive), key=lambda each: (each[0].lat, each[0].lon))
    run: list[tuple[Reading, float | None]] = []
    has_moved = False
    for _, group in runs:
        next_run = list(group)
        if run:
            _thin_repeats(run, distance_m(run[0][0], next_run[0][0]), drop_speeds=True)
        run, has_moved = next_run, bool(run)
    if run:  # Where the position never changes, the speed is all there is.
        _thin_repeats(run, None, drop_speeds=has_moved)


def _fixes_with_speeds(drive: list[Reading]) -> Iterator[tuple[Reading, float | None]]:
    """With the latest speed. The car's own comes first, as a receiver in a tunnel may say 0."""
    latest_kmh, obd_s = None, -math.inf
    for reading in drive:
        if reading.obd_speed_kmh is not None:
            latest_kmh, obd_s = reading.obd_speed_kmh, reading.t_s
        elif reading.gps_speed_kmh is not None and reading.t_s - obd_s > HOLD_S:
            latest_kmh = reading.gps_speed_kmh
        if reading.lat is not None:
            yield reading, latest_kmh


def _thin_repeats(run: list[tuple[Reading, float | None]], next_m: float | None, drop_speeds: bool) -> None:
    """`run` has one position throughout, and the next one lies `next_m` from it."""
    kept_s, held_kmh = run[0][0].t_s, run[0][0].gps_speed_kmh
    length_s = run[-1][0].t_s - kept_s
    may_stand = length_s > HOLD_S and (next_m or 0.0) < DRIVE_OFF_M
    must_stand = may_stand and next_m is not None and next_m / length_s * KMH_PER_MPS < STANDING_KMH
    for repeat, speed_kmh in run[1:]:
        stands = must_stand or (may_stand if speed_kmh is None else speed_kmh < STANDING_KMH)
        if stands and repeat.t_s - kept_s >= STANDING_FIX_INTERVAL_S:
            kept_s = repeat.t_s
            continue
        repeat.drop_position()
        if repeat.gps_speed_kmh not in (None, held_kmh):
            held_kmh = repeat.gps_speed_kmh
        elif drop_speeds:
            repeat.gps_speed_kmh = None


def drop_wild_fixes(drive: list[Reading], log: RawLog) -> None:
    """Drops a few fixes that no car could reach, if the track goes on from where it was."""
    runs: list[list[Reading]] = []
    for fix in (reading for reading in drive if reading.lat is not None):
        if runs and _is_reachable(runs[-1][-1], fix):
            runs[-1].append(fix)
        else:
            runs.append([fix])
    if any(len(run) > MAX_WILD_RUN for run in runs):
        wild = [fix for run in runs if len(run) <= MAX_WILD_RUN for fix in run]
        if (share := len(wild) / sum(map(len, runs))) > 0.5:
            log.warnings.append(
                f"Most fixes were dropped ({share:.0%}), because they keep jumping, so a road made from them "
                "may be cut short. Check the receiver, and that the file holds only one vehicle."
            )
        for fix in wild:
            log.skip("a position that no car could have reached", fix.line)
            fix.drop_position()
    elif len(runs) > MAX_WILD_RUN:
        log.warnings.append(
            f"The positions keep jumping further than a car can drive (from {log.place_word} "
            f"{runs[1][0].line}). If the file holds several vehicles, give each a file; or check --time-unit."
        )


def _is_reachable(a: Reading, b: Reading) -> bool:
    return distance_m(a, b) <= NOISE_M + (b.t_s - a.t_s) * MAX_SPEED_KMH / KMH_PER_MPS

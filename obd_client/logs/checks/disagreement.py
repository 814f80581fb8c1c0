"""Where two sources of speed disagree, works out which one is wrong.

A drive has up to three witnesses: the car's own speed, the receiver's speed, and the distance between the
fixes. Each fails in its own way. An adapter sticks at one value or drops to 0. A receiver freezes, lags, or
drifts while it settles. So each stretch of disagreement is searched for the marks of these faults.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median

from obd_client.logs.checks.fixes import distance_m
from obd_client.logs.checks.series import Series, logged
from obd_client.logs.raw import RawLog, Reading
from obd_client.sample import KMH_PER_MPS

LAG_S = 2.0  # Sound sources may be this far out of step.
MAX_LAG_S = 10
IN_STEP_S = 0.6
CHECK_INTERVAL_S = 0.2  # Bounds the work at high sample rates.
TOLERANCE_KMH, TOLERANCE_SHARE = 8.0, 0.15  # Wheel size and slip explain this much.
MIN_DISAGREEMENT_S = 3.0
REJOIN_S = 15.0  # A frozen speed is crossed by the true one now and then; that is no recovery.
POOR_ACCURACY_M = 25.0
STANDING_KMH = 5.0  # With room for a frozen receiver's jitter, which adds up to a small speed.
LEAP_KMH, LEAP_KMH_PER_S = 5.0, 40.0  # More than tyres allow.
MIN_LIVE_VALUES = 3  # A working speed sensor shows this many different values in a stretch.
JUMP_M = 30.0
MIN_DRIFT_M = 50.0
NEARLY_ALL = 0.8

GPS_LAGS = "GPS lags behind the OBD speed {where}; the OBD speed is used."
GPS_FROZEN = "GPS stands still while the car moves {where}; the OBD speed is used, and those fixes are not."
GPS_WRONG = "The GPS speed is wrong {where}; the OBD speed is used."
OBD_WRONG = "The OBD speed disagrees with GPS {where}; GPS speed is used there."
SPEED_STUCK = "The logged speed sticks while the positions go on {where}; their speed is used there."
FIXES_DRIFT = "The positions drift {where}; the logged speed is used."

Span = tuple[float, float]


class Timeline:
    """A series that can be cut by time."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self._times_s = [reading.t_s for reading, _ in series]
        self._speeds_kmh = [speed_kmh for _, speed_kmh in series]
        self.interval_s = median([b - a for a, b in pairwise(self._times_s)] or [0.0])

    def within(self, span: Span) -> Series:
        return self.series[bisect_left(self._times_s, span[0]) : bisect_right(self._times_s, span[1])]

    def speeds_near(self, t_s: float, reach_s: float) -> list[float]:
        first, last = bisect_left(self._times_s, t_s - reach_s), bisect_right(self._times_s, t_s + reach_s)
        return self._speeds_kmh[first:last]


def settle_obd_against_gps(drive: list[Reading], derived: Series, log: RawLog) -> None:
    obd, track = Timeline(logged(drive, "obd_speed")), Timeline(derived)
    places = Timeline([(reading, 0.0) for reading in drive if reading.lat is not None])
    has_gps_speed = bool(obd.series and logged(drive, "gps_speed"))
    gps = _witness(logged(drive, "gps_speed") if has_gps_speed else derived, obd)
    verdicts: dict[str, list[Series]] = defaultdict(list)
    for span in _disagreements(obd, gps):
        fixes = [fix for fix, _ in places.within(span) if fix.lat is not None]
        verdict = _verdict(span, obd, gps, track, has_gps_speed, _jumps(fixes))
        verdicts[verdict].append(obd.within(span))
        if verdict in (GPS_FROZEN, GPS_WRONG):
            for fix, _ in gps.within(span):
                fix.gps_speed_kmh = None
        if verdict == GPS_FROZEN:
            for fix in _frozen_fixes(fixes, obd):
                fix.drop_position()
    wrong = [each for stretch in verdicts[OBD_WRONG] for each in stretch]
    if len(wrong) > NEARLY_ALL * len(obd.series):
        wrong = obd.series
    for reading, _ in wrong:
        reading.obd_speed_kmh = None
    _warn(verdicts, len(obd.series), drive[0].t_s, log)


def settle_gps_against_positions(drive: list[Reading], derived: Series, log: RawLog) -> None:
    """A receiver measures speed apart from position, and better, so only a stuck speed gives way."""
    speed = Timeline(logged(drive, "gps_speed"))
    track = _witness(derived, speed)
    verdicts: dict[str, list[Series]] = defaultdict(list)
    for span in _disagreements(speed, track):
        stretch, fixes = speed.within(span), track.within(span)
        apart = [(r, kmh) for r, kmh in stretch if not _agrees(kmh, track.speeds_near(r.t_s, IN_STEP_S))]
        speed_m, track_m = _integral_m(stretch), _integral_m(fixes)
        if track_m < speed_m + MIN_DRIFT_M or not apart:
            continue
        if len({kmh for _, kmh in apart}) == 1 and not _leaps(fixes) and (_leaps(stretch) or apart[0][1]):
            verdicts[SPEED_STUCK].append(apart)
            for reading, _ in apart:
                reading.gps_speed_kmh = None
        elif track_m > 2 * speed_m:
            verdicts[FIXES_DRIFT].append(apart)
    _warn(verdicts, len(speed.series), drive[0].t_s, log)


def _witness(series: Series, against: Timeline) -> Timeline:
    """A receiver that never shows motion is frozen or absent, and has nothing to say."""
    sound = [(fix, kmh) for fix, kmh in series if (fix.accuracy_m or 0) <= POOR_ACCURACY_M]
    return Timeline(sound if against.series and any(kmh > STANDING_KMH for _, kmh in sound) else [])


def _verdict(
    span: Span, obd: Timeline, gps: Timeline, track: Timeline, has_gps_speed: bool, jumps: bool
) -> str:
    own, theirs, fixes = obd.within(span), gps.within(span), track.within(span)
    apart = [(r, kmh) for r, kmh in own if not _agrees(kmh, gps.speeds_near(r.t_s, _reach_s(gps)))]
    is_live = len({kmh for _, kmh in apart}) >= MIN_LIVE_VALUES and not _leaps(own)
    lags_s = range(int(LAG_S), MAX_LAG_S + 1)
    if is_live and any(not _outside(own, gps, max(1.0, gps.interval_s), lag_s) for lag_s in lags_s):
        return GPS_LAGS
    witness = track if fixes else gps
    standing = [
        r for r, _ in apart if min(witness.speeds_near(r.t_s, LAG_S), default=STANDING_KMH) < STANDING_KMH
    ]
    has_frozen = bool(standing) and standing[-1].t_s - standing[0].t_s >= MIN_DISAGREEMENT_S - 1
    if has_frozen and (is_live or (jumps and not _leaps(own))):
        return GPS_FROZEN
    if has_gps_speed and len(fixes) > 1:
        way_m = _integral_m(fixes)
        common = fixes[0][0].t_s, fixes[-1][0].t_s
        obd_miss_m, gps_miss_m = (abs(_integral_m(each.within(common)) - way_m) for each in (obd, gps))
        return GPS_WRONG if obd_miss_m < gps_miss_m / 2 else OBD_WRONG
    is_sound = is_live or (not _leaps(own) and own[-1][0].t_s - own[0][0].t_s < REJOIN_S)
    return (GPS_WRONG if has_gps_speed else FIXES_DRIFT) if is_sound and _leaps(theirs) else OBD_WRONG


def _frozen_fixes(fixes: list[Reading], obd: Timeline) -> list[Reading]:
    """Those that moved less than half as far as the car did in the second before."""
    frozen = []
    for fix in fixes:
        before = fixes[max(0, bisect_right(fixes, fix.t_s - 1.0, key=lambda each: each.t_s) - 1)]
        speed_kmh = fmean(obd.speeds_near(fix.t_s, LAG_S) or [0.0])
        way_m = speed_kmh / KMH_PER_MPS * (fix.t_s - before.t_s)
        if speed_kmh > STANDING_KMH and distance_m(before, fix) < way_m / 2:
            frozen.append(fix)
    return frozen


def _integral_m(series: Series) -> float:
    return sum((b.t_s - a.t_s) * (u + v) / 2 for (a, u), (b, v) in pairwise(series)) / KMH_PER_MPS


def _leaps(series: Series) -> bool:
    """Whether the speed ever changes faster than a car's can. Loggers may hold a value for a second."""
    return any(
        abs(v - u) > LEAP_KMH + LEAP_KMH_PER_S * max(1.0, b.t_s - a.t_s)
        for (a, u), (b, v) in pairwise(series)
    )


def _jumps(fixes: list[Reading]) -> bool:
    """Whether the position catches up at once from a standstill."""
    steps_m = [distance_m(a, b) for a, b in pairwise(fixes)]
    return any(after > JUMP_M + 5 * before for before, after in pairwise(steps_m))


def _reach_s(witness: Timeline) -> float:
    return max(LAG_S, 1.5 * witness.interval_s)


def _agrees(speed_kmh: float, near_kmh: list[float]) -> bool:
    if not near_kmh:
        return True
    margin_kmh = max(TOLERANCE_KMH, TOLERANCE_SHARE * max(near_kmh))
    return min(near_kmh) - margin_kmh <= speed_kmh <= max(near_kmh) + margin_kmh


def _outside(series: Series, witness: Timeline, reach_s: float, lag_s: float = 0.0) -> list[Span]:
    """The spans in which the speed is far from all that the witness shows within `reach_s`, `lag_s` later."""
    spans: list[Span] = []
    agrees, t_s = True, float("-inf")
    for reading, speed_kmh in series:
        if reading.t_s - t_s < CHECK_INTERVAL_S:
            continue
        t_s = reading.t_s
        agreed, agrees = agrees, _agrees(speed_kmh, witness.speeds_near(t_s + lag_s, reach_s))
        if not agrees:
            spans.append((t_s if agreed else spans.pop()[0], t_s))
    return spans


def _disagreements(speed: Timeline, witness: Timeline) -> list[Span]:
    """Each is beyond what a usual lag explains, and lasts until the two are in step again."""
    wide = _outside(speed.series, witness, _reach_s(witness)) if witness.series else []
    certain_s = [start_s for start_s, end_s in wide if end_s - start_s >= MIN_DISAGREEMENT_S]
    if not certain_s:
        return []
    spans: list[Span] = []
    for start_s, end_s in sorted(_outside(speed.series, witness, IN_STEP_S) + wide):
        if spans and start_s - spans[-1][1] < REJOIN_S:
            spans[-1] = spans[-1][0], max(spans[-1][1], end_s)
        else:
            spans.append((start_s, end_s))
    return [
        (a - LAG_S, b + LAG_S) for a, b in spans if bisect_left(certain_s, a) < bisect_right(certain_s, b)
    ]


def _warn(verdicts: dict[str, list[Series]], readings: int, start_s: float, log: RawLog) -> None:
    for verdict, stretches in verdicts.items():
        if not stretches:
            continue
        first, last = stretches[0][0][0], stretches[-1][-1][0]
        extent = f"between {first.t_s - start_s:.0f} s and {last.t_s - start_s:.0f} s"
        if sum(map(len, stretches)) > NEARLY_ALL * readings:
            extent = "for nearly all of the drive"
        elif len(stretches) > 1:
            extent = f"{len(stretches)} times {extent}"
        log.warnings.append(verdict.format(where=f"{extent} (from {log.place_word} {first.line})"))

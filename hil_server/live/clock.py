"""How old a device's samples are when they arrive, although its clock may be years off.

A message's lag is its arrival on our clock less its stamp on the device's. That is the offset between the
clocks plus the message's delay, and the two cannot be seen apart. The least lag so far is the best measure
of the offset. A queue only ever adds to the lag, so whatever comes out of one is known to be old, however
slowly it drains. Two things can still go wrong:

- Every message so far may have come out of a queue. The least lag then keeps falling, and for an app it
  also disagrees with UTC. Ages are in doubt while either holds.
- The clock may be set back, which also adds to the lag. That is believed only on evidence that a queue
  cannot give, such as stamps that run backwards.
"""

import math
from collections import deque

DRIFT = 2e-4  # Of a cheap crystal, with margin.
FALL_S, DOUBT_AFTER_FALL_S = 0.5, 4.0  # Jitter lowers the least lag by less than this.
LATE_S = 1.5  # A lag this far above the least is more than jitter.
STEADY_FOR_S, STEADY_MESSAGES = 4.0, 3
MAX_ROUND_TRIP_S = 2.0  # Half of it is the guess at one way, and may be out by as much.
RIGHT_WITHIN_S = 1.5  # Of UTC. It allows for the link, and for stamps in whole seconds.
# An app's clock that disagrees with UTC is believed once its lag has been level: seconds, and within what.
BRIEFLY_LEVEL, LONG_LEVEL = (10.0, 0.35), (40.0, 1.2)
LEVEL_MESSAGES = 4
MAX_KEPT_LAGS = 3000


class _Lags:
    """The newest lags, with the times of their arrival."""

    def __init__(self) -> None:
        self._kept: deque[tuple[float, float]] = deque(maxlen=MAX_KEPT_LAGS)

    def add(self, arrived_s: float, lag_s: float) -> None:
        self._kept.append((arrived_s, lag_s))

    def newest(self, span_s: float, at_least: int) -> list[float]:
        """The fewest that cover both, or none if there are not enough yet."""
        lags_s = []
        for arrived_s, lag_s in reversed(self._kept):
            lags_s.append(lag_s)
            if len(lags_s) >= at_least and self._kept[-1][0] - arrived_s >= span_s:
                return lags_s
        return []

    def level(self, span_s: float, within_s: float) -> float | None:
        """Their floor, if most lie near it and it does not slope. A queue's lag wanders or slopes."""
        lags_s = self.newest(span_s, LEVEL_MESSAGES)
        if not lags_s:
            return None
        half, floor_s = len(lags_s) // 2, min(lags_s)
        near = sorted(lags_s)[len(lags_s) * 3 // 4] - floor_s <= within_s
        return floor_s if near and abs(min(lags_s[:half]) - min(lags_s[half:])) <= 0.4 * within_s else None


class _Clock:
    def __init__(self) -> None:
        self._least_lag_s = math.inf
        self._unfallen_lag_s = math.inf
        self._fell_s = -math.inf
        self._arrived_s = 0.0
        self._newest_stamp_s = -math.inf
        self._late: _Lags | None = None  # Since the last message that was on time.
        self._looks_set = False  # The first of those looked as if the clock had been set.

    @property
    def _falling(self) -> bool:
        return self._arrived_s - self._fell_s < DOUBT_AFTER_FALL_S

    def _observe(self, stamp_s: float, lag_s: float, arrived_s: float) -> None:
        drift_s = DRIFT * max(arrived_s - self._arrived_s, 0)
        self._least_lag_s, self._arrived_s = min(self._least_lag_s + drift_s, lag_s), arrived_s
        if self._unfallen_lag_s == math.inf:
            self._unfallen_lag_s = lag_s
        elif lag_s < self._unfallen_lag_s - FALL_S:
            self._unfallen_lag_s, self._fell_s = lag_s, arrived_s
        if lag_s - self._least_lag_s <= LATE_S:
            self._late = None
        else:
            if self._late is None:
                self._late, self._looks_set = _Lags(), self._is_sign_of_setting(stamp_s, lag_s)
            self._late.add(arrived_s, lag_s)
        self._newest_stamp_s = stamp_s

    def _is_sign_of_setting(self, stamp_s: float, lag_s: float) -> bool:
        return stamp_s < self._newest_stamp_s

    def _follow(self, lag_s: float) -> None:
        self._least_lag_s = self._unfallen_lag_s = lag_s
        self._late = None


class SocketClock(_Clock):
    """Of a client that stamps each message as it sends it, and measures its round trips."""

    def __init__(self) -> None:
        super().__init__()
        self.round_trip_s: float | None = None
        self._least_round_trip_s: float | None = None
        self._quick_trips_while_late = 0

    @property
    def in_doubt(self) -> bool:
        return self._falling or (self._least_round_trip_s or 0) > MAX_ROUND_TRIP_S

    def observe(self, sent_s: float, arrived_s: float) -> None:
        self._observe(sent_s, arrived_s - sent_s, arrived_s)
        if self._late is None:
            self._quick_trips_while_late = 0
        # A clock that paused while its computer slept does not run backwards, but its pings stay quick.
        elif self._looks_set or self._quick_trips_while_late >= STEADY_MESSAGES:
            lags_s = self._late.newest(STEADY_FOR_S, STEADY_MESSAGES)
            if lags_s and max(lags_s) - min(lags_s) <= LATE_S:
                self._follow(min(lags_s))

    def observe_round_trip(self, round_trip_s: float) -> None:
        if round_trip_s > LATE_S:
            self._quick_trips_while_late = 0
        elif round_trip_s != self.round_trip_s:  # A client repeats its last one while no pong comes.
            self._quick_trips_while_late += 1
        self.round_trip_s = round_trip_s
        least_s = self._least_round_trip_s
        self._least_round_trip_s = round_trip_s if least_s is None else min(least_s, round_trip_s)

    def to_server_s(self, device_s: float) -> float:
        return device_s + self._least_lag_s - min(self._least_round_trip_s or 0, MAX_ROUND_TRIP_S) / 2


class AppClock(_Clock):
    """Of a phone app, which stamps a point with UTC when it measures it, and may send it much later."""

    def __init__(self, delay_s: float = 0.0) -> None:
        """A lag of up to `delay_s` more than a link's is taken as real delay, not as the clock's error."""
        super().__init__()
        self._delay_s = delay_s
        self.lag_s = 0.0  # The newest upload's.
        self._lags = _Lags()
        self._first_lag_s: float | None = None
        self._proven_wrong = False

    @property
    def in_doubt(self) -> bool:
        jitter = self._is_right and (self._first_lag_s or 0.0) - self._least_lag_s < self._delay_s
        return (self._falling and not jitter) or not (self._is_right or self._proven_wrong)

    def observe(self, stamp_s: float, utc_s: float, arrived_s: float) -> None:
        self.lag_s = lag_s = utc_s - stamp_s
        self._first_lag_s = lag_s if self._first_lag_s is None else self._first_lag_s
        self._observe(stamp_s, lag_s, arrived_s)
        self._lags.add(arrived_s, lag_s)
        if self._late is not None:
            if self._looks_set and (floor_s := self._late.level(*BRIEFLY_LEVEL)) is not None:
                self._follow(floor_s)
                self._proven_wrong = True
        elif self.in_doubt:
            was_queued = self._first_lag_s - self._least_lag_s > LATE_S
            tests = (LONG_LEVEL,) if was_queued else (BRIEFLY_LEVEL, LONG_LEVEL)
            self._proven_wrong = any(self._lags.level(*test) is not None for test in tests)

    @property
    def offset_s(self) -> float:
        """The part of a lag that is no delay."""
        return min(self._least_lag_s, 0.0) if self._is_right else self._least_lag_s

    @property
    def newest_age_s(self) -> float:
        return self.lag_s - self.offset_s

    @property
    def least_age_s(self) -> float:
        return self._least_lag_s - self.offset_s

    @property
    def _is_right(self) -> bool:
        return self._looks_right(self._least_lag_s)

    def _looks_right(self, lag_s: float) -> bool:
        return -RIGHT_WITHIN_S <= lag_s <= RIGHT_WITHIN_S + self._delay_s

    def _is_sign_of_setting(self, stamp_s: float, lag_s: float) -> bool:
        put_right = not self._is_right and self._looks_right(lag_s)
        return put_right or super()._is_sign_of_setting(stamp_s, lag_s)

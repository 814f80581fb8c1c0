"""Relates a device's clock, which may be years off, to the server's."""

DRIFT = 2e-4  # Of a cheap crystal, with margin.
STEP_S = 3.0  # A delay that grows by more than this and then stays level is a clock that was set back.
STEADY_FOR_S, STEADY_WITHIN_S, STEADY_MESSAGES = 4.0, 1.5, 3
MAX_ONE_WAY_S = 1.0


class DeviceClock:
    """The quickest message so far gives the offset, less the half round trip that even it took.

    A stall does not move the offset, so the burst that ends it is known to be old.
    """

    def __init__(self) -> None:
        self._least_lag_s: float | None = None
        self._updated_s = 0.0
        self._slow: list[tuple[float, float]] = []
        self._least_round_trip_s: float | None = None
        self.round_trip_s: float | None = None

    def observe(self, sent_s: float, arrived_s: float) -> None:
        lag_s = arrived_s - sent_s
        if self._least_lag_s is None:
            self._least_lag_s = lag_s
        self._least_lag_s = min(self._least_lag_s + DRIFT * max(arrived_s - self._updated_s, 0), lag_s)
        self._updated_s = arrived_s
        # A slow link shows in the round trip; a clock that was set back does not.
        if lag_s - self._least_lag_s <= STEP_S or (self.round_trip_s or 0) > STEP_S:
            self._slow.clear()
            return
        if self._slow and abs(lag_s - self._slow[0][1]) > STEADY_WITHIN_S:
            self._slow.clear()
        self._slow.append((arrived_s, lag_s))
        if len(self._slow) >= STEADY_MESSAGES and arrived_s - self._slow[0][0] >= STEADY_FOR_S:
            self._least_lag_s = min(lag for _, lag in self._slow)
            self._slow.clear()

    def observe_round_trip(self, round_trip_s: float) -> None:
        self.round_trip_s = round_trip_s
        least_s = self._least_round_trip_s
        self._least_round_trip_s = round_trip_s if least_s is None else min(least_s, round_trip_s)

    def to_server_s(self, device_s: float) -> float:
        assert self._least_lag_s is not None, "observe a message first"
        return device_s + self._least_lag_s - min((self._least_round_trip_s or 0) / 2, MAX_ONE_WAY_S)

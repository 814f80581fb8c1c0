"""Step deadlines on the monotonic clock. They are absolute, so that lateness does not add up."""

import sys
import time

MAX_CATCH_UP_S = 1.0  # A session that is further behind gives the time up instead of racing through it.


def slept_s() -> float:
    """How long the computer has slept, which the monotonic clock leaves out. Only changes of it mean much.

    The wall clock would tell too, but it also steps whenever it is set.
    """
    if sys.platform == "win32":
        return 0.0  # Its monotonic clock counts sleep.
    # On macOS, CLOCK_MONOTONIC counts sleep, and Python's monotonic clock is another.
    with_sleep = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
    # Twice, because a thread can be held up between two readings.
    return max(time.clock_gettime(with_sleep) - time.monotonic() for _ in range(2))


class Pacer:
    def __init__(self, start_s: float, slept_s: float, step_s: float) -> None:
        self._step_s, self._slept_s = step_s, slept_s
        self.due_s = start_s

    def begin(self, now_s: float, slept_s: float) -> float:
        """Returns the time that is given up."""
        asleep_s, self._slept_s = slept_s - self._slept_s, slept_s
        behind_s = now_s - self.due_s
        if behind_s > MAX_CATCH_UP_S:
            self.due_s = now_s
        return sum(lost_s for lost_s in (behind_s, asleep_s) if lost_s > MAX_CATCH_UP_S)

    def finish(self, now_s: float) -> bool:
        """Moves on to the next deadline. True if that has passed already: an overrun."""
        self.due_s += self._step_s
        return now_s > self.due_s

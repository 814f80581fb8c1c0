"""Step deadlines on the monotonic clock. They are absolute, so that lateness does not add up."""

MAX_CATCH_UP_S = 1.0  # A session that is further behind gives the time up instead of racing through it.


class Pacer:
    def __init__(self, start_s: float, step_s: float) -> None:
        self._step_s = step_s
        self.due_s = start_s

    def finish(self, now_s: float) -> bool:
        """Moves on to the next deadline. True if that has passed already: an overrun."""
        self.due_s += self._step_s
        overrun = now_s > self.due_s
        if now_s - self.due_s > MAX_CATCH_UP_S:
            self.due_s = now_s
        return overrun

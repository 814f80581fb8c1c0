"""Switches the advice on and off in periods of laps or minutes."""

from hil_server.settings import AdviceSettings

# Within each four periods, a steady drift such as an engine warming up weighs the same on both sides.
ORDER = (True, False, False, True)


class Alternation:
    """From the operator's or the scenario's switch-on. With laps, period 0 starts at the next start line."""

    def __init__(self, settings: AdviceSettings, t_s: float, lap: int | None) -> None:
        self._settings, self._from_s, self._first_lap = settings, t_s, (lap or 0) + 1
        self.period: int | None = None

    def advice_on(self, t_s: float, lap: int | None) -> bool:
        if minutes := self._settings.alternate_minutes:
            self.period = int((t_s - self._from_s + 1e-6) // (60 * minutes))
        elif (laps := self._settings.alternate_laps) and lap is not None and lap >= self._first_lap:
            self.period = (lap - self._first_lap) // laps
        return ORDER[(self.period or 0) % len(ORDER)]

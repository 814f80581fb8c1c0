"""Notes in a replay's recording that its advice is not what a real car's driver was shown.

The car drives as it did, whatever the replay advises. Its fuel and compliance say nothing of new advice.
"""

from hil_server.core.frame import Event, Frame
from hil_server.recording.reader import Recording

UNSEEN_ADVICE = "unseen_advice"  # The event's kind.


class UnseenAdvice:
    def __init__(self, original: Recording) -> None:
        self._original, self._rows = original, original.cars()
        self._upcoming = next(self._rows, None)
        self._inherited = {event.car for event in original.events() if event.kind == UNSEEN_ADVICE}
        self._shown_kmh: dict[str, float | None] = {}
        self._noted: set[str] = set()

    def events(self, frame: Frame) -> list[Event]:
        """Call with every frame of the replay. Each car is noted once."""
        while self._upcoming is not None and self._original.time_of(self._upcoming[0]) <= frame.t_s:
            self._shown_kmh[self._upcoming[1].id] = self._upcoming[1].advice_kmh
            self._upcoming = next(self._rows, None)
        unseen = [
            car.id
            for car in frame.cars
            if car.id not in self._noted
            and (car.id in self._inherited or car.advice_kmh != self._shown_kmh.get(car.id))
        ]
        self._noted.update(unseen)
        text = "gets other advice in this replay than its driver was shown"
        return [Event(frame.t_s, UNSEEN_ADVICE, text, car) for car in unseen]

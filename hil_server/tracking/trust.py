"""What the tracker trusts, as two small state machines with one table of transitions.

Theory of operation
-------------------
A car has two witnesses: its wheels, through OBD speed, and its receiver, through fixes and GPS speed. Either
can fail without saying so. A sample goes through four parts, each of which feeds the next:

    CrossCheck    compares the two witnesses, and reports what it sees as events
    Speedometer   feeds the odometer from the best speed that is trusted and not silent: OBD speed, else GPS
                  speed, else the distance between fixes
    Sensors       drops fixes that are old, vague or frozen, and dates the others back by the receiver's lag
    Tracker       has the course place each fix, and carries that place to the present by the odometer

The parts keep evidence, such as recent fixes and when a source last spoke. Their conclusions are kept only
here: `Witness` is whom to believe, and `Place` is whether the next fix has to follow on from the last. A part
reports an `Event` to `Trust.note`, and reads the states. An event with no row in the table changes nothing.

While a dispute is open or the place is being sought, the tracker reports a doubt, and no number is shown.

The constants of this package stand at the top of the module that uses them. They were chosen on public logs
and made-up drives, and no real car has tried them. Each comment gives the reasoning, and not a measurement.
"""

from enum import Enum, auto


class Witness(Enum):
    BOTH = auto()  # They agree, or there is only one.
    DISPUTED = auto()  # They differ, and it is not yet known which is wrong. Both are still used.
    WHEELS = auto()  # The receiver is frozen, and its fixes are rejected.
    DISPUTED_WHEELS = auto()  # It froze during a dispute, so the wheels are not cleared either.
    RECEIVER = auto()  # OBD speed is wrong, and is not used.


class Place(Enum):
    SEARCHING = auto()  # The first fix that fits the map is taken at its word.
    FOLLOWING = auto()  # A fix has to lie where the odometer says.
    BROKEN = auto()  # As SEARCHING, and the course must first forget the fixes so far.


class Event(Enum):
    SPEEDS_DIFFER = auto()  # Between two fixes, at the receiver's known lag.
    SPEEDS_FIT = auto()
    OBD_REFUTED = auto()  # They have differed for some seconds, at every lag.
    OBD_CONFIRMED = auto()  # They agree closely in a moving car, and OBD speed is not stuck.
    FIXES_STAND = auto()  # While the wheels turn.
    FIXES_MOVE = auto()
    NOTHING_TO_COMPARE = auto()  # OBD has fallen silent, or the evidence is from before a break.
    BREAK = auto()  # Time or place has leapt: a pause, an emptied queue, a new lag or a new witness.
    SILENCE = auto()  # Nothing has come for `lost_after_s`.
    FIX_ACCEPTED = auto()  # By the sensors.
    FIX_PLACED = auto()  # By the course.


TRANSITIONS: dict[tuple[Witness | Place, Event], Witness | Place] = {
    (Witness.BOTH, Event.SPEEDS_DIFFER): Witness.DISPUTED,
    (Witness.BOTH, Event.FIXES_STAND): Witness.WHEELS,
    (Witness.DISPUTED, Event.SPEEDS_FIT): Witness.BOTH,
    (Witness.DISPUTED, Event.OBD_REFUTED): Witness.RECEIVER,
    (Witness.DISPUTED, Event.FIXES_STAND): Witness.DISPUTED_WHEELS,
    (Witness.DISPUTED, Event.NOTHING_TO_COMPARE): Witness.BOTH,
    (Witness.WHEELS, Event.FIXES_MOVE): Witness.BOTH,
    (Witness.WHEELS, Event.NOTHING_TO_COMPARE): Witness.BOTH,
    (Witness.DISPUTED_WHEELS, Event.FIXES_MOVE): Witness.DISPUTED,
    (Witness.DISPUTED_WHEELS, Event.NOTHING_TO_COMPARE): Witness.BOTH,
    (Witness.RECEIVER, Event.OBD_CONFIRMED): Witness.BOTH,
    (Place.SEARCHING, Event.FIX_PLACED): Place.FOLLOWING,
    (Place.SEARCHING, Event.BREAK): Place.BROKEN,
    (Place.FOLLOWING, Event.SILENCE): Place.SEARCHING,
    (Place.FOLLOWING, Event.BREAK): Place.BROKEN,
    (Place.BROKEN, Event.FIX_ACCEPTED): Place.SEARCHING,
}


class Trust:
    def __init__(self) -> None:
        self.witness, self.place = Witness.BOTH, Place.SEARCHING

    def note(self, event: Event) -> None:
        for state in (self.witness, self.place):
            after = TRANSITIONS.get((state, event))
            if isinstance(after, Witness):
                self.witness = after
            elif after is not None:
                self.place = after

    @property
    def uses_obd(self) -> bool:
        return self.witness is not Witness.RECEIVER

    @property
    def frozen(self) -> bool:
        return self.witness in (Witness.WHEELS, Witness.DISPUTED_WHEELS)

    @property
    def disputed(self) -> bool:
        return self.witness in (Witness.DISPUTED, Witness.DISPUTED_WHEELS)

"""The one place that decides whether a driver may be shown a number, and names the reason when not.

The session knows the car and the advice, and asks `reason_in_session` on every step. Only the server knows
whether that session is still running, and passes its answer through `reason_on_link`. Where several reasons
hold, the one that is nearest to the cause is named.
"""

from typing import Literal, NamedTuple, Protocol

from obd_client.messages import DisplayState

ADVICE_LIFETIME_S = 2.5  # Leaves a phone half a second to clear its screen within 3 s of a dead link.

Absence = Literal["off_route", "beside_road", "wrong_way"]


class Notice(NamedTuple):
    state: DisplayState  # The nearest that clients of every release know.
    text: str


NOTICES = {
    "red_flag": Notice("advice_off", "Red flag. Slow down and stop safely."),
    "over": Notice("over", "The session is over."),
    "waiting": Notice("waiting", "The session waits for this car."),
    "simulation_stopped": Notice("lost", "The simulation has stopped."),
    "two_phones": Notice("lost", "Two phones in different places use this car's link."),
    "age_in_doubt": Notice("lost", "The car's data may be old."),
    "no_samples": Notice("lost", "The car's data has stopped coming."),
    "speed_unit_in_doubt": Notice("lost", "The reported speed does not match the car's movement."),
    "place_in_doubt": Notice("lost", "The car's position is uncertain."),
    "off_route": Notice("off_route", "The car is off the route."),
    "beside_road": Notice("off_route", "The car is beside the road."),
    "wrong_way": Notice("off_route", "The car is going against the route's direction."),
    "advice_off": Notice("advice_off", "The advice is switched off."),
    "advisor_failed": Notice("advice_off", "The advisor has failed."),
    "not_advised": Notice("advice_off", "There is no advice for this car here."),
    "advisor_blinks": Notice("advice_off", "The advice keeps coming and going."),
    "at_junction": Notice("advice_off", "At this junction you decide when to go."),
}


class Circumstances(NamedTuple):
    """Of a car that has an avatar."""

    fresh: bool
    doubt: Literal["age", "speed_unit", "two_phones", "place"] | None
    absence: Absence | None
    advice_on: bool
    advisor_failed: bool
    advised: bool  # The advisor gave this car a speed.
    advisor_blinks: bool = False
    at_junction: bool = False  # It was stopped at one, and a higher number would send it off.

    @property
    def placed(self) -> bool:
        """Whether it is known where on the road the car is now."""
        return self.fresh and self.doubt is None and self.absence is None


class _Judged(Protocol):
    @property
    def withheld(self) -> str | None: ...


def reason_in_session(car: Circumstances | None, red_flag: bool = False) -> str | None:
    """A key of `NOTICES`, or None if a number may be shown. `car` is None until it has an avatar."""
    if red_flag:
        return "red_flag"
    if car is None:
        return "waiting"
    checks = (
        (car.doubt == "two_phones", "two_phones"),
        (car.doubt == "age", "age_in_doubt"),
        (not car.fresh, "no_samples"),
        (car.doubt == "speed_unit", "speed_unit_in_doubt"),
        (car.absence is not None, car.absence),
        (not car.advice_on, "advice_off"),
        (car.doubt == "place", "place_in_doubt"),
        (car.advisor_failed, "advisor_failed"),
        (not car.advised, "not_advised"),
        (car.advisor_blinks, "advisor_blinks"),
        (car.at_junction, "at_junction"),
    )
    return next((reason for holds, reason in checks if holds), None)


def reason_on_link(phase: str, car: _Judged | None, red_flag: bool = False) -> str | None:
    """`phase` is the run's, and `car` is None without a current frame. A red flag outlasts a run."""
    if red_flag:
        return "red_flag"
    if phase == "over":
        return "over"
    if phase in ("starting", "waiting"):
        return "waiting"
    if phase == "failed" or car is None:
        return "simulation_stopped"
    return car.withheld

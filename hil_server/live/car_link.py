"""One paired car at the server: what it sends, the sockets it has open, and what its driver is shown."""

from hil_server.advice.shown import ADVICE_LIFETIME_S
from hil_server.frame import CarFrame
from hil_server.inputs import Source
from hil_server.live.intake import Intake
from hil_server.live.outlet import Outlet
from hil_server.live.state import Phase
from obd_client.messages import CLOSE_REPLACED, Display, DisplayState

MAX_SOCKETS: dict[Source, int] = {"client": 1, "phone": 4}


def display_state(phase: Phase, car: CarFrame | None) -> DisplayState:
    """`car` is None without a current frame."""
    if phase == "over":
        return "over"
    if phase in ("starting", "waiting") or (car is not None and car.status == "waiting"):
        return "waiting"
    if phase == "failed" or car is None or not car.fresh:
        return "lost"
    if car.status == "off_route":
        return "off_route"
    return "advice_off" if car.advice_kmh is None else "advising"


class CarLink:
    def __init__(self, car_id: str) -> None:
        self.id = car_id
        self.intake = Intake(car_id)
        self.private = False
        self.outlets: dict[Source, list[Outlet]] = {source: [] for source in MAX_SOCKETS}

    def attach(self, source: Source, outlet: Outlet) -> None:
        """A new connection replaces that of the same stream, or else the oldest when there is no room."""
        others = [old for old in self.outlets[source] if old.stream != outlet.stream]
        kept = [*others, outlet][-MAX_SOCKETS[source] :]
        for old in self.outlets[source]:
            if old not in kept:
                old.close(CLOSE_REPLACED, "A newer connection has taken over this car.")
        self.outlets[source] = kept

    def detach(self, source: Source, outlet: Outlet) -> None:
        self.outlets[source] = [kept for kept in self.outlets[source] if kept is not outlet]

    def all_outlets(self) -> list[Outlet]:
        return [outlet for outlets in self.outlets.values() for outlet in outlets]

    def show(self, phase: Phase, car: CarFrame | None, true_at_s: float) -> None:
        outlets = self.all_outlets()
        if not outlets:
            return
        state = display_state(phase, car)
        shown = (
            car if car is not None and state in ("advising", "advice_off", "off_route") else CarFrame(self.id)
        )
        display = Display(
            server_s=true_at_s,
            ttl_s=ADVICE_LIFETIME_S,
            name=self.id,
            state=state,
            advice_kmh=shown.advice_kmh,
            limited_by=shown.limited_by,
            speed_kmh=shown.speed_kmh,
            gap_m=shown.gap_m,
            gap_warning=shown.gap_warning,
            needs_position=self.intake.needs_position(true_at_s),
            sample_s=shown.sample_s,
        ).model_dump_json()
        for outlet in outlets:
            outlet.show(display)

"""One paired car at the server: what it sends, the sockets it has open, and what its driver is shown."""

from collections.abc import Callable

from hil_server.advice.permission import NOTICES, reason_on_link
from hil_server.core.car_frame import CarFrame
from hil_server.core.inputs import Arrival, Source
from hil_server.live.intake import Intake
from hil_server.live.outbox import Outbox
from hil_server.live.screen import Screen
from hil_server.live.state import Phase
from hil_server.live.torque_fuel import TorqueFuel
from obd_client.messages import CLOSE_REPLACED, HEARTBEAT_S, Display, Ping

MAX_SOCKETS: dict[Source, int] = {"client": 1, "phone": 4}
ANSWER_GOOD_FOR_S = 3 * HEARTBEAT_S


class CarLink:
    def __init__(self, car_id: str, set_aside: Callable[[list[Arrival]], None] = lambda _: None) -> None:
        self.id = car_id
        self.intake = Intake(car_id, set_aside)
        self.torque_fuel = TorqueFuel()
        self.outboxes: dict[Source, list[Outbox]] = {source: [] for source in MAX_SOCKETS}
        self._flag_answers: dict[Outbox, tuple[bool | None, float]] = {}

    def attach(self, source: Source, outbox: Outbox) -> None:
        """A new connection replaces that of the same stream, or else the oldest when there is no room."""
        others = [old for old in self.outboxes[source] if old.stream != outbox.stream]
        kept = [*others, outbox][-MAX_SOCKETS[source] :]
        for old in self.outboxes[source]:
            if old not in kept:
                old.close(CLOSE_REPLACED, "A newer connection has taken over this car.")
        self.outboxes[source] = kept

    def detach(self, source: Source, outbox: Outbox) -> None:
        self.outboxes[source] = [kept for kept in self.outboxes[source] if kept is not outbox]
        self._flag_answers.pop(outbox, None)

    def heard(self, outbox: Outbox, ping: Ping, now_s: float) -> None:
        self._flag_answers[outbox] = ping.red_flag, now_s

    def screens(self, now_s: float) -> list[Screen]:
        """A dead socket stays open for long, so only a recent answer counts as showing the flag."""
        screens = []
        for source in ("client", "phone"):
            for outbox in self.outboxes[source]:
                shown, heard_s = self._flag_answers.get(outbox, (None, now_s))
                screens.append(Screen(source=source, red_flag=shown and now_s - heard_s <= ANSWER_GOOD_FOR_S))
        return screens

    def all_outboxes(self) -> list[Outbox]:
        return [outbox for outboxes in self.outboxes.values() for outbox in outboxes]

    def show(self, phase: Phase, car: CarFrame | None, true_at_s: float, red_flag: bool = False) -> None:
        if outboxes := self.all_outboxes():
            display_json = self.display(phase, car, true_at_s, red_flag).model_dump_json()
            for outbox in outboxes:
                outbox.show(display_json)

    def display(
        self, phase: Phase, car: CarFrame | None, true_at_s: float, red_flag: bool = False
    ) -> Display:
        """`car` is None without a current frame."""
        reason, blank = reason_on_link(phase, car, red_flag), CarFrame(self.id)
        notice = None if reason is None else NOTICES[reason]
        state = notice.state if notice else "advising"
        car = car or blank
        advised = blank if notice else car
        tracked = car if state in ("advising", "advice_off", "off_route") else blank
        pictured = blank if reason == "red_flag" else tracked
        return Display(
            server_s=true_at_s,
            ttl_s=advised.ttl_s,
            name=self.id,
            state=state,
            advice_kmh=advised.advice_kmh,
            next_kmh=advised.next_kmh,
            limited_by=advised.limited_by,
            held_by=advised.held_by,
            cue=advised.cue,
            sign=advised.sign,
            sign_m=advised.sign_m,
            sign_kmh=advised.sign_kmh,
            ahead=pictured.ahead,
            signal=pictured.signal,
            signal_m=pictured.signal_m,
            withheld=reason,
            withheld_text=notice.text if notice else None,
            fix_problem=car.fix_problem,
            speed_kmh=tracked.speed_kmh,
            gap_m=tracked.gap_m,
            gap_warning=tracked.gap_warning,
            leader_real=tracked.leader_real,
            hazard=car.hazard,
            hazard_m=car.hazard_m,
            hazard_car=car.hazard_car,
            red_flag=reason == "red_flag",
            needs_position=self.intake.needs_position(true_at_s),
            private_cost=self.intake.private,
            sample_s=tracked.sample_s,
        )

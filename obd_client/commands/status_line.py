"""One line on how the drive is going, with each fault explained once above it."""

import math
import threading
from collections.abc import Mapping
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from obd_client.console import printable
from obd_client.messages import Display
from obd_client.sample import Sample
from obd_client.sensors.sensor import Trouble
from obd_client.uplink.connection import LinkStatus

FRESH_S = 4.0  # An older reading is not shown as a speed, even if its sensor has yet to complain.
PLAIN_LINE_EVERY_S = 5.0  # Without a terminal, as under systemd.
MAX_WARNINGS = 100  # Different ones. More would be a server that refuses everything in new words.
QUEUE_WORTH_SHOWING = 20  # Fewer samples are always on their way.
STATE_WORDS = {
    "waiting": "waiting for the session",
    "advice_off": "advice off",
    "advising": "no advice",
    "off_route": "off route",
    "lost": "car lost",
    "over": "session over",
}
CUE_WORDS = {"faster": "faster", "hold": "hold", "slower": "slower", "lift": "LIFT OFF"}
HELD_BY_WORDS = {
    "real_car": "REAL CAR",
    "hazard": "REAL CAR",
    "traffic": "virtual traffic",
    "signal": "virtual signal",
}
SIGN_WORDS = {
    "bend_left": "left bend",
    "bend_right": "right bend",
    "stop": "stop sign",
}
HAZARD_WORDS = {
    "stopped": "REAL CAR STOPPED",
    "silent": "REAL CAR, NO DATA",
    "wrong_way": "REAL CAR ONCOMING",
}
RED_FLAG = "RED FLAG: slow down and stop safely"
ALARM_STYLE = "bold white on red"

Readings = Mapping[str, Sample | Trouble | None]


def _words(key: str | None) -> str:
    return (key or "").replace("_", " ")


def _advice_text(display: Display | None) -> str:
    if display is None:
        return "no advice"
    if display.state != "advising" or display.advice_kmh is None:
        adds_a_reason = display.withheld and display.withheld != display.state
        return STATE_WORDS[display.state] + (f" ({_words(display.withheld)})" if adds_a_reason else "")
    cue = CUE_WORDS.get(display.cue or "")
    held_by = display.held_by or display.limited_by
    why = (
        HELD_BY_WORDS.get(held_by or "")
        or SIGN_WORDS.get(display.sign or "")
        or _words(display.sign or held_by)
    )
    if display.next_kmh is not None:
        why = f"then {math.floor(display.next_kmh)}"
    # Rounded down, as it may be a limit.
    return (
        f"ADVICE {math.floor(display.advice_kmh)} km/h"
        + (f", {cue}" if cue else "")
        + (f" ({why})" if why else "")
    )


def _alarms(link: LinkStatus) -> list[tuple[str, float | None]]:
    """What asks the driver to brake, and how far off it is."""
    display = link.display
    alarms: list[tuple[str, float | None]] = [(RED_FLAG, None)] if link.red_flag else []
    if display is not None and display.hazard:
        alarms.append((HAZARD_WORDS.get(display.hazard, "REAL CAR AHEAD"), display.hazard_m))
    if display is not None and display.leader_real and display.gap_warning:
        alarms.append(("REAL CAR CLOSE", display.gap_m))
    return alarms


def _ahead_texts(display: Display) -> list[str]:
    texts = []
    if display.gap_m is not None and display.leader_real != display.gap_warning:
        texts.append(f"{'REAL CAR' if display.leader_real else 'virtual car close'} {display.gap_m:.0f} m")
    if display.signal and display.signal_m is not None:
        texts.append(f"virtual {display.signal} light {display.signal_m:.0f} m")
    return texts


def _reading_text(reading: Sample | Trouble | None, now_s: float) -> str:
    if reading is None:
        return "connecting"
    if isinstance(reading, Trouble):
        return reading.brief
    if now_s - reading.t_s > FRESH_S:
        return f"{now_s - reading.t_s:.0f} s old"
    if reading.speed_kmh is None:
        return "fix" if reading.position else "no speed"
    return f"{reading.speed_kmh:.0f} km/h"


def _link_text(link: LinkStatus) -> str:
    if not link.connected:
        text = "connecting" if link.trouble is None else link.trouble.brief
    else:
        text = "up" if link.round_trip_s is None else f"{link.round_trip_s * 1000:.0f} ms"
    return f"{text}, {link.unacknowledged} queued" if link.unacknowledged >= QUEUE_WORTH_SHOWING else text


def status_text(readings: Readings, link: LinkStatus, now_s: float) -> str:
    parts = [text if ahead_m is None else f"{text} {ahead_m:.0f} m" for text, ahead_m in _alarms(link)]
    if not link.red_flag:
        parts.append(_advice_text(link.display))
    if link.display is not None:
        parts += _ahead_texts(link.display)
    parts += [f"{label} {_reading_text(reading, now_s)}" for label, reading in readings.items()]
    if link.display is not None and link.display.needs_position and "GPS" not in readings:
        parts.append("position: phone")
    parts.append(f"link {_link_text(link)}")
    if link.display is not None and link.display.fix_problem:
        parts.append(f"Fixes rejected: {link.display.fix_problem}")
    # Some of it is the server's text, which must not steer the terminal.
    return printable(" | ".join(parts))


class StatusLine:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )
        self._in_place = console.is_terminal and not console.is_dumb_terminal
        self._printed_s = -math.inf
        self._alarms: set[str] = set()
        self._explained: dict[str, set[Trouble]] = {}
        self._warned: set[str] = set()
        self._warned_lock = threading.Lock()

    def __enter__(self) -> Self:
        if self._in_place:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(Text(text))

    def warn(self, text: str) -> None:
        """Once for each text, from any thread."""
        with self._warned_lock:
            if text in self._warned or len(self._warned) >= MAX_WARNINGS:
                return
            self._warned.add(text)
        self.say(f"Warning: {text}")

    def show(self, readings: Readings, link: LinkStatus, now_s: float) -> None:
        for label, state in {**readings, "Link": link.trouble}.items():
            self._explain(label, state if isinstance(state, Trouble) else None)
        text = status_text(readings, link, now_s)
        before, self._alarms = self._alarms, {alarm for alarm, _ in _alarms(link)}
        if RED_FLAG in before - self._alarms:
            self.say("Red flag lifted.")
        if self._in_place:
            self._live.update(Text(text, ALARM_STYLE if self._alarms else ""), refresh=True)
            if self._alarms - before:
                self._console.bell()
        elif self._alarms - before or now_s - self._printed_s >= PLAIN_LINE_EVERY_S:
            self._printed_s = now_s
            self.say(text)

    def _explain(self, label: str, trouble: Trouble | None) -> None:
        explained = self._explained.setdefault(label, set())
        if trouble is None and explained:
            explained.clear()
            self.say(f"{label}: working.")
        elif trouble is not None and trouble not in explained and len(explained) < MAX_WARNINGS:
            explained.add(trouble)
            self.say(f"{label}: {trouble.advice}")

"""Commands to an ELM327 on an open port, and its replies."""

import re
from dataclasses import dataclass

from obd_client.sensors import adapter_troubles as troubles
from obd_client.sensors.obd_replies import Reply, ReplyParser
from obd_client.sensors.ports import Port

PROMPT = b">"
MAX_REPLIES_AT_ONCE = 20  # So that a device that floods prompts cannot hold the thread.
STOP_S = 0.3  # For an interrupted chip to come back to its prompt.
PROGRESS_NOTE = re.compile(rb"(SEARCHING|BUS ?INIT)[\s:.\0]*$")
AUTOMATIC = "0"  # The adapter's own search for the bus.
TRIES = 3  # An adapter that runs a command behind shows an answer only at the next request.


@dataclass(frozen=True)
class AdapterTimes:
    poll_s: float = 0.1  # The server steps no faster, and the car's bus has other work.
    reply_s: float = 1.6  # Enough for a 1 Hz adapter, and silence is still noticed within 2 s.
    reset_s: float = 3.0
    search_start_s: float = 10.0  # Most adapters say SEARCHING at once; some clones say nothing.
    search_s: float = 10.0  # More, once it has said so: the K-line buses take several seconds each.
    restart_s: float = 4.0  # After an ignition cycle only a new search brings the car back.


class ElmLink:
    def __init__(self, port: Port) -> None:
        self.port = port
        self._parser = ReplyParser()

    @property
    def is_starting_bus(self) -> bool:
        """Any character would interrupt it now."""
        return PROGRESS_NOTE.search(self.port.pending) is not None

    def ask(self, command: str, timeout_s: float) -> list[Reply]:
        stopped = []
        if self.is_starting_bus:
            # The chip drops the character that stops it, and the rest of a request could mean something else.
            self.port.write(b" ")
            stopped = self.replies(STOP_S)
        if self.port.pending:
            self.port.pending += b"\r"  # Or the echo's digits could complete a frame that was cut short.
        self.port.write(command.encode() + b"\r")
        return stopped + self.replies(timeout_s)

    def choose_bus(self, bus: str, timeout_s: float) -> None:
        # ATTP leaves the adapter's memory alone, but some clones lack it.
        command = f"ATSP{bus}" if bus == AUTOMATIC else f"ATTP{bus}"
        for _ in range(TRIES):  # One that stops a hung search is not carried out.
            replies = self.ask(command, timeout_s)
            if not replies:
                raise troubles.silence(self.port.name)
            if "OK" in replies[-1].text:
                return
            if replies[-1].text.endswith("?"):
                command = f"ATSP{bus}"

    def replies(self, timeout_s: float) -> list[Reply]:
        """Every reply that has come by the time that one has, so that none is left to mislead later."""
        replies: list[Reply] = []
        raw = self.port.read_until(PROMPT, timeout_s)
        while raw is not None:
            replies.append(self._parser.parse(raw))
            raw = self.port.read_until(PROMPT, 0) if len(replies) < MAX_REPLIES_AT_ONCE else None
        return replies

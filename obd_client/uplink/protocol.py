"""The car's side of the conversation with the server. No sockets, no clock: the caller supplies both."""

import math
from contextlib import suppress

from pydantic import TypeAdapter, ValidationError

from obd_client.cost import CostModel
from obd_client.eco_terms import BASIS, weights_of
from obd_client.messages import (
    HEARTBEAT_S,
    MAX_MESSAGES_PER_S,
    SERVER_MESSAGE,
    Ack,
    Display,
    Hello,
    Message,
    Ping,
    Pong,
    Refusal,
    Samples,
    Terms,
    TermsRequest,
)
from obd_client.sample import Sample
from obd_client.uplink.backlog import Backlog

SEND_GAP_S = 1.25 / MAX_MESSAGES_PER_S  # Leaves room for the pings, which never wait.
MAX_ROUND_TRIP_S = 3600.0  # What `Ping` can carry.
SAMPLE: TypeAdapter[Sample] = TypeAdapter(Sample)


class UplinkProtocol:
    def __init__(self, stream: str, cost_model: CostModel | None = None, played: bool = False) -> None:
        """`played` tells the server that the samples come from a log, so nobody sees the advice."""
        self.backlog = Backlog()
        self._stream, self._played = stream, played
        self._cost_model = cost_model
        self.red_flag = False  # Outlasts the connection: only a display lifts it.
        self.connection_lost()

    def connection_lost(self) -> None:
        """Forgets all that came from the server: the next one may have another clock."""
        self.backlog.connection_lost()
        self.round_trip_s: float | None = None
        self._greeted = self._sent_terms_last = False
        self._ping_due_s = self._send_due_s = self._server_to_local_s = -math.inf
        self._display: Display | None = None
        self._terms: Terms | None = None

    def submit(self, sample: Sample) -> bool:
        """False for an impossible sample, which would have the server refuse its whole batch."""
        if self._cost_model is not None:  # Consumption beside speed would give the private curve away.
            sample = sample.without_consumption()
        try:
            SAMPLE.validate_python(SAMPLE.dump_python(sample))
        except ValidationError:
            return False
        self.backlog.add(sample)
        return True

    def next_message(self, now_s: float) -> Message | None:
        """Call until it returns None, and again after a sample, a message or `SEND_GAP_S`."""
        if not self._greeted:
            self._greeted = True
            return Hello(stream=self._stream, private_cost=self._cost_model is not None, played=self._played)
        if now_s >= self._ping_due_s:
            self._ping_due_s = now_s + HEARTBEAT_S
            return Ping(sent_s=now_s, round_trip_s=self.round_trip_s, red_flag=self.red_flag)
        if now_s < self._send_due_s:
            return None
        # Terms and samples take turns, so that neither can crowd the other out.
        terms_first = self._terms is not None and not self._sent_terms_last
        message: Message | None
        if not terms_first and (batch := self.backlog.next_batch(now_s)):
            message = Samples(sent_s=now_s, first_seq=batch.first_seq, samples=batch.samples)
        else:
            message, self._terms = self._terms, None
        if message is not None:
            self._sent_terms_last = isinstance(message, Terms)
            self._send_due_s = now_s + SEND_GAP_S
        return message

    def receive(self, data: str | bytes, now_s: float) -> str | None:
        """Returns a warning for the user, if the message calls for one."""
        try:
            message = SERVER_MESSAGE.validate_json(data)
        except ValidationError:
            return "The server sent a message that this client cannot read. Install the server's version."
        match message:
            case Pong() if 0 <= now_s - message.sent_s <= MAX_ROUND_TRIP_S:
                self.round_trip_s = now_s - message.sent_s
                # The ping left before the server read its clock, so this errs towards early expiry.
                self._server_to_local_s = max(self._server_to_local_s, message.sent_s - message.server_s)
            case Ack():
                self.backlog.acknowledge(message.first_seq, message.count)
            case Display():
                self._display, self.red_flag = message, message.red_flag
            case TermsRequest():
                self._answer(message)
            case Refusal():
                return f"The server refused a message: {message.reason}"
        return None

    def display(self, now_s: float) -> Display | None:
        """The newest display while it is valid. Before the first pong its age is unknown, so none is."""
        display = self._display
        if display is None or now_s >= self._server_to_local_s + display.server_s + display.ttl_s:
            return None
        return display

    def _answer(self, request: TermsRequest) -> None:
        if (model := self._cost_model) is None or request.basis not in (None, BASIS):
            return
        with suppress(ValidationError, ArithmeticError):  # An absurd speed gets no answer.
            self._terms = Terms(
                round=request.round,
                speed_kmh=request.speed_kmh,
                unit=model.unit,
                basis=request.basis,
                values=list(weights_of(model.rate))
                if request.basis
                else model.terms(request.algorithm, request.speed_kmh),
            )

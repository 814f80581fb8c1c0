"""A car's or a phone's WebSocket, from hello to close."""

import asyncio
import time
from contextlib import suppress

from fastapi import WebSocket, WebSocketDisconnect, status
from pydantic import ValidationError

from hil_server.core.inputs import CarTerms, Source
from hil_server.live.car_link import CarLink
from hil_server.live.hub import Hub
from hil_server.live.intake import Stream, TooFast
from hil_server.live.outbox import Outbox
from obd_client import messages
from obd_client.files.settings import describe

HELLO_WITHIN_S = 15.0
SILENT_FOR_S = 45.0  # Longer than a tunnel; the sender gives a silent link up much sooner.
MAX_REFUSAL_CHARACTERS = 400


async def receive_data(socket: WebSocket, within_s: float) -> str | bytes:
    async with asyncio.timeout(within_s):
        message = await socket.receive()
    if message["type"] != "websocket.receive":
        raise WebSocketDisconnect
    data: str | bytes = message.get("text") or message.get("bytes") or ""
    return data


class CarSocket:
    def __init__(self, socket: WebSocket, hub: Hub, link: CarLink, source: Source) -> None:
        self._socket, self._hub, self._link = socket, hub, link
        self._source: Source = source
        self._outbox = Outbox()
        self._stream: Stream | None = None

    async def serve(self) -> None:
        await self._socket.accept()
        listening = asyncio.create_task(self._listen())
        try:
            with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
                while (text := await self._outbox.next()) is not None:
                    async with asyncio.timeout(SILENT_FOR_S):
                        await self._socket.send_text(text)
                await self._socket.close(*self._outbox.closed or ())
        finally:
            listening.cancel()
            self._link.detach(self._source, self._outbox)
            if self._stream is not None:
                self._link.intake.hang_up(self._stream)

    async def _listen(self) -> None:
        try:
            while True:
                data = await receive_data(self._socket, SILENT_FOR_S if self._stream else HELLO_WITHIN_S)
                if self._hub.links.get(self._link.id) is not self._link:
                    self._outbox.close(messages.CLOSE_REVOKED, "The operator has revoked this car.")
                if self._outbox.closed:
                    return
                self._receive(data, time.monotonic())
                await asyncio.sleep(0)  # A burst from one car must not keep the others waiting.
        except TooFast as error:
            self._outbox.reply(messages.Refusal(reason=str(error)))
            self._outbox.close(status.WS_1008_POLICY_VIOLATION, str(error))
        except (TimeoutError, WebSocketDisconnect):
            pass
        finally:
            self._outbox.close(status.WS_1001_GOING_AWAY, "Nothing was heard for too long.")

    def _receive(self, data: str | bytes, now_s: float) -> None:
        self._link.intake.count_message(self._source, now_s)
        try:
            message = messages.CAR_MESSAGE.validate_json(data)
        except ValidationError as error:
            if any(fault["loc"][-1:] == ("v",) for fault in error.errors()):
                self._outbox.close(messages.CLOSE_BAD_VERSION, "This server speaks protocol version 1.")
            self._outbox.reply(messages.Refusal(reason=describe(error)[:MAX_REFUSAL_CHARACTERS]))
            return
        if isinstance(message, messages.Hello) == (self._stream is not None):
            self._outbox.reply(messages.Refusal(reason="Send `hello` first, and only once."))
        elif isinstance(message, messages.Hello):
            self._greet(message)
        elif self._stream is not None:
            self._use(message, self._stream, now_s)

    def _greet(self, hello: messages.Hello) -> None:
        self._stream = self._link.intake.greet("log" if hello.played else self._source, hello.stream)
        self._outbox.stream = hello.stream
        self._link.attach(self._source, self._outbox)
        if self._source == "client":
            self._hub.set_privacy(self._link, hello.private_cost)
        self._hub.show_drivers(self._link)

    def _use(
        self, message: messages.Samples | messages.Ping | messages.Terms, stream: Stream, now_s: float
    ) -> None:
        match message:
            case messages.Ping():
                self._link.intake.ping(stream, message, now_s)
                self._link.heard(self._outbox, message, now_s)
                self._outbox.reply(messages.Pong(sent_s=message.sent_s, server_s=now_s))
            case messages.Samples():
                self._hub.take(self._link.intake.samples(stream, message, now_s))
                self._outbox.reply(messages.Ack(first_seq=message.first_seq, count=len(message.samples)))
            case messages.Terms() if self._link.intake.private and self._source == "client":
                self._hub.send([CarTerms(id=self._link.id, terms=message)])
            case _:
                self._outbox.reply(
                    messages.Refusal(reason="Terms need `private_cost` in the uplink's hello.")
                )

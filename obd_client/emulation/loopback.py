"""The listening socket and threads that every emulator needs."""

import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Self

LOOPBACK = "127.0.0.1"
POLL_S = 0.05  # How soon a waiting thread notices that the emulator is closing.
JOIN_S = 2.0


def hang_up(connection: socket.socket) -> None:
    """Unlike `close`, this wakes a thread that is blocked on the socket."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class LoopbackServer(ABC):
    """Serves each connection in a thread of its own, from `__enter__` to `__exit__`."""

    def __init__(self) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.settimeout(POLL_S)
        self.port: int = self._listener.getsockname()[1]
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._connections: set[socket.socket] = set()
        self._threads: list[threading.Thread] = []

    @property
    def url(self) -> str:
        return f"socket://{LOOPBACK}:{self.port}"

    def __enter__(self) -> Self:
        self._spawn(self._accept)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.drop_connections()
        for thread in self._threads:
            thread.join(JOIN_S)
        self._listener.close()

    def drop_connections(self) -> None:
        with self._lock:
            for connection in self._connections:
                hang_up(connection)

    @abstractmethod
    def _serve(self, connection: socket.socket) -> None:
        """Talks to one client until either side is done."""

    def _spawn(self, work: Callable[..., None], *arguments: object) -> threading.Thread:
        thread = threading.Thread(target=work, args=arguments, name=type(self).__name__, daemon=True)
        with self._lock:
            thread.start()
            self._threads = [*(other for other in self._threads if other.is_alive()), thread]
        return thread

    def _adopt(self, connection: socket.socket) -> None:
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._lock:
            self._connections = {other for other in self._connections if other.fileno() >= 0} | {connection}
        if self._closing.is_set():
            hang_up(connection)

    def _accept(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                self._spawn(self._serve_and_close, self._listener.accept()[0])

    def _serve_and_close(self, connection: socket.socket) -> None:
        with connection, suppress(OSError):
            self._adopt(connection)
            self._serve(connection)

"""Pickled messages over a pair of pipes."""

import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any


class Channel:
    def __init__(self, source: IO[bytes], sink: IO[bytes]) -> None:
        self._source, self._sink = source, sink

    def send(self, message: object) -> None:
        """Blocks while the pipe is full. If the other side has ended, `receive` says so."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError, ValueError):
            self._sink.write(data)
            self._sink.flush()

    def receive(self) -> Any:
        """Blocks. Raises EOFError once the other side has hung up or ended."""
        try:
            return pickle.load(self._source)
        except (OSError, ValueError, pickle.UnpicklingError) as error:
            raise EOFError from error

    def __iter__(self) -> Iterator[Any]:
        with suppress(EOFError):
            while True:
                yield self.receive()

    def hang_up(self) -> None:
        with suppress(OSError):
            self._sink.close()


def channel_to_parent() -> Channel:
    """Takes the pipes off the standard streams, which SUMO and users' code read and write as they please.

    On Windows, loading NumPy or SciPy hangs while another thread waits on piped input. So a child that reads
    on a thread starts that only after its imports.
    """
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return Channel(source, sink)

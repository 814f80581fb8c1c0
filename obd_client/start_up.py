"""While a command is still loading. This module imports next to nothing, so that it acts early."""

import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

EXIT_INTERRUPTED = 130


@contextmanager
def quiet_interrupt() -> Iterator[None]:
    """Ends the process at once: a library that is interrupted in its import may report any error."""
    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(EXIT_INTERRUPTED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def lasting_imports() -> Iterator[None]:
    """What is imported stays for good, so the garbage collector need never walk it: that saves a fifth."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

"""A process that runs jobs. It reads them on stdin, and answers each with its progress and then its end."""

import inspect
import os
import pickle
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil_server.jobs.job import Finished, JobWarning, Progress
from obd_client.errors import InputError


def _call(function: bytes, arguments: dict[str, bytes], progress: Progress) -> Any:
    from hil_server.jobs.parcel import Parcel

    call, scratch = pickle.loads(function), Path(tempfile.gettempdir())
    values = {name: pickle.loads(data) for name, data in arguments.items()}
    values |= {name: each.opened(scratch) for name, each in values.items() if isinstance(each, Parcel)}
    if "progress" in inspect.signature(call).parameters:
        values["progress"] = progress
    return call(**values)


def _run(function: bytes, arguments: dict[str, bytes], progress: Progress) -> Finished:
    started_s, result, failure = time.monotonic(), None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JobWarning)
        try:
            result = _call(function, arguments, progress)
        except InputError as error:
            failure = str(error)
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
    texts = dict.fromkeys(str(each.message) for each in caught if each.category is JobWarning)
    return Finished(result, failure, tuple(texts), time.monotonic() - started_s)


def main() -> None:
    # SUMO and a user's advisor use descriptors 0 and 1 as they please.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def send(message: float | Finished) -> None:
        sink.write(pickle.dumps(message))
        sink.flush()

    with suppress(OSError, EOFError, pickle.UnpicklingError):
        while True:
            function, arguments = pickle.load(source)
            send(_run(function, arguments, lambda share: send(float(share))))
    os._exit(0)  # A tidy exit would complain that the pipe has closed.


if __name__ == "__main__":
    main()

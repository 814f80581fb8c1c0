"""A process that runs jobs. It answers each with its progress and then its end."""

import inspect
import pickle
import tempfile
import warnings
from pathlib import Path
from typing import Any

from hil_server.jobs.job import Finished, JobWarning, Progress
from hil_server.jobs.parcel import Parcel
from hil_server.processes.channel import Channel
from obd_client.errors import InputError


def _call(function: bytes, arguments: dict[str, bytes], progress: Progress) -> Any:
    call, scratch = pickle.loads(function), Path(tempfile.gettempdir())
    values = {name: pickle.loads(data) for name, data in arguments.items()}
    values |= {name: each.opened(scratch) for name, each in values.items() if isinstance(each, Parcel)}
    if "progress" in inspect.signature(call).parameters:
        values["progress"] = progress
    return call(**values)


def _run(function: bytes, arguments: dict[str, bytes], progress: Progress) -> Finished:
    result, failure = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JobWarning)
        try:
            result = _call(function, arguments, progress)
        except InputError as error:
            failure = str(error)
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
    texts = dict.fromkeys(str(each.message) for each in caught if each.category is JobWarning)
    return Finished(result, failure, tuple(texts))


def main(parent: Channel) -> None:
    for function, arguments in parent:
        parent.send(_run(function, arguments, lambda share: parent.send(float(share))))

"""Samples on their way into a recording, which takes them half a second after they were acknowledged.

They are written here first. A server that is killed leaves its journal behind, and the next one to start in
that folder adds what the recording lacks.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from hil_server.core.inputs import Arrival
from hil_server.live.ticks import shifted
from hil_server.recording.reader import Recording
from hil_server.recording.writer import append_unused
from obd_client.console import stderr
from obd_client.errors import InputError

SUFFIX = ".unsaved"
_ARRIVALS = TypeAdapter(list[Arrival])


def _lock_of(journal: Path) -> FileLock:
    """Held while its server lives."""
    return FileLock(journal.with_name(f"{journal.name}.lock"), timeout=0, thread_local=False)


def _remove(journal: Path, lock: FileLock) -> None:
    with suppress(OSError):
        journal.unlink(missing_ok=True)
        lock.release()
        Path(lock.lock_file).unlink()


class Journal:
    """A disk that fails raises the recorder's alarm, so errors pass in silence here."""

    def __init__(self, recording: Path) -> None:
        self._path = recording.with_name(f".{recording.name}{SUFFIX}")
        self._lock = _lock_of(self._path)
        self._file: int | None = None
        with suppress(OSError):
            self._lock.acquire()
            self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)

    def add(self, arrivals: list[Arrival]) -> None:
        if arrivals and self._file is not None:
            with suppress(OSError):
                # The line break comes first, so that a line that a full disk cut short spoils no other.
                os.write(self._file, b"\n" + _ARRIVALS.dump_json(arrivals, exclude_none=True))

    def close(self, all_recorded: bool) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None
        if all_recorded:
            _remove(self._path, self._lock)
        else:
            self._lock.release()


def recover(folder: Path) -> list[Path]:
    """Completes the recordings of servers that were killed, and returns them."""
    recordings = []
    for journal in folder.glob(f".*{SUFFIX}"):
        lock, recording = _lock_of(journal), journal.with_name(journal.name[1:].removesuffix(SUFFIX))
        try:
            with suppress(Timeout), lock:
                if recording.exists():
                    _complete(recording, list(_read(journal)))
                    recordings.append(recording)
                _remove(journal, lock)
        except (InputError, OSError) as error:
            stderr.print(
                f"Warning: {journal}: may hold samples that its recording lacks, and is kept. {error}"
            )
    return recordings


def _read(journal: Path) -> Iterator[Arrival]:
    with journal.open("rb") as lines:
        for line in lines:
            with suppress(ValidationError):
                yield from _ARRIVALS.validate_json(line)


def _complete(path: Path, journalled: Sequence[Arrival]) -> None:
    with Recording(path) as recording:
        recorded_s = {(a.car, a.source, a.sample): a.arrived_s for _, a in recording.arrivals()}
    missing, to_session_s = [], 0.0  # What came before the first step was dated by a guess.
    for arrival in journalled:
        if (arrived_s := recorded_s.get((arrival.car, arrival.source, arrival.sample))) is None:
            missing.append(shifted(arrival, to_session_s))
        else:
            to_session_s = arrived_s - arrival.arrived_s
    if missing:
        append_unused(path, missing)
        stderr.print(f"{path}: gained {len(missing):,} samples that its server had not yet saved.")

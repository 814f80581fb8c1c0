"""Writing derived files without losing anything."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from hil_server.recording.reader import is_recording
from obd_client.errors import InputError

MARK_WITHIN_BYTES = 4096


def refuse_to_replace(output: Path, *inputs: Path | None, mark: str = "") -> None:
    """A derived file may replace an older one, but never a recording or what it is made from.

    `mark` stands near the start of all files of its kind. A file that lacks it is the user's, and is kept.
    """
    if any(path is not None and path.resolve() == output.resolve() for path in inputs):
        raise InputError(f"{output}: is named twice in this command and would be lost. Choose another name.")
    if is_recording(output):
        raise InputError(f"{output}: is a recording, which is never overwritten. Choose another name.")
    if mark and output.is_file():
        with output.open("rb") as file:
            start = file.read(MARK_WITHIN_BYTES)
        if start and mark.encode() not in start:
            raise InputError(
                f"{output}: exists, was not written by this command, and would be lost. Choose another "
                "name, or delete it first."
            )


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """The file changes only once the new one is whole."""
    is_device = path.exists() and not path.is_file()  # Such as /dev/stdout.
    draft = path if is_device else path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not is_device:
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the path and free space, and close "
            "any program that has it open."
        ) from error
    finally:
        if not is_device and draft.exists():
            draft.unlink()

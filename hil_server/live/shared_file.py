"""Changing a small file that several servers may have open, so that none undoes another's change."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

LOCK_WITHIN_S = 2.0


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Read, change and write the file within this. It raises OSError if that cannot be done."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_name(f"{path.name}.lock"), timeout=LOCK_WITHIN_S):
            yield
    except Timeout as error:
        raise OSError(0, "another server keeps it locked") from error


def write_privately(path: Path, text: str) -> None:
    """Whole or not at all, and for its owner's eyes only."""
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        with open(draft, "w", encoding="utf-8", opener=lambda name, how: os.open(name, how, 0o600)) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

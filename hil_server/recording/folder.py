"""The folder that a server records into."""

import re
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from hil_server.recording.format import SUFFIX
from hil_server.recording.reader import Recording, is_recording
from obd_client.errors import InputError


class RecordingFolder:
    def __init__(self, folder: Path, first_file: Path | None = None) -> None:
        """With `first_file`, later runs are numbered after it, in its folder."""
        self.path = first_file.parent if first_file else folder
        self._first_file = first_file
        self._first_taken = False

    def new_path(self, scenario_name: str) -> Path:
        if self._first_file is not None and not self._first_taken:
            self._first_taken = True
            return self._first_file
        words = re.findall(r"[a-z0-9]+", scenario_name.lower())
        dated = "-".join([f"{datetime.now():%Y-%m-%d-%H%M%S}", *words])[:80]
        base = self._first_file or self.path / f"{dated}{SUFFIX}"
        paths = (base.with_stem(f"{base.stem}-{n}") if n > 1 else base for n in count(1))
        return next(path for path in paths if not path.exists())

    def drop_if_unused(self, path: Path, even_if_named: bool = False) -> None:
        """A run that no car ever joined leaves no file, unless the user named it."""
        with suppress(InputError, OSError):
            if not (unused := not path.stat().st_size):  # A full disk leaves it empty.
                with Recording(path) as recording:
                    unused = not recording.steps and next(recording.arrivals(), None) is None
            if unused and (even_if_named or path != self._first_file):
                path.unlink()

    def paths(self) -> dict[str, Path]:
        """By name. A name from a request is only ever looked up here, never joined to a path."""
        files = self.path.iterdir() if self.path.is_dir() else ()
        return {path.name: path for path in files if not path.is_symlink() and is_recording(path)}

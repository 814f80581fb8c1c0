"""The red flag on disk, so that only the operator lifts it, and no restart."""

from pathlib import Path

from obd_client.console import stderr


class KeptRedFlag:
    """It is up while its file exists. So a file that a full disk left empty still counts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_up = path.exists()

    def set(self, up: bool) -> None:
        self.is_up = up
        try:
            if up:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text('{"version": 1}\n', encoding="utf-8")
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            stderr.print(
                f"Warning: {self._path}: cannot be changed ({error.strerror}). After a restart, "
                f"{'raise' if up else 'lift'} the red flag again."
            )

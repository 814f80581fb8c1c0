"""Which software a result comes from."""

import hashlib
from functools import cache
from pathlib import Path

from hil_server.recording.writer import software_versions

OWN_PACKAGES = ("obd_client", "sumo_net", "hil_server")


@cache
def versions() -> dict[str, str]:
    """With a digest of our own source, because a checkout changes while its version number stays."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in OWN_PACKAGES:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return software_versions() | {"source": digest.hexdigest()[:12]}

"""The server's address, whose path holds the car's secret, and how to talk about it without that."""

import re
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from obd_client.console import printable
from obd_client.errors import InputError

MAX_QUOTED_CHARACTERS = 300
LOOPBACK_HOST = re.compile(r"localhost|::1|127(\.\d+){3}")


class UplinkAddress:
    def __init__(self, url: str, ca_file: Path | None = None) -> None:
        self.url = url.strip()
        try:
            parts = urlsplit(self.url)
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
            path = re.search(r"/car/([^/\s]+)/uplink$", parts.path)
            if parts.scheme not in ("ws", "wss") or not host or not path or parts.fragment:
                raise ValueError
        except ValueError:
            # The address is not repeated, because even a mistyped one holds the secret.
            raise InputError(
                "UPLINK_URL does not have the form ws://HOST:PORT/car/SECRET/uplink (or wss://). "
                "Copy the car's uplink address from `hil serve`, not that of the driver's page."
            ) from None
        self.server = host if port is None else f"{host}:{port}"
        self.is_loopback = LOOPBACK_HOST.fullmatch(host) is not None
        self.tls = _tls_context(ca_file) if parts.scheme == "wss" else None
        self._secret = path[1]

    def quotable(self, text: object) -> str:
        """Text from the server or a library, without the secret or anything that steers a terminal."""
        hidden = str(text).replace(self._secret, "***")
        return printable(hidden[:MAX_QUOTED_CHARACTERS])


def without_secrets(text: str) -> str:
    return re.sub(r"/car/[\w.~%-]+", "/car/***", text)


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(
            f"{ca_file}: cannot be read as a certificate ({error.strerror}). Give --ca-file a PEM file."
        ) from error

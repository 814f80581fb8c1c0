"""From the values of `--obd` and `--gps` to the sensors that they name."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from obd_client.errors import InputError
from obd_client.sensors.gps import NmeaReceiver
from obd_client.sensors.gpsd import Gpsd
from obd_client.sensors.ports import check_port_name
from obd_client.sensors.signal_set import SignalSet

if TYPE_CHECKING:
    from obd_client.sensors.adapter import Adapter

PHONE = "phone"


def named_devices(
    obd: str | None,
    gps: str | None,
    clock: Callable[[], float],
    obd_baud: int | None,
    gps_baud: int | None,
    signal_set: SignalSet | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> "tuple[Adapter | None, NmeaReceiver | Gpsd | None]":
    """Opens nothing. There is no GPS for `phone`, whose page talks to the server by itself."""
    if obd is not None and obd == gps:
        raise InputError("--obd and --gps name the same port. Run `hil-car check` to see which is which.")
    receiver: NmeaReceiver | Gpsd | None = None
    if gps is not None and gps.partition("://")[0] == "gpsd":
        receiver = Gpsd(gps, clock)
    elif gps is not None and gps != PHONE:
        check_port_name(gps, "--gps")
        receiver = NmeaReceiver(gps, clock, gps_baud)
    if obd is None:
        return None, receiver
    check_port_name(obd, "--obd")
    from obd_client.sensors.adapter import Adapter  # Here, because python-OBD takes a second or more to load.

    return Adapter(obd, clock, obd_baud, signal_set=signal_set, warn=warn), receiver

"""`hil-car`: the program that runs in the car."""

import signal as process_signals
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from obd_client.commands import drive as loops
from obd_client.commands.drive_record import drive_record
from obd_client.commands.status_line import StatusLine
from obd_client.console import JsonFlag, new_app, print_result, run_command, stderr
from obd_client.errors import InputError
from obd_client.files.cost_file import read_cost_model
from obd_client.logs import LogOptions, read_log
from obd_client.logs.flags import with_log_options
from obd_client.sensors.devices import PHONE, named_devices
from obd_client.sensors.gps import NmeaReceiver
from obd_client.sensors.sensor import SteadyClock
from obd_client.sensors.signal_set import SignalSet, read_signal_set
from obd_client.uplink.address import UplinkAddress, without_secrets
from obd_client.uplink.connection import Uplink

EXIT_CHECK_FAILED = 1
MAX_BAUD = 4_000_000
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")  # The last is Windows' Ctrl-Break.

UplinkUrl = Annotated[str, typer.Argument(help="The car's uplink address, as `hil serve` prints it.")]
ObdFlag = Annotated[
    str | None, typer.Option(metavar="PORT", help="The adapter: /dev/ttyUSB0, COM3, socket://HOST:35000.")
]
GpsFlag = Annotated[
    str | None,
    typer.Option(metavar="SOURCE", help="An NMEA receiver's port or URL, gpsd, gpsd://HOST:PORT, or phone."),
]
BaudFlag = Annotated[
    int | None, typer.Option(metavar="BAUD", min=1, max=MAX_BAUD, help="Found by trying, if left out.")
]
SignalSetFlag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An electric car's OBDb signal set, in JSON.")
]
SignalFlag = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=ID", help="The signal to use as speed, volts or amps. Can be repeated."),
]
CostModelFlag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A cost model in TOML that never leaves the car.")
]
CaFileFlag = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Trust this certificate (PEM) for a wss:// address.")
]


class DiscreetGroup(TyperGroup):
    """A usage error repeats the argument that was out of place, which may be the uplink's address."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:  # Which package defines usage errors depends on typer's version.
            if hasattr(error, "message"):
                error.message = without_secrets(str(error.message))
            raise


app = new_app("Connects a real car to a sumo-hil server.", cls=DiscreetGroup)


def _signal_set(
    path: Path | None, choices: list[str] | None, warn: Callable[[str], None]
) -> SignalSet | None:
    if path is None:
        if choices:
            raise InputError("--signal names a signal in a file: give that file with --signal-set.")
        return None
    signal_set = read_signal_set(path, choices or ())
    for warning in signal_set.warnings:
        warn(warning)
    return signal_set


@contextmanager
def _interruptions() -> Iterator[Callable[[], bool]]:
    """Turns each signal to stop into a flag, so that none can land in the middle of a write."""
    received: list[int] = []
    previous = {
        number: process_signals.signal(number, lambda caught, _: received.append(caught))
        for number in process_signals.Signals
        if number.name in STOP_SIGNALS
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            process_signals.signal(number, handler)


@contextmanager
def _running(uplink: Uplink, status_line: StatusLine, clock: SteadyClock) -> Iterator[loops.Run]:
    with _interruptions() as interrupted, status_line, uplink:
        yield loops.Run(uplink, status_line, clock, interrupted)
    if uplink.fatal is not None:
        raise InputError(uplink.fatal)
    link = uplink.status()
    stderr.print(
        f"The server has {link.submitted - link.unacknowledged - link.dropped} of {link.submitted} samples."
    )


@app.command()
def drive(
    uplink_url: UplinkUrl,
    obd: ObdFlag = None,
    gps: GpsFlag = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The drive's log. By default a new file in ./drives.")
    ] = None,
    cost_model: CostModelFlag = None,
    obd_baud: BaudFlag = None,
    gps_baud: BaudFlag = None,
    ca_file: CaFileFlag = None,
    signal_set: SignalSetFlag = None,
    signal: SignalFlag = None,
) -> None:
    """Send the car's speed and position to the server, until Ctrl-C."""
    address = UplinkAddress(uplink_url, ca_file)
    if obd is None and gps in (None, PHONE):
        raise InputError(
            "There is nothing to read: give --obd PORT, --gps SOURCE or both. `hil-car check` finds them. "
            "With a phone alone, open the driver's page; it needs no client."
        )
    clock, status_line = SteadyClock(), StatusLine(stderr)
    uplink = Uplink(address, clock, status_line.warn, read_cost_model(cost_model) if cost_model else None)
    if signal_set is not None and obd is None:
        raise InputError("--signal-set is read through an adapter: give --obd PORT too.")
    signals = _signal_set(signal_set, signal, status_line.warn)
    adapter, receiver = named_devices(obd, gps, clock, obd_baud, gps_baud, signals, status_line.warn)
    sensors = {label: one for label, one in (("OBD", adapter), ("GPS", receiver)) if one is not None}
    with (
        drive_record(log, status_line.say, status_line.warn) as record,
        _running(uplink, status_line, clock) as run,
    ):
        status_line.say(f"Sending to {address.server}. Ctrl-C ends the drive.")
        if receiver is None:
            status_line.say("Positions come from the phone: open the driver's page on it.")
        loops.drive(run, sensors, record)


@app.command()
@with_log_options
def play(
    log: Annotated[Path, typer.Argument(help="A recorded drive, in any format that `hil inspect` reads.")],
    uplink_url: UplinkUrl,
    log_options: LogOptions,
    cost_model: CostModelFlag = None,
    ca_file: CaFileFlag = None,
) -> None:
    """Send a recorded log to the server, in real time."""
    address = UplinkAddress(uplink_url, ca_file)
    clock, status_line = SteadyClock(), StatusLine(stderr)
    uplink = Uplink(
        address, clock, status_line.warn, read_cost_model(cost_model) if cost_model else None, played=True
    )
    recorded = read_log(log, log_options)
    for warning in recorded.warnings:
        status_line.warn(warning)
    with _running(uplink, status_line, clock) as run:
        loops.play(run, recorded.samples)


@app.command()
def check(
    obd: ObdFlag = None,
    gps: GpsFlag = None,
    obd_baud: BaudFlag = None,
    gps_baud: BaudFlag = None,
    signal_set: SignalSetFlag = None,
    signal: SignalFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Test the adapter and the GPS. With neither named, look for both on the serial ports."""
    # Here, because python-OBD takes a second or more to load, and `play` and `--help` do without.
    from obd_client.commands.check import Device, Diagnosis, examine_ports, serial_ports
    from obd_client.sensors.adapter import Adapter

    clock, warn = SteadyClock(), StatusLine(stderr).warn
    signals = _signal_set(signal_set, signal, warn)
    devices = named_devices(obd, gps, clock, obd_baud, gps_baud, signals, warn)
    kinds: list[list[Device]] = [[device] for device in devices if device is not None]
    if named := [device.name for (device,) in kinds]:
        stderr.print(f"Checking {' and '.join(named)}…")
    else:
        ports = serial_ports()
        stderr.print(f"Searching {', '.join(ports)}…" if ports else "This computer shows no serial port.")
        kinds = [  # Listening comes first, so that a GPS is never sent a command.
            [NmeaReceiver(port, clock, gps_baud), Adapter(port, clock, obd_baud, None, signals, warn)]
            for port in ports
        ]
    diagnosis = Diagnosis.of(examine_ports(kinds), searched=not named)
    flags = [f'--signal-set "{signal_set}"', *(f"--signal {each}" for each in signal or ())]
    print_result(diagnosis.result(), diagnosis.text(flags if signals else ()), as_json)
    if diagnosis.problems():
        raise typer.Exit(EXIT_CHECK_FAILED)


def main() -> None:
    run_command(app)

"""`hil serve` and `hil demo`."""

import io
import json
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal

import segno
import typer

from hil_server.commands.options import (
    AlgorithmOption,
    BackendOption,
    GuiFlag,
    backend_of,
    changes_from,
    own_advisor,
)
from hil_server.demo.car import demo_car
from hil_server.demo.town import town_setup
from hil_server.live.hub import Hub
from hil_server.live.pairing import Pairing
from hil_server.recording.folder import RecordingFolder
from hil_server.scenario.loading import Keys, Setup, load_setup
from hil_server.web.context import Site
from hil_server.web.server import Address, serve
from obd_client.console import JsonFlag, printable, stderr
from obd_client.emulation.link import PROFILES
from obd_client.errors import InputError

DEFAULT_PORT = 8750
SECRETS_FILE = Path(".hil-secrets.json")
DEMO_DEFAULTS: Keys = {
    "name": "Demo",
    "duration_s": "open",
    "advice": {"start_s": 15},
    "display": {"proving_ground": True},
}

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A TOML file. Without one: the paper's 30-car run."),
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
Host = Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")]
PublicUrl = Annotated[str | None, typer.Option(metavar="URL", help="How phones reach this server.")]
NoCheck = Annotated[bool, typer.Option("--no-check", help="Do not try --public-url from this computer.")]
Certificate = Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM chain.")]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's private key.")]
Record = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Later runs get -2, -3, … after this name.")
]
Recordings = Annotated[Path, typer.Option(metavar="DIR", help="Where runs go without --record.")]
Secrets = Annotated[
    Path, typer.Option(metavar="FILE", help="Keeps links and QR codes valid across restarts.")
]
Link = Annotated[Literal["4g", "3g", "tunnel"] | None, typer.Option(help="For `hil demo`: an emulated link.")]
Duration = Annotated[str | None, typer.Option(metavar="SECONDS|open", help="Overrides the scenario's.")]
Town = Annotated[bool, typer.Option("--town", help="Roam in the traffic of a town that comes with SUMO.")]


def _setup(
    scenario: Path | None, town: bool, defaults: Keys | None = None, changes: Keys | None = None
) -> Setup:
    if town and scenario is not None:
        raise InputError(f"--town brings its own scenario. Leave out either the flag or {scenario}.")
    return town_setup(defaults or {}, changes or {}) if town else load_setup(scenario, defaults, changes)


def _announce(site: Site, local_url: str, as_json: bool) -> None:
    cars = [site.car_urls(car_id) for car_id in site.hub.pairing.cars]
    dashboard_url = site.dashboard_url("operator")
    if (kept := site.hub.bounds.current) != (planned := site.hub.bounds.planned):
        stderr.print(
            f"The operator's bounds of {kept.min_kmh:g}-{kept.max_kmh:g} km/h still hold, not the scenario's "
            f"{planned.min_kmh:g}-{planned.max_kmh:g}. Change them on the dashboard."
        )
    if site.hub.red_flag.is_up:
        stderr.print("The red flag is still up, so no driver gets a number. Lift it on the dashboard.")
    if as_json:
        # The links stay off stderr, which scripts send to logs.
        urls = {
            "dashboard_url": dashboard_url,
            "view_url": site.dashboard_url("viewer"),
            "state_url": site.state_url(),
        }
        print(
            json.dumps({**urls, "local_url": local_url, "cars": [car.model_dump() for car in cars]}),
            flush=True,
        )
        return
    lines = []
    for car in cars:
        links = {
            "phone": car.display_url,
            "hil-car": car.uplink_url,
            "Torque": car.torque_url,
            "Traccar": car.traccar_url,
            "OsmAnd": car.osmand_app_url,
            "GPSLogger": car.gpslogger_url,
        }
        lines += [f"Car {car.id}", *(f"  {name:<9}  {url}" for name, url in links.items()), ""]
    if cars:
        picture = io.StringIO()
        segno.make(cars[0].display_url, micro=False).terminal(picture, compact=True, border=2)
        lines += [
            f"QR code for the phone in {cars[0].id}; the dashboard has every car's:",
            picture.getvalue(),
        ]
    if not site.base_url.startswith("https"):
        lines += ["A phone needs HTTPS and --public-url to reach this server: see docs/track-day.md.", ""]
    lines.append(f"Dashboard  {dashboard_url}")
    if site.base_url != local_url:
        lines.append(f"    local  {Site(site.hub, local_url).dashboard_url('operator')}")
    lines.append(f"Recording  {printable(site.hub.state().health.recording or '')}. Ctrl-C stops.")
    print("\n".join(lines), flush=True)


def _first_car(setup: Setup, scenario: Path | None) -> str:
    if not setup.scenario.cars:
        raise InputError(f"{scenario}: cars: is empty, so the demo has no car to drive. Remove the key.")
    return setup.scenario.cars[0].id


def _live_command(demo: bool) -> Callable[..., None]:
    """Both commands take the same flags."""

    def command(
        scenario: ScenarioArgument = None,
        port: Port = DEFAULT_PORT,
        host: Host = "127.0.0.1",
        public_url: PublicUrl = None,
        no_check: NoCheck = False,
        certificate: Certificate = None,
        key: Key = None,
        record: Record = None,
        recordings: Recordings = Path("recordings"),
        secrets: Secrets = SECRETS_FILE,
        duration: Duration = None,
        algorithm: AlgorithmOption = None,
        backend: BackendOption = "libsumo",
        gui: GuiFlag = False,
        link: Link = None,
        town: Town = False,
        as_json: JsonFlag = False,
    ) -> None:
        if link is not None and not demo:
            raise InputError("--link delays the simulated car. Use it with `hil demo`.")
        setup = _setup(scenario, town, DEMO_DEFAULTS if demo else None, changes_from(algorithm, duration))
        demo_car_id = _first_car(setup, scenario) if demo else None
        advisor = own_advisor(algorithm)
        if not demo:
            setup.check_takes_real_cars()
            for warning in setup.outlook():
                stderr.print(f"Warning: {warning}")

        @contextmanager
        def companion(site: Site, local_url: str) -> Iterator[None]:
            with ExitStack() as stack:
                if demo_car_id is not None:
                    url = Site(site.hub, local_url).car_urls(demo_car_id).uplink_url
                    stack.enter_context(demo_car(setup, url, PROFILES.get(link or ""), certificate))
                _announce(site, local_url, as_json)
                yield

        serve(
            lambda: Hub(
                setup, backend_of(backend, gui), advisor, RecordingFolder(recordings, record), secrets
            ),
            Address(host, port, public_url, certificate, key, check_public_url=not no_check),
            companion,
        )

    command.__doc__ = f"Run a live session {'with a simulated car' if demo else 'that real cars can join'}."
    return command


serve_command, demo_command = _live_command(demo=False), _live_command(demo=True)


def demo_car_command(
    scenario: ScenarioArgument = None,
    server: Annotated[str, typer.Option(metavar="URL")] = f"ws://127.0.0.1:{DEFAULT_PORT}",
    secrets: Annotated[Path, typer.Option(metavar="FILE", help="The server's.")] = SECRETS_FILE,
    town: Town = False,
) -> None:
    """Drive the demo's simulated car on a server that runs already, with the same scenario."""
    setup = _setup(scenario, town)
    if not secrets.is_file():
        raise InputError(
            f"{secrets}: does not exist. Start `hil serve` first, and name its file with --secrets."
        )
    secret = Pairing(secrets, setup.scenario.cars).secret_of_car(_first_car(setup, scenario))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    url = f"{server.rstrip('/').replace('http', 'ws', server.startswith('http'))}/car/{secret}/uplink"
    with (
        suppress(KeyboardInterrupt),
        demo_car(setup, url) as client,
    ):
        stderr.print(f"Driving on {server}. Ctrl-C stops.")
        client.wait()
        raise InputError(
            f"{server}: has turned the car away. Check --secrets, and that no other client drives it."
        )

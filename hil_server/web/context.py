"""What every route needs: the hub, the server's addresses, and the check of a caller's secret."""

import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, WebSocket
from fastapi.security import APIKeyQuery, HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from hil_server.live.hub import Hub
from hil_server.live.pairing import Role

STATIC = Path(__file__).with_name("static")
INSTANCE_HEADER = "Hil-Instance"
# These apps send only what the placeholders in their link ask for.
OSMAND_APP_QUERY = "lat={0}&lon={1}&timestamp={2}&speed={5}&bearing={6}"
GPSLOGGER_QUERY = "lat=%LAT&lon=%LON&timestamp=%TIME&speed=%SPD&bearing=%DIR&accuracy=%ACC"


class Problem(BaseModel):
    detail: str


class CarUrls(BaseModel):
    id: str
    display_url: str
    uplink_url: str
    torque_url: str
    osmand_url: str  # In the car's `osmand_speed_unit`. Each of the next three is for one app, in its unit.
    traccar_url: str
    osmand_app_url: str
    gpslogger_url: str


@dataclass(frozen=True)
class Site:
    hub: Hub
    base_url: str  # As phones reach the server, with no slash at the end.
    instance: str = field(default_factory=lambda: uuid.uuid4().hex)  # Tells this server from any other.

    def dashboard_url(self, role: Role) -> str:
        return f"{self.base_url}/dashboard?token={self.hub.pairing.secret_of_role(role)}"

    def state_url(self) -> str:
        return f"{self.base_url}/api/state?token={self.hub.pairing.secret_of_role('viewer')}"

    def car_urls(self, car_id: str) -> CarUrls:
        page = f"{self.base_url}/car/{self.hub.pairing.secret_of_car(car_id)}"
        return CarUrls(
            id=car_id,
            display_url=page,
            uplink_url=f"ws{page.removeprefix('http')}/uplink",
            torque_url=f"{page}/torque",
            osmand_url=f"{page}/osmand",
            traccar_url=f"{page}/osmand/knots",
            osmand_app_url=f"{page}/osmand/mps?{OSMAND_APP_QUERY}",
            gpslogger_url=f"{page}/osmand/mps?{GPSLOGGER_QUERY}",
        )

    def allows_origin(self, socket: WebSocket) -> bool:
        """Browsers always name the page that opens a socket; other clients need not."""
        origin = socket.headers.get("origin")
        public = urlsplit(self.base_url)
        usual_port = ":443" if public.scheme == "https" else ":80"  # Which browsers leave out.
        hosts = (socket.headers.get("host", ""), public.netloc, public.netloc.removesuffix(usual_port))
        return origin is None or origin.lower() in [
            f"{s}://{host.lower()}" for s in ("http", "https") for host in hosts
        ]


async def _site(connection: HTTPConnection) -> Site:
    site: Site = connection.app.state.site
    return site


SiteDep = Annotated[Site, Depends(_site)]


async def any_role(
    site: SiteDep,
    token: Annotated[str | None, Depends(APIKeyQuery(name="token", auto_error=False))],
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> Role:
    role = site.hub.pairing.role_of(token or (bearer.credentials if bearer else ""))
    if role is None:
        detail = "This needs its secret. Use the whole link that `hil serve` printed."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return role


RoleDep = Annotated[Role, Depends(any_role)]


async def operator_only(role: RoleDep) -> None:
    if role != "operator":
        raise HTTPException(403, "This link is view-only. Use the operator's link.")


def problems(*codes: int) -> dict[int | str, dict[str, object]]:
    """For the API's schema."""
    return {code: {"model": Problem} for code in codes}

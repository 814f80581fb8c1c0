"""All that a car's secret opens. It is in the path, because Torque can carry it nowhere else."""

import time
from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, WebSocket, status
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse

from hil_server.core.inputs import Source
from hil_server.live import uploads
from hil_server.live.car_link import CarLink
from hil_server.live.intake import TooFast
from hil_server.settings import CarSettings
from hil_server.web.car_socket import CarSocket
from hil_server.web.context import STATIC, Site, SiteDep
from obd_client.sample import KMH_PER_UNIT

MAX_SOCKETS_PER_CAR = 16  # Those that have not said hello yet included.

router = APIRouter(prefix="/car/{secret}", include_in_schema=False)


async def _paired_car(secret: str, site: SiteDep) -> CarSettings:
    car = site.hub.pairing.car_of(secret)
    if car is None:
        raise HTTPException(403, "This link is not paired with a car. Scan the car's QR code again.")
    return car


CarDep = Annotated[CarSettings, Depends(_paired_car)]


@router.get("")
async def driver_page(car: CarDep) -> FileResponse:
    return FileResponse(STATIC / "driver" / "index.html")


@router.get("/manifest.webmanifest")
async def manifest(secret: str, car: CarDep) -> JSONResponse:
    """One for each car, so that the icon on the home screen opens already paired."""
    icons = [
        {"src": f"../../static/icon-{size}.png", "sizes": f"{size}x{size}", "type": "image/png"}
        for size in (192, 512)
    ]
    content = {
        "name": f"Speed advice: {car.id}",
        "short_name": "Advice",
        "start_url": f"../{secret}",
        "scope": f"../{secret}",
        "display": "fullscreen",
        "background_color": "#000000",
        "theme_color": "#000000",
        "icons": icons,
    }
    return JSONResponse(content, media_type="application/manifest+json")


async def _serve_socket(socket: WebSocket, secret: str, site: Site, source: Source) -> None:
    car = site.hub.pairing.car_of(secret)
    if car is None or not site.allows_origin(socket):
        await socket.close(status.WS_1008_POLICY_VIOLATION)
        return
    open_sockets: Counter[str] = socket.app.state.open_sockets
    if open_sockets[secret] >= MAX_SOCKETS_PER_CAR:
        await socket.accept()
        await socket.close(
            status.WS_1013_TRY_AGAIN_LATER, f"A car has at most {MAX_SOCKETS_PER_CAR} sockets."
        )
        return
    open_sockets[secret] += 1
    try:
        await CarSocket(socket, site.hub, site.hub.links[car.id], source).serve()
    finally:
        open_sockets[secret] -= 1


@router.websocket("/uplink")
async def uplink(socket: WebSocket, secret: str, site: SiteDep) -> None:
    await _serve_socket(socket, secret, site, "client")


@router.websocket("/display")
async def display(socket: WebSocket, secret: str, site: SiteDep) -> None:
    await _serve_socket(socket, secret, site, "phone")


async def _uploading_link(car: CarDep, site: SiteDep) -> CarLink:
    return site.hub.links[car.id]


LinkDep = Annotated[CarLink, Depends(_uploading_link)]


def _accept(
    site: Site, link: CarLink, source: Source, found: list[uploads.Upload], remedy: str | None
) -> PlainTextResponse:
    """A bad point is accepted and dropped: any other answer makes an app send it again for ever."""
    try:
        link.intake.count_message(source, time.monotonic())
        site.hub.upload(link, source, found)
    except TooFast as error:
        raise HTTPException(429, str(error), {"Retry-After": "1"}) from error
    if not found and remedy is not None:
        link.intake.apps[source].reject(remedy)
    return PlainTextResponse("OK!")


@router.api_route("/torque", methods=["GET", "POST"])
async def torque(request: Request, link: LinkDep, site: SiteDep) -> PlainTextResponse:
    fields = uploads.fields_of(request.scope["query_string"] + b"&" + await request.body())
    upload = link.torque_fuel.added_to(uploads.from_torque(fields, time.time()), fields)
    remedy = None if uploads.is_torque_preamble(fields) else uploads.TORQUE_REMEDY
    return _accept(site, link, "torque", [upload] if upload else [], remedy)


@router.api_route("/osmand", methods=["GET", "POST"])
@router.api_route("/osmand/{unit}", methods=["GET", "POST"])
async def osmand(request: Request, car: CarDep, link: LinkDep, site: SiteDep) -> PlainTextResponse:
    unit, body = request.path_params.get("unit", car.osmand_speed_unit), await request.body()
    if unit not in KMH_PER_UNIT:
        return _accept(site, link, "osmand", [], f"Its link names no unit: use {', '.join(KMH_PER_UNIT)}.")
    if body.lstrip().startswith(b"{"):
        return _accept(site, link, "osmand", uploads.from_osmand_json(body, time.time()), uploads.JSON_REMEDY)
    fields = uploads.fields_of(request.scope["query_string"] + b"&" + body)
    upload = uploads.from_osmand(fields, unit, time.time())
    return _accept(site, link, "osmand", [upload] if upload else [], uploads.osmand_remedy(fields))

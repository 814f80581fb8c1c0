"""What the operator and viewers may both see."""

import asyncio
from collections import Counter
from contextlib import suppress

from fastapi import APIRouter, Depends, Request, Response, WebSocket, WebSocketDisconnect, status
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel

from hil_server.advice.permission import NOTICES
from hil_server.drawing.streets import DashboardMap
from hil_server.live.dashboard_feed import Cursor
from hil_server.live.pairing import Role
from hil_server.live.state import State, Timeline
from hil_server.web.car_socket import receive_data
from hil_server.web.context import STATIC, RoleDep, SiteDep, any_role, problems
from obd_client.consumption import SOURCE_WORDS

MAX_DASHBOARDS_PER_ROLE = 32  # Counted apart, so that viewers cannot lock the operator out.
UPDATE_EVERY_S = 0.2
FROZEN_AFTER_S = 120.0
# Some tunnels strip a socket's query, and the only header that a page can set names subprotocols.
SUBPROTOCOL, TOKEN_PREFIX = "hil", "token."

router = APIRouter(dependencies=[Depends(any_role)], responses=problems(401))
sockets = APIRouter()


class Access(BaseModel):
    role: Role
    view_url: str
    # Words for the values of a car's `withheld` and `consumption_source`.
    withheld_texts: dict[str, str] = {reason: notice.text for reason, notice in NOTICES.items()}
    source_texts: dict[str, str] = SOURCE_WORDS


@router.get("/dashboard", include_in_schema=False)
async def dashboard() -> FileResponse:
    return FileResponse(STATIC / "dashboard" / "index.html")


@router.get("/api/openapi.json", include_in_schema=False)
async def schema(request: Request) -> JSONResponse:
    return JSONResponse(request.app.openapi())


@router.get("/api/access")
async def access(role: RoleDep, site: SiteDep) -> Access:
    """What the caller's secret allows, and the view-only link."""
    return Access(role=role, view_url=site.dashboard_url("viewer"))


@router.get("/api/state")
async def state(site: SiteDep) -> State:
    """The newest frame."""
    return site.hub.state()


@router.get("/api/road", response_model=DashboardMap)
async def road(request: Request) -> Response:
    if "gzip" in request.headers.get("accept-encoding", ""):  # A town's lanes take megabytes.
        headers = {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
        return Response(request.app.state.packed_road_json, headers=headers, media_type="application/json")
    return Response(request.app.state.road_json, media_type="application/json")


@router.get("/api/timeline", response_model=Timeline)
async def timeline(site: SiteDep) -> Response:
    """The current run's history, thinned evenly when long, and its newest events."""
    return Response(f"{{{site.hub.feed.timeline_members(Cursor())}}}", media_type="application/json")


@sockets.websocket("/api/live")
async def live(socket: WebSocket, site: SiteDep, token: str = "") -> None:
    """One update, then the next only when the browser has asked for it: nothing old can queue up."""
    offered = [name.strip() for name in socket.headers.get("sec-websocket-protocol", "").split(",")]
    token = next(
        (name.removeprefix(TOKEN_PREFIX) for name in offered if name.startswith(TOKEN_PREFIX)), token
    )
    role = site.hub.pairing.role_of(token)
    if role is None or not site.allows_origin(socket):
        await socket.close(status.WS_1008_POLICY_VIOLATION)
        return
    await socket.accept(SUBPROTOCOL if SUBPROTOCOL in offered else None)
    open_sockets: Counter[str] = socket.app.state.open_sockets
    if open_sockets[role] >= MAX_DASHBOARDS_PER_ROLE:
        reason = f"At most {MAX_DASHBOARDS_PER_ROLE} dashboards can be open. Close one."
        await socket.close(status.WS_1013_TRY_AGAIN_LATER, reason)
        return
    open_sockets[role] += 1
    site.hub.count_viewer(+1)
    cursor = Cursor()
    try:
        with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
            while True:
                async with asyncio.timeout(FROZEN_AFTER_S):
                    await socket.send_text(site.hub.update_json(cursor))
                await asyncio.sleep(UPDATE_EVERY_S)
                await receive_data(socket, FROZEN_AFTER_S)
    finally:
        open_sockets[role] -= 1
        site.hub.count_viewer(-1)

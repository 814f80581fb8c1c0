"""The FastAPI application."""

import asyncio
import gzip
import html
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import cache
from importlib.metadata import version
from importlib.resources import files

from fastapi import FastAPI, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from hil_server.drawing.plotly_script import PLOTLY_SCRIPT
from hil_server.drawing.streets import DashboardMap
from hil_server.live.hub import Conflict
from hil_server.web import car_routes, operator_routes, recording_routes, viewer_routes
from hil_server.web.context import INSTANCE_HEADER, STATIC, Site
from hil_server.web.downloads import Downloads
from hil_server.web.guards import RequestGuard
from hil_server.web.static_files import PageFiles, fix_media_types
from obd_client.errors import InputError

REFUSAL_PAGE = (
    '<!doctype html><html lang="en"><title>sumo-hil</title>'
    '<meta name="viewport" content="width=device-width">'
    '<p style="font: 1.5rem/1.4 system-ui; margin: 20vh 1.5rem; text-align: center">{}</p></html>'
)


def _refusing_with(code: int) -> Callable[[Request, Exception], Awaitable[Response]]:
    async def refuse(request: Request, error: Exception) -> Response:
        text = str(error)
        if isinstance(error, RequestValidationError):
            faults = error.errors()[:10]
            text = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in faults)
        return JSONResponse({"detail": text.encode(errors="replace").decode()[:2000]}, code)

    return refuse


async def _explain(request: Request, error: Exception) -> Response:
    """A driver who opens an old link should read a sentence, not JSON."""
    assert isinstance(error, HTTPException)
    if "text/html" not in request.headers.get("accept", ""):
        return await http_exception_handler(request, error)
    return HTMLResponse(REFUSAL_PAGE.format(html.escape(error.detail)), error.status_code, error.headers)


@cache
def _packed_plotly() -> bytes:
    return gzip.compress(PLOTLY_SCRIPT.read_bytes(), 6)


def create_app(site: Site, stopping: asyncio.Event) -> FastAPI:
    fix_media_types()
    # No redirects: behind a proxy they would send a secret to the wrong scheme or host.
    app = FastAPI(title="sumo-hil", version=version("sumo-hil"), openapi_url=None, redirect_slashes=False)
    app.state.site = site
    app.state.open_sockets = Counter()
    app.state.downloads = Downloads(stopping)
    app.state.road_json = DashboardMap.of(site.hub.setup).model_dump_json().encode()
    app.state.packed_road_json = gzip.compress(app.state.road_json, 6)
    app.add_middleware(RequestGuard)
    app.add_exception_handler(HTTPException, _explain)
    for error_type, code in ((Conflict, 409), (InputError, 422), (RequestValidationError, 422)):
        app.add_exception_handler(error_type, _refusing_with(code))

    @app.get("/healthz")
    async def health(response: Response) -> dict[str, str]:
        """Needs no secret, and tells only that the server answers."""
        response.headers[INSTANCE_HEADER] = site.instance
        return {"status": "ok"}

    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly(request: Request) -> Response:
        if "gzip" not in request.headers.get("accept-encoding", ""):
            return FileResponse(PLOTLY_SCRIPT)
        headers = {"Content-Encoding": "gzip", "Vary": "Accept-Encoding", "Cache-Control": "max-age=86400"}
        return Response(_packed_plotly(), headers=headers, media_type="text/javascript")

    @app.get("/static/driver/adapter/obd_table.json", include_in_schema=False)
    def obd_table() -> Response:
        """The car's client reads the same file."""
        return Response((files("obd_client") / "obd_table.json").read_bytes(), media_type="application/json")

    for routes in (car_routes, viewer_routes, operator_routes, recording_routes):
        app.include_router(routes.router)
    app.include_router(viewer_routes.sockets)
    app.mount("/static", GZipMiddleware(PageFiles(directory=STATIC), compresslevel=6))
    return app

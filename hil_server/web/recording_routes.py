"""Past recordings: list, play back, report, export. They hold real positions, so they are the operator's."""

import math
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import BaseModel

from hil_server.core.car_frame import CarFrame
from hil_server.core.frame import FleetFigures, Snapshot
from hil_server.drawing.streets import DashboardMap
from hil_server.live.dashboard_feed import MAX_EVENTS, run_info
from hil_server.live.state import FleetView, HistoryPoint, RunInfo, Timeline
from hil_server.recording.reader import Recording
from hil_server.web.context import SiteDep, operator_only, problems
from hil_server.web.downloads import Downloads
from obd_client.errors import InputError

MAX_PLAYBACK_POINTS = 900
VEHICLES_IN_A_PICTURE, PICTURE_WITHIN_SNAPSHOTS = 10, 60
MAX_COMPARED = 200
EXPORT_SUFFIXES = {"csv": ".csv", "gpx": ".gpx", "fcd": ".fcd.xml"}

router = APIRouter(
    prefix="/api", dependencies=[Depends(operator_only)], responses=problems(401, 403, 404, 422)
)


class Listing(BaseModel):
    file: str
    name: str
    started_at: datetime | None
    duration_s: float
    size_bytes: int
    ending: str | None  # "finished", "failed", or None for a session that was killed or still runs.
    drivers: dict[str, str]  # By car.
    advisor: str | None


class Playback(Timeline):
    listing: Listing
    run: RunInfo
    road: DashboardMap
    first_picture_s: float  # A run starts on an empty road.


class Moment(BaseModel):
    t_s: float
    figures: FleetFigures
    cars: list[CarFrame]
    fleet: FleetView  # The newest stored one that is not later.


def _path(file: str, site: SiteDep) -> Path:
    path = site.hub.recordings.paths().get(file)
    if path is None:
        raise HTTPException(404, "There is no recording of that name. GET /api/recordings lists them.")
    return path


PathDep = Annotated[Path, Depends(_path)]


def _downloads(request: Request) -> Downloads:
    downloads: Downloads = request.app.state.downloads
    return downloads


def _listing(recording: Recording) -> Listing:
    return Listing(
        file=recording.path.name,
        name=recording.scenario.name,
        started_at=recording.started_at,
        duration_s=recording.duration_s,
        size_bytes=recording.path.stat().st_size,
        ending=recording.ending,
        drivers=recording.drivers,
        advisor=recording.advisor,
    )


def _first_picture_s(recording: Recording) -> float:
    def fullness(stored: tuple[int, Snapshot]) -> tuple[int, int]:
        step, snapshot = stored
        real = sum(car.x_m is not None for car in recording.cars_at(step))
        return min(len(snapshot.numbers), VEHICLES_IN_A_PICTURE), min(real, 1)

    fullest = max(islice(recording.snapshots(), PICTURE_WITHIN_SNAPSHOTS), key=fullness, default=None)
    return recording.time_of(fullest[0]) if fullest else 0.0


@router.get("/recordings")
def list_recordings(site: SiteDep) -> list[Listing]:
    """Newest first."""
    listings = []
    for path in site.hub.recordings.paths().values():
        with suppress(InputError, OSError), Recording(path) as recording:
            if recording.steps:
                listings.append(_listing(recording))
    return sorted(listings, key=lambda listing: str(listing.started_at), reverse=True)


@router.get("/recordings/{file}")
def playback(path: PathDep) -> Playback:
    with Recording(path) as recording:
        per_round = recording.scenario.steps_per_round
        every = per_round * max(1, math.ceil(recording.steps / per_round / MAX_PLAYBACK_POINTS))
        steps = range(0, recording.steps, every)
        return Playback(
            history=[HistoryPoint.of(recording.figures_at(step), recording.cars_at(step)) for step in steps],
            events=recording.events()[-10 * MAX_EVENTS :],
            listing=_listing(recording),
            run=run_info(recording.scenario, 0, recording.advisor),
            road=DashboardMap.of(recording.setup),
            first_picture_s=_first_picture_s(recording),
        )


@router.get("/recordings/{file}/moment")
def moment(path: PathDep, t_s: Annotated[float, Query(ge=0, le=1e9)]) -> Moment:
    with Recording(path) as recording:
        step = min(recording.scenario.step_at(t_s), max(recording.steps - 1, 0))
        stored_step, snapshot = recording.snapshot_at(step)
        return Moment(
            t_s=recording.time_of(step),
            figures=recording.figures_at(step),
            cars=recording.cars_at(step),
            fleet=FleetView.of(recording.time_of(stored_step), snapshot, recording.cars_at(stored_step)),
        )


@router.get("/recordings/{file}/report", response_class=FileResponse, responses=problems(202))
async def report(request: Request, path: PathDep) -> Response:
    """One self-contained HTML page, as a download."""
    return await _downloads(request).respond(request, f"{path.stem}.html", ["report"], [path])


@router.get("/recordings/{file}/export", response_class=FileResponse, responses=problems(202))
async def export(request: Request, path: PathDep, format: Literal["csv", "gpx", "fcd"] = "csv") -> Response:
    name = f"{path.stem}{EXPORT_SUFFIXES[format]}"
    return await _downloads(request).respond(request, name, ["export", "--format", format], [path])


@router.get("/comparison", response_class=FileResponse, responses=problems(202))
async def comparison(
    request: Request, site: SiteDep, file: Annotated[list[str], Query(min_length=2, max_length=MAX_COMPARED)]
) -> Response:
    """One HTML page that compares the recordings, as a download. Repeat `file` for each."""
    return await _downloads(request).respond(
        request, "comparison.html", ["report"], [_path(name, site) for name in file]
    )

"""The controls. Each one enters the session as an input, so it is recorded and a replay repeats it."""

from typing import Annotated, Literal

import segno
from fastapi import APIRouter, Body, Depends, HTTPException
from pydantic import BaseModel

from hil_server.core.inputs import Control
from hil_server.settings import CarSettings, Name
from hil_server.web.context import CarUrls, Site, SiteDep, operator_only, problems

router = APIRouter(prefix="/api", dependencies=[Depends(operator_only)], responses=problems(401, 403))
REFUSALS = problems(400, 409, 413, 422)


class PairedCar(CarUrls):
    model: str
    qr_code: str  # Of `display_url`, as a data URI.


class NextRun(BaseModel):
    keep_bounds: bool | None = None  # Unset: they are kept only after a failure.
    drivers: dict[Name, Name | Literal[""]] = {}  # By car.


def _paired(site: Site, car: CarSettings) -> PairedCar:
    urls = site.car_urls(car.id)
    qr_code = segno.make(urls.display_url, micro=False).svg_data_uri(scale=6, light="#fff")
    return PairedCar(**urls.model_dump(), model=site.hub.setup.scenario.model_of(car), qr_code=qr_code)


@router.post("/actions", status_code=204, responses=REFUSALS)
async def act(action: Annotated[Control, Body(discriminator="type")], site: SiteDep) -> None:
    """Takes effect in the next step."""
    site.hub.control(action)


@router.post("/runs", status_code=204, responses=REFUSALS)
async def next_run(site: SiteDep, choices: NextRun | None = None) -> None:
    """Starts a new run, with a new recording and the same cars, once the current one is over."""
    choices = choices or NextRun()
    await site.hub.next_run(choices.keep_bounds, choices.drivers)


@router.get("/cars")
def list_cars(site: SiteDep) -> list[PairedCar]:
    # Not async: QR codes take milliseconds each, which the event loop cannot spare.
    return [_paired(site, car) for car in list(site.hub.pairing.cars.values())]


@router.post("/cars", status_code=201, responses=REFUSALS)
async def add_car(car: CarSettings, site: SiteDep) -> PairedCar:
    site.hub.add_car(car)
    return _paired(site, car)


@router.delete("/cars", status_code=204, responses=problems(404, 422))
async def revoke_car(id: str, site: SiteDep) -> None:
    """The car's secret stops working at once and for good."""
    if id not in site.hub.links:
        raise HTTPException(404, "There is no car of that name. GET /api/cars lists them.")
    site.hub.revoke_car(id)

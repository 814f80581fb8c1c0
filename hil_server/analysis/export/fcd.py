"""Every vehicle as SUMO's floating car data. Recordings keep places, so lanes are found from those."""

import math
from typing import NamedTuple, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from hil_server.analysis.export.rows import XML_DECLARATION, Progress, speed_mps
from hil_server.core.car_frame import CarFrame
from hil_server.core.fleet import NAME_PREFIX
from hil_server.core.frame import Snapshot
from hil_server.recording.reader import Recording
from obd_client.console import printable
from sumo_net.streets.lane_finder import LaneFinder

HEADING_FROM_M = 0.5  # Over less, the direction is rounding noise.
FCD_START = (
    '<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    'xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/fcd_file.xsd">\n'
)


class _Place(NamedTuple):
    name: str  # Quoted for XML, like the type.
    type_id: str
    x_m: float
    y_m: float
    speed_kmh: float | None
    heading_deg: float  # NaN where the recording has none.


def write_fcd(recording: Recording, file: TextIO, only_car: str | None, progress: Progress) -> int:
    """A timestep for each stored view of the fleet, so that every timestep holds every car."""
    file.write(f"{XML_DECLARATION}{FCD_START}")
    finder = LaneFinder(recording.setup.map.network)
    identities = {each.number: (_quoted(each.name), _quoted(each.type_id)) for each in recording.vehicles()}
    before: dict[str, _Place] = {}
    rows = 0
    for step, snapshot in recording.snapshots():
        cars = [car for car in recording.cars_at(step) if only_car in (None, car.id)]
        recorded = _virtual_places(snapshot, identities) + _real_places(cars)
        places = [_with_heading(place, before.get(place.name)) for place in recorded]
        file.write(f'    <timestep time="{recording.time_of(step)}">\n')
        if places:
            table = np.array([(place.x_m, place.y_m, place.heading_deg) for place in places])
            lanes, positions_m = finder.find(table[:, :2], table[:, 2])
            file.writelines(map(_element, places, lanes, positions_m.tolist()))
        file.write("    </timestep>\n")
        before, rows = {place.name: place for place in places}, rows + len(places)
        progress(step / max(recording.steps, 1))
    file.write("</fcd-export>\n")
    return rows


def _quoted(text: str) -> str:
    return quoteattr(printable(text))


def _virtual_places(snapshot: Snapshot, identities: dict[int, tuple[str, str]]) -> list[_Place]:
    headings_deg = snapshot.heading_deg
    if headings_deg is None:
        headings_deg = np.full(len(snapshot.numbers), np.nan)
    table = np.column_stack([snapshot.xy_m, snapshot.speed_kmh, headings_deg]).tolist()
    return [
        _Place(*identities.get(number, (f'"{NAME_PREFIX}{number}"', '"virtual"')), *row)
        for number, row in zip(snapshot.numbers.tolist(), table, strict=True)
    ]


def _real_places(cars: list[CarFrame]) -> list[_Place]:
    return [
        _Place(
            _quoted(f"real.{car.id}"),
            '"real"',
            car.x_m,
            car.y_m,
            car.speed_kmh,
            math.nan if car.heading_deg is None else car.heading_deg,
        )
        for car in cars
        if car.status in ("live", "coasting") and car.x_m is not None and car.y_m is not None
        if math.isfinite(car.x_m + car.y_m)
    ]


def _with_heading(place: _Place, before: _Place | None) -> _Place:
    """Failing a recorded one, the direction in which it has moved since the timestep before."""
    if before is None or math.isfinite(place.heading_deg):
        return place
    east_m, north_m = place.x_m - before.x_m, place.y_m - before.y_m
    moved = math.hypot(east_m, north_m) >= HEADING_FROM_M
    return place._replace(
        heading_deg=math.degrees(math.atan2(east_m, north_m)) if moved else before.heading_deg
    )


def _element(place: _Place, lane: str, position_m: float) -> str:
    angle = f' angle="{place.heading_deg % 360:.2f}"' if math.isfinite(place.heading_deg) else ""
    on_lane = f' pos="{position_m:.2f}" lane={_quoted(lane)}' if lane else ""
    return (
        f'        <vehicle id={place.name} x="{place.x_m:.2f}" y="{place.y_m:.2f}"{angle} '
        f'type={place.type_id} speed="{speed_mps(place.speed_kmh):.2f}"{on_lane}/>\n'
    )

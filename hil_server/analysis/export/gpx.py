"""The real cars' tracks as GPX 1.1."""

import shutil
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile
from typing import IO, TextIO
from xml.sax.saxutils import escape

from hil_server.analysis.export.rows import XML_DECLARATION, Progress, real_cars, speed_mps, utc_clock
from hil_server.recording.reader import Recording
from obd_client.console import printable

TRACK_IN_MEMORY_BYTES = 1_000_000
GPX_START = (
    '<gpx version="1.1" creator="sumo-hil" xmlns="http://www.topografix.com/GPX/1/1" '
    'xmlns:tpx="http://www.garmin.com/xmlschemas/TrackPointExtension/v2">\n'
)


def write_gpx(recording: Recording, file: TextIO, only_car: str | None, progress: Progress) -> int:
    """A track for each real car, with a new segment after each time it was lost."""
    utc_at, points = utc_clock(recording), 0
    file.write(f"{XML_DECLARATION}{GPX_START}")
    file.write(f"<metadata><name>{escape(printable(recording.scenario.name))}</name></metadata>\n")
    with ExitStack() as stack:
        # The recording interleaves the cars, and GPX wants one after the other.
        tracks: dict[str, IO[str]] = {}
        last_steps: dict[str, int] = {}
        for step, car in real_cars(recording, only_car, progress):
            if car.lat is None or car.lon is None or car.status == "lost":
                continue
            if car.id not in tracks:
                tracks[car.id] = stack.enter_context(
                    SpooledTemporaryFile(TRACK_IN_MEMORY_BYTES, "w+", encoding="utf-8")
                )
            elif step > last_steps[car.id] + 1:
                tracks[car.id].write("</trkseg><trkseg>\n")
            last_steps[car.id] = step
            tracks[car.id].write(
                f'<trkpt lat="{car.lat:.7f}" lon="{car.lon:.7f}">'
                f"<time>{utc_at(recording.time_of(step))}</time><extensions><tpx:TrackPointExtension>"
                f"<tpx:speed>{speed_mps(car.speed_kmh):.2f}</tpx:speed>"
                "</tpx:TrackPointExtension></extensions></trkpt>\n"
            )
            points += 1
        for car_id, track in tracks.items():
            file.write(f"<trk><name>{escape(printable(car_id))}</name><trkseg>\n")
            track.seek(0)
            shutil.copyfileobj(track, file)
            file.write("</trkseg></trk>\n")
    file.write("</gpx>\n")
    return points

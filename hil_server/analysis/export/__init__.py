"""A recording as CSV, GPX or SUMO floating car data. Each writer streams, and returns the rows it wrote."""

from collections.abc import Callable
from typing import Literal, TextIO

from hil_server.analysis.export.csv_table import write_csv
from hil_server.analysis.export.fcd import FCD_START, write_fcd
from hil_server.analysis.export.gpx import write_gpx
from hil_server.analysis.export.rows import XML_DECLARATION, Progress
from hil_server.recording.reader import Recording

Format = Literal["csv", "gpx", "fcd"]

WRITERS: dict[Format, Callable[[Recording, TextIO, str | None, Progress], int]] = {
    "csv": write_csv,
    "gpx": write_gpx,
    "fcd": write_fcd,
}
# What the exports of every release start with. SUMO's own floating car data has a comment between the two.
MARKS: dict[Format, str] = {
    "csv": "t_s,utc,car,status,source,lat,lon,x_m,y_m,",
    "gpx": '<gpx version="1.1" creator="sumo-hil"',
    "fcd": f"{XML_DECLARATION}{FCD_START}",
}

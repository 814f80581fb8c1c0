"""Between latitude and longitude and a SUMO network's metres."""

import math
import re
import warnings
from typing import TypeVar, cast

from pyproj import CRS, Transformer
from pyproj.enums import TransformDirection
from pyproj.exceptions import ProjError

from obd_client.errors import InputError
from sumo_net.route import Floats

Coordinate = TypeVar("Coordinate", float, Floats)

# PROJ opens files and URLs for +init, +nadgrids, +file and others, so only these terms pass.
HARMLESS_TERM = re.compile(
    r"\+(proj=(utm|e?tmerc|merc|webmerc|lcc|aea|aeqd|laea|sterea?|s?omerc|cass|krovak|eqc|poly|nzmg)"
    r"|(zone|lat_(0|1|2|ts)|lon_0|lonc|alpha|gamma|k|k_0|x_0|y_0|a|b|R|f|rf|towgs84)=[-+.,0-9eE]+"
    r"|(ellps|pm)=[\w.-]+|datum=(WGS84|NAD83|GGRS87|OSGB36|ire65|nzgd49|hermannskogel|carthage)"
    r"|v?units=m|south|no_defs|no_uoff|wktext|approx)"
)
REPLACED_TERMS = {
    "+type=crs": "",
    "+nadgrids=@null": "",
    # SUMO's Gauss-Krüger datum needs a grid file. This shift agrees with it to about 3 m.
    "+datum=potsdam": "+ellps=bessel +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7",
}
EPSG_CODE = re.compile(r"(?:\+init=)?epsg:(\d{4,6})(?: \+units=m| \+no_defs)*", re.IGNORECASE)
NO_PROJECTION = "!"  # As SUMO writes it.
# The point of the Pacific that is furthest from land: no real fix falls on a map that is laid there.
STAND_IN_LAT_LON, STAND_IN_REACH_DEG = (-48.88, -123.39), 15.0
REMEDY = (
    "Build the network from latitudes and longitudes with `netconvert --proj.utm`, or from a log or .osm."
)


def sanitised_definition(definition: str, origin: str) -> str:
    """The same projection as a PROJ string that opens no file."""
    definition = definition.strip()
    if definition in ("", NO_PROJECTION, "-"):
        return NO_PROJECTION
    if code := EPSG_CODE.fullmatch(definition):
        try:
            with warnings.catch_warnings(action="ignore"):  # That a PROJ string holds less than WKT.
                definition = CRS.from_epsg(code[1]).to_proj4()
        except ProjError as error:
            raise InputError(
                f"{origin}: <location> has the unknown projection {code[0]}. {REMEDY}"
            ) from error
    terms = " ".join(REPLACED_TERMS.get(term, term) for term in definition.split()).split()
    for term in terms:
        if not HARMLESS_TERM.fullmatch(term):
            raise InputError(
                f"{origin}: the projection in <location> has {term[:60]!r}, not allowed. {REMEDY}"
            )
    return " ".join(terms)


def _centred_on(lat: float, lon: float) -> str:
    return f"+proj=tmerc +lat_0={lat:.8f} +lon_0={lon:.8f} +ellps=WGS84 +units=m +no_defs"


def is_near_stand_in(lat: float, lon: float) -> bool:
    return math.dist((lat, lon), STAND_IN_LAT_LON) < STAND_IN_REACH_DEG


class Projection:
    """A network with none gets a stand-in, so that a simulated car can still send latitude and longitude."""

    def __init__(self, definition: str, offset_m: tuple[float, float] = (0.0, 0.0), origin: str = "network"):
        self.definition = sanitised_definition(definition, origin)
        self.is_real = self.definition != NO_PROJECTION
        self._offset_m, self._origin = offset_m, origin
        try:
            self._transformer = Transformer.from_pipeline(
                self.definition if self.is_real else _centred_on(*STAND_IN_LAT_LON)
            )
        except ProjError as error:
            raise InputError(f"{origin}: the projection {definition!r} is not valid. {REMEDY}") from error

    @classmethod
    def around(cls, lat: float, lon: float) -> "Projection":
        """Metres east and north of a place."""
        return cls(_centred_on(lat, lon))

    def check_is_real(self, otherwise: str = "") -> None:
        """Call before real GPS positions are used. `otherwise` is one more remedy."""
        if not self.is_real:
            cause = "has no projection, so GPS positions cannot be placed on it"
            raise InputError(f"{self._origin}: {cause}. {REMEDY} {otherwise}".strip())

    def to_xy(self, lat: Coordinate, lon: Coordinate) -> tuple[Coordinate, Coordinate]:
        """Infinite for a place that the projection does not cover."""
        east_m, north_m = self._transformer.transform(lon, lat)
        return cast(Coordinate, east_m + self._offset_m[0]), cast(Coordinate, north_m + self._offset_m[1])

    def to_lat_lon(self, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
        lon, lat = self._transformer.transform(
            x - self._offset_m[0], y - self._offset_m[1], direction=TransformDirection.INVERSE
        )
        return cast(Coordinate, lat), cast(Coordinate, lon)

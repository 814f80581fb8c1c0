import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from obd_client.errors import InputError
from sumo_net.projection import Projection

metres = st.floats(-20_000, 20_000)


@settings(max_examples=50)
@given(st.floats(-80, 80), st.floats(-180, 180), metres, metres)
def test_local_metres_are_true_and_come_back(lat, lon, x, y):
    projection = Projection.around(lat, lon)
    there_lat, there_lon = projection.to_lat_lon(x, y)
    assert projection.to_xy(there_lat, there_lon) == pytest.approx((x, y), abs=1e-3)
    assert Geod(ellps="WGS84").inv(lon, lat, there_lon, there_lat)[2] == pytest.approx(
        np.hypot(x, y), abs=0.1
    )


@pytest.mark.parametrize("definition", ["+proj=utm +zone=33 +datum=WGS84", "EPSG:32633", "+init=epsg:32633"])
def test_arrays_get_the_offset(definition):
    x, y = Projection(definition, (-500_000, 7)).to_xy(np.zeros(2), np.full(2, 15.0))
    assert [*x, *y] == pytest.approx([0, 0, 7, 7], abs=1e-6)


@pytest.mark.parametrize(
    "definition",
    [
        "+init=./definitions:1",
        "+proj=utm +zone=33 +nadgrids=grid.tif",
        "+proj=pipeline +step +proj=hgridshift +grids=grid.tif",
        "+proj=tinshift +file=shift.json",
        "+proj=longlat",
        "+proj=utm +zone=99",
        "EPSG:999999",
    ],
)
def test_definitions_that_open_files_or_make_no_sense_are_refused(definition):
    with pytest.raises(InputError, match=r"town\.net\.xml: .*projection"):
        Projection(definition, origin="town.net.xml")

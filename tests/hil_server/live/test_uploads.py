import json
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from hil_server.live import uploads
from hil_server.live.torque_fuel import TorqueFuel
from obd_client.consumption import consumption_of
from obd_client.sample import Sample

SAMPLE = TypeAdapter(Sample)
NEW_YEAR_S = 1767225600
odd_text = (
    st.sampled_from(["NaN", "inf", "-1", "1e999", "", "12", "1,5", "²", "0001-01-01", "9" * 5000]) | st.text()
)
json_values = st.recursive(
    st.none() | st.floats() | st.integers() | odd_text, lambda inner: st.lists(inner, max_size=2)
)


def torque(query):
    return uploads.from_torque(uploads.fields_of(query), 7)


def osmand(query, unit="knots"):
    return uploads.from_osmand(uploads.fields_of(query), unit, 7)


def test_torque_speeds_are_kmh_whatever_the_users_unit():
    upload = torque(
        b"time=1500&kd=1&kd=26.0&kff1001=25&kff1005=-4.88E-4&kff1006=38.4&kff1239=4&userUnitd=mph"
    )
    assert upload == (Sample(1.5, 26, 25, 38.4, -4.88e-4, None, 4), True, "kmh", False, "")


def test_torque_requests_without_a_sample_or_with_part_of_one():
    assert torque("time=1&notice=Trip&defaultUnitff1005=°".encode()) is None
    assert torque(b"kd=30&kff1006=38.4") == (Sample(7, 30), False, "kmh", False, "")


@pytest.mark.parametrize(
    ("queries", "expected"),
    [
        (["k5e=0.1&k10=9&kff125d=2"], (6, None, "fuel_rate")),  # Litres a minute.
        (["k5e=0&k10=14.7&k44=1&kff125d=2"], (3600 / 745, None, "air_flow")),
        (["profileFuelType=0", "k10=14.7&k44=0.8"], (3600 / 745 / 0.8, "petrol", "air_flow")),
        (["k5e=0.1&kff125d=2", "k5e=0&kff125d=2"], (0, None, "fuel_rate")),  # The fuel is cut off.
        (["k5e=0&k10=0&kff125d=2"], (2, None, "app_estimate")),
        (["profileFuelType=2", "k10=9&kff125d=2"], (2, None, "app_estimate")),  # E85.
        (["profileFuelType=0", "k51=4&k5e=0.1"], (6, "diesel", "fuel_rate")),
        (["profileFuelType=1", "k10=9&k44=1"], (None, None, None)),
        (["k5e=0&kff125d=0"], (None, None, None)),
        (["k5e=99&kff125d=NaN"], (None, None, None)),
    ],
)
def test_torque_fuel_comes_from_the_best_source_that_works(queries, expected):
    fuel = TorqueFuel()
    for query in queries:
        fields = uploads.fields_of(f"time=1&kd=50&{query}".encode())
        sample = fuel.added_to(uploads.from_torque(fields, 7), fields).sample
    assert (sample.fuel_rate_lph, sample.fuel_type, sample.consumption_source) == pytest.approx(expected)


@pytest.mark.long
def test_torques_real_uploads_give_the_fuel_that_it_counted_itself(shared_logs):
    fuel, queries = TorqueFuel(), (shared_logs / "torque_sacramento_uploads.txt").read_bytes().splitlines()
    found = [fuel.added_to(uploads.from_torque(f, 7), f) for f in map(uploads.fields_of, queries)]
    used = consumption_of(upload.sample for upload in found if upload)
    trip_l = [float(f["kff1271"]) for f in map(uploads.fields_of, queries) if "kff1271" in f]
    assert (used.fuel_l, used.is_estimate) == (pytest.approx(trip_l[-1] - trip_l[0], rel=0.15), True)


@pytest.mark.parametrize(
    "time",
    [
        "1767225600",
        "1767225600000",
        "2026-01-01T00:00:00Z",
        "2026-01-01T01:00:00+01:00",
        "2026-01-01%2000:00:00",
    ],
)
def test_osmand_times(time):
    assert osmand(f"lat=1&lon=2&timestamp={time}".encode()).sample.t_s == NEW_YEAR_S


@pytest.mark.parametrize(("unit", "kmh"), [("knots", 18.52), ("mps", 36)])
@pytest.mark.parametrize("key", ["bearing", "heading"])
def test_osmand_speed_unit_is_a_setting(unit, kmh, key):
    sample = osmand(f"lat=1&lon=2&speed=10&{key}=90".encode(), unit).sample
    assert (sample.gps_speed_kmh, sample.heading_deg) == (pytest.approx(kmh), 90)


def test_only_an_osmand_querys_unit_needs_proof():
    assert osmand(b"lat=1&lon=2&speed=10").unit_is_setting


def test_osmand_json_is_in_mps_and_minus_one_is_unknown():
    def body(speed):
        coords = {"latitude": 1, "longitude": 2, "speed": speed, "heading": -1, "accuracy": 5}
        return json.dumps({"location": {"timestamp": "2026-01-01T00:00:00.000Z", "coords": coords}}).encode()

    assert uploads.from_osmand_json(body(10), 7) == [
        (Sample(NEW_YEAR_S, None, 36, 1, 2, None, 5), True, "mps", False, "")
    ]
    assert uploads.from_osmand_json(body(-1), 7)[0].sample.gps_speed_kmh is None


@pytest.mark.parametrize("body", [b"{", b"{}", b'{"location": 3}', b'{"location":' + b"[" * 60_000, b"{\xff"])
def test_broken_json_gives_nothing(body):
    assert uploads.from_osmand_json(body, 7) == []


@given(
    st.dictionaries(
        st.sampled_from(
            [*uploads.TORQUE_KEYS, "time", "timestamp", "lat", "lon", "speed", "accuracy", "location"]
        ),
        odd_text,
    )
)
def test_any_fields_give_a_valid_sample_or_none(fields):
    for upload in filter(None, (uploads.from_torque(fields, 7), uploads.from_osmand(fields, "knots", 7))):
        assert SAMPLE.validate_python(asdict(upload.sample)) == upload.sample


@given(
    st.dictionaries(st.sampled_from(["latitude", "longitude", "speed", "heading", "accuracy"]), json_values),
    json_values,
)
def test_any_json_gives_valid_samples(coords, timestamp):
    for upload in uploads.from_osmand_json(
        json.dumps({"location": {"coords": coords, "timestamp": timestamp}}).encode(), 7
    ):
        assert SAMPLE.validate_python(asdict(upload.sample)) == upload.sample

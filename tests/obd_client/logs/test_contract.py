"""What holds for every reader."""

import json
from dataclasses import asdict
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from obd_client.errors import InputError
from obd_client.logs import LOG_SUFFIXES, LogOptions, read_log
from obd_client.sample import Sample
from tests.obd_client.logs.made_up import FORMS, LON, START, lat_at, read

SAMPLES = TypeAdapter(list[Sample])
TOKENS = [
    b"nan",
    b"1e308",
    b"-1e999",
    b'"',
    b"\n",
    b",",
    b";",
    b"\0",
    b"\xff",
    b"9" * 30,
    b"[",
    b"<",
    b":",
    b"-",
]


def as_bytes(form):
    content = FORMS[form][1]
    return content if isinstance(content, bytes) else content.encode()


def assert_contract(log):
    assert len(log.samples) >= 2
    assert log.samples[0].t_s == 0
    assert all(a.t_s < b.t_s for a, b in pairwise(log.samples))
    SAMPLES.validate_python([asdict(sample) for sample in log.samples])
    assert all(s.position or s.speed_kmh is not None or s.consumption_source for s in log.samples)
    assert all((sample.lat is None) == (sample.lon is None) for sample in log.samples)
    assert "time" in log.columns
    json.dumps([log.duration_s, log.distance_km, log.max_speed_kmh], allow_nan=False)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\r")],
)
def test_every_form_reads_as_the_same_drive(tmp_path, form, encoding, line_end):
    name, text = FORMS[form]
    log = read(tmp_path, text if isinstance(text, bytes) else text.replace("\n", line_end).encode(encoding))
    assert_contract(log)
    assert (log.format, log.warnings) == (name, [])
    assert log.duration_s == pytest.approx(60)
    assert log.max_speed_kmh == pytest.approx(54, abs=0.1)
    assert log.distance_km == pytest.approx(0.9, abs=0.002)
    for sample in log.samples:
        assert sample.position == pytest.approx((lat_at(sample.t_s), LON), abs=1e-6)
        assert sample.altitude_m == (pytest.approx(500, abs=0.01) if "altitude" in log.columns else None)
        assert (sample.accuracy_m or 0) <= 5
    assert log.consumption.source_text is None
    if not form.startswith("carscanner"):
        assert log.started_at.replace(tzinfo=START.tzinfo) == START


@pytest.mark.parametrize("form", FORMS)
def test_progress_rises_to_one(tmp_path, form):
    (tmp_path / "log").write_bytes(as_bytes(form))
    shares = []
    read_log(tmp_path / "log", on_progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("folder", ["logs", "cases", "cases/more"])
def test_shared_logs_hold_their_known_facts(shared, folder):
    for name, facts in json.loads((shared / folder / "expected.json").read_text()).items():
        options = LogOptions()
        if facts.get("or_refused"):
            with pytest.raises(InputError, match="--time-column ENGINE_RUNTIME"):
                read_log(shared / folder / name)
            options = LogOptions(time_column="ENGINE_RUNTIME")
        log = read_log(shared / folder / name, options)
        assert_contract(log)
        for key in facts.keys() & {"fuel_l", "co2_kg", "energy_kwh"}:
            assert getattr(log.consumption, key) == pytest.approx(facts[key], rel=0.02), name
        assert "warnings" not in facts or log.warnings == facts["warnings"], name
        assert (shared / folder / name).suffix in LOG_SUFFIXES
        if "first_position" in facts:
            assert log.samples[0].position == pytest.approx(facts["first_position"], abs=1e-5), name
        assert log.has_position == facts["has_position"], name
        for key, tolerance in (
            ("duration_s", {"abs": 2}),
            ("max_speed_kmh", {"abs": 1}),
            ("distance_km", {"rel": 0.03}),
        ):
            assert key not in facts or getattr(log, key) == pytest.approx(facts[key], **tolerance), name
        disagrees = any("disagrees with GPS" in warning for warning in log.warnings)
        assert disagrees == ("tianma" in name or "implausible" in name), name


def test_real_interpolated_obd_speed_is_dropped_to_its_end(shared_logs):
    samples = read_log(shared_logs / "racechrono_tianma.csv").samples
    assert max(abs(sample.speed_kmh - sample.gps_speed_kmh) for sample in samples) < 8


@settings(max_examples=150)
@given(
    form=st.sampled_from(sorted(FORMS)),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(TOKENS)), max_size=5),
    kept=st.floats(0, 2),
)
def test_a_damaged_file_gives_a_valid_drive_or_an_input_error(tmp_path, form, edits, kept):
    data = as_bytes(form)
    for place, length, token in edits:
        start = int(place**2 * len(data))  # Mostly near the header.
        data = data[:start] + token + data[start + length :]
    try:
        log = read(tmp_path, data[: int(kept * len(data))])
    except InputError as error:
        assert str(error).startswith(str(tmp_path))
    else:
        assert_contract(log)


def test_the_path_may_be_a_string(tmp_path):
    assert read(tmp_path, FORMS["torque"][1]) == read_log(str(tmp_path / "drive.dat"))

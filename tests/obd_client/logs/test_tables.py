"""Columns, units, numbers and times in delimited text."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obd_client.errors import InputError
from obd_client.logs.columns.cells import degrees, number
from tests.obd_client.logs.made_up import LON, carscanner, lat_at, moment, read, table, torque, trackaddict


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("speed_kmh", "54"),
        ("SpeedMph", "33.554"),
        ("speed_m_s", "15"),
        ("KPH", "54"),
        ("SOG [kn]", "29.158"),
        ("Vitesse du véhicule (km/h)", '"54,0"'),
        ("车速\uff08km/h\uff09", "54"),
        ("SPEED", "54km/h"),
    ],
)
def test_speed_names_and_units(tmp_path, name, cell):
    log = read(tmp_path, table(f"time_s,Engine speed (rpm),{name}", lambda t: f"{t},1800,{cell}"))
    assert (log.max_speed_kmh, log.warnings) == (pytest.approx(54, abs=0.01), [])


@pytest.mark.parametrize(
    ("speed", "average", "unit", "encoding"),
    [
        ("Fahrzeuggeschwindigkeit", "Durchschnittsgeschwindigkeit", "km/h", "utf-8"),
        ("Velocidad del vehículo", "Velocidad media", "km/h", "cp1252"),
        ("Velocidade do veículo", "Velocidade média", "km/h", "utf-8"),
        ("Prędkość pojazdu", "Średnia prędkość", "km/h", "cp1250"),
        ("Скорость автомобиля", "Средняя скорость", "км/ч", "cp1251"),
        ("Araç h\u0131z\u0131", "Ortalama h\u0131z", "km/sa", "utf-8"),
        ("Voertuigsnelheid", "Gemiddelde snelheid", "km/u", "utf-8"),
        ("車速", "平均速度", "km/h", "utf-8"),
    ],
)
def test_car_scanner_in_the_phones_language(tmp_path, speed, average, unit, encoding):
    log = read(tmp_path, carscanner(speed, average, unit).encode(encoding))
    assert {sample.obd_speed_kmh for sample in log.samples} == {54}
    assert speed in log.columns["obd_speed"]
    assert log.warnings == []


def test_in_an_unknown_language_the_positions_pick_the_pid(tmp_path):
    log = read(tmp_path, carscanner("Kasi ya gari", "Kasi ya wastani"))
    assert log.warnings == ["'Kasi ya gari (km/h)' follows the positions, and is taken as the car's speed."]


def test_an_unknown_language_without_positions_asks_for_the_pid(tmp_path):
    text = carscanner("Kasi ya gari", "Kasi ya wastani").replace("LATITUDE", "a").replace("LONGTITUDE", "b")
    with pytest.raises(InputError, match=r"--speed-column.*Kasi ya gari"):
        read(tmp_path, text)
    assert read(tmp_path, text, speed_column="kasi ya gari").max_speed_kmh == 54


def test_a_pid_that_changes_its_unit_is_reported(tmp_path):
    text = table("SECONDS;PID;VALUE;UNITS", lambda t: f"{t};Vehicle speed;54;{'km/h' if t < 20 else 'mph'}")
    assert "--speed-column 'Vehicle speed (mph)'" in read(tmp_path, text).warnings[0]
    assert read(tmp_path, text, speed_column="Vehicle speed (mph)").duration_s == 40


def test_latitude_and_longitude_as_channels(tmp_path):
    text = table("SECONDS;PID;VALUE;UNITS", lambda t: f"{t};Latitude;{lat_at(t)};\n{t}.01;Longitude;{LON};")
    assert read(tmp_path, text).distance_km == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("month", ["févr.", "Feb.", "февр.", "lut", "Şub", "úno", "Φεβ", "2月", "fev."])
def test_month_names(tmp_path, month):
    log = read(tmp_path, torque().replace("-Feb-", f"-{month}-"))
    assert (log.started_at, log.duration_s) == (datetime(2025, 2, 13, 23, 59, 30), 60)


def test_an_unknown_month_costs_only_the_date(tmp_path):
    log = read(tmp_path, torque().replace("Feb", "Qqq"))
    assert (log.started_at, log.duration_s) == (None, 60)


@pytest.mark.parametrize(
    "notation",
    [
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y %H:%M:%S",
        "%a %b %d %H:%M:%S GMT+01:00 %Y",
        "%Y%m%dT%H%M%SZ",
        "%d.%m.%Y %H.%M.%S",
        "%H:%M:%S",
        "%M:%S.0",
    ],
)
def test_time_notations(tmp_path, notation):
    log = read(tmp_path, table("time\tspeed (km/h)", lambda t: f"{moment(t):{notation}}\t54"))
    assert [sample.t_s for sample in log.samples] == list(range(61))


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_unix_time_in_any_unit(tmp_path, scale):
    log = read(tmp_path, table("timestamp,kmh", lambda t: f"{(1_700_000_000 + t) * scale},54"))
    assert (log.started_at, log.duration_s) == (datetime.fromtimestamp(1_700_000_000, UTC), pytest.approx(60))


def test_the_next_day_tells_day_from_month(tmp_path):
    log = read(tmp_path, "time,kmh\n02/03/2025 23:59:59,54\n02/04/2025 00:00:00,54\n")
    assert (log.started_at, log.duration_s) == (datetime(2025, 2, 3, 23, 59, 59), 1)
    assert read(tmp_path, "time,kmh\n02/03/2025 10:00:00,54\n02/03/2025 10:00:01,54\n").started_at is None


def test_a_time_without_a_unit_is_never_guessed_silently(tmp_path):
    assert "--time-unit" in read(tmp_path, table("time,kmh", lambda t: f"{t},54")).warnings[0]
    milliseconds = table("time,kmh", lambda t: f"{t * 500},54")
    with pytest.raises(InputError, match="--time-unit"):
        read(tmp_path, milliseconds)
    assert read(tmp_path, milliseconds, time_unit="ms").duration_s == 30


@pytest.mark.parametrize("mark", ",.")
def test_milliseconds_with_grouped_thousands(tmp_path, mark):
    text = table("time (ms);kmh", lambda t: f"{t * 500:,};54".replace(",", mark))
    assert read(tmp_path, text).duration_s == 30


def test_a_speed_without_a_unit_needs_the_flag(tmp_path):
    text = table("time (s),speed", lambda t: f"{t},15")
    with pytest.raises(InputError, match=r"'speed' states no unit.*--speed-unit"):
        read(tmp_path, text)
    assert read(tmp_path, text, speed_unit="m/s").max_speed_kmh == 54


@pytest.mark.parametrize("value", [54, 33.554, 15, 29.158])
def test_positions_reveal_the_unit_with_a_warning(tmp_path, value):
    log = read(tmp_path, table("time (s),lat,lon,speed", lambda t: f"{t},{lat_at(t)},{LON},{value}"))
    assert log.max_speed_kmh == pytest.approx(54, abs=0.01)
    assert "--speed-unit" in log.warnings[0]


def test_flags_name_unknown_columns(tmp_path):
    text = table("Notes\nalpha;beta;gamma;delta", lambda t: f"{t};{lat_at(t)};{LON};54")
    with pytest.raises(InputError, match="--time-column alpha --speed-column delta --speed-unit kmh"):
        read(tmp_path, text)
    with pytest.raises(InputError, match=r"--speed-column.*--lat-column"):
        read(tmp_path, text, time_column="alpha")
    with pytest.raises(InputError, match="needs --lon-column"):
        read(tmp_path, text, time_column="alpha", lat_column="beta")
    with pytest.raises(InputError, match="no column 'omega'"):
        read(tmp_path, text, time_column="omega")
    log = read(tmp_path, text, time_column="alpha", lat_column="beta", lon_column="3")
    assert log.distance_km == pytest.approx(0.9, abs=0.002)


def test_a_table_without_a_header_is_read_by_column_numbers(tmp_path):
    log = read(tmp_path, "0 54\n1 54\n2 54\n", time_column="1", speed_column="2", speed_unit="kmh")
    assert len(log.samples) == 3


def test_a_new_header_may_change_order_and_unit(tmp_path):
    first = table("time (s),speed (km/h)", lambda t: f"{t},54", range(30))
    second = table("rpm,speed (m/s),time (s)", lambda t: f"1800,15,{t}", range(30, 61))
    assert [sample.speed_kmh for sample in read(tmp_path, first + second).samples] == [54] * 61


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("30,fast,1", "'kmh' that is not a number (line 32: 'fast')"),
        ("#DIV/0!,54,1", "without a readable time (line 32"),
        ("30,54,5,1", "more cells than the header"),
        ("30,-1,1", "negative"),
    ],
)
def test_a_bad_row_is_left_out_and_named(tmp_path, row, warning):
    log = read(tmp_path, table("time_s,kmh,gear", lambda t: row if t == 30 else f"{t},54,1"))
    assert len(log.samples) == 60
    assert warning in log.warnings[0]


def test_a_cut_last_row_and_a_total_are_no_samples(tmp_path):
    text = table("time_s,kmh,gear", lambda t: f"{t},54,1")
    assert {sample.speed_kmh for sample in read(tmp_path, text + "61,5").samples} == {54}
    assert read(tmp_path, "note,time_s,kmh\n,1,54\n,2,54\nTotal,3,108\n").max_speed_kmh == 54


def test_torques_dilution_of_precision_is_in_metres(tmp_path):
    assert read(tmp_path, torque()).samples[0].accuracy_m == 4


def test_trackaddicts_gps_delay_dates_the_fix_back(tmp_path):
    fix, obd = read(tmp_path, trackaddict(delay_s=0.3)).samples[:2]
    assert (fix.t_s, fix.lat, fix.obd_speed_kmh) == (0, 48, None)
    assert (obd.t_s, obd.lat, obd.obd_speed_kmh) == (0.3, None, 54)


@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_numbers_in_any_locale(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert number(text) == hundredths / 100
    assert number(f"{text.lstrip('-')}-") == -abs(hundredths) / 100


@pytest.mark.parametrize("text", ["11.5 W", "W11,5", "11°30'00\"W", "-11.5°", "−11.5", "11° 30' S"])
def test_angles(text):
    assert degrees(text) == -11.5


def test_torques_rows_before_an_early_new_header_are_kept(tmp_path):
    first = table("Device Time,Speed (OBD)(km/h)", lambda t: f"{moment(t):%d-%b-%Y %T},54", range(3))
    rest = table(
        "Device Time,a,b,Speed (OBD)(km/h)", lambda t: f"{moment(t):%d-%b-%Y %T},1,2,54", range(3, 61)
    )
    assert read(tmp_path, first + rest).duration_s == 60

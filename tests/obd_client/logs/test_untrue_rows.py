"""Rows that do not mean what they seem to: unnamed cells, old and void fixes, charging, a rounded clock."""

import pytest

from obd_client.errors import InputError
from tests.obd_client.logs.made_up import LON, lat_at, moment, read, table

UNIX_S = 1_624_266_000


def facts(log):
    return round(log.duration_s), round(log.max_speed_kmh), round(log.distance_km, 2)


def leafspy(speed=lambda t: 54, has_fix=lambda t: True, extra=lambda t: "", own="Speed1"):
    def row(t):
        position = f"{lat_at(t)},{LON}" if has_fix(t) else ","
        return f"{moment(t):%m/%d/%Y %H:%M:%S},{position},{speed(t)},200,380.00,20.000,5400{extra(t)}"

    return table(f"Date/Time,Lat,Long,Speed,Gids,Pack Volts,Pack Amps, {own}", row)


@pytest.mark.parametrize(
    "text",
    [
        leafspy(extra=lambda t: ",0"),
        leafspy(extra=lambda t: ",7,8,9"),
        leafspy(extra=lambda t: ",7,8" * (t > 20)),
        leafspy(extra=lambda t: ",7" if t < 30 or t % 3 else ","),
        table("time (s);kmh", lambda t: f"{t};54,0;7"),
        table("time (s),kmh", lambda t: f"{t + 1},54.0,7"),
        table("time (s),kmh", lambda t: f'"{t + 1}",{t / 2},54.0', range(121)),
    ],
    ids=["one", "three", "after an update", "at times empty", "semicolons", "from second 1", "R's row names"],
)
def test_cells_that_the_header_does_not_name_are_passed_over(tmp_path, text):
    log = read(tmp_path, text)
    assert facts(log) == (60, 54, 0.9)
    assert "are not read" in log.warnings[0]


def test_unquoted_decimal_commas_are_not_taken_for_unnamed_cells(tmp_path):
    with pytest.raises(InputError, match="decimal comma"):
        read(tmp_path, table("time (s),rpm,kmh", lambda t: f"{t}.0,1800,5,54"))


@pytest.mark.parametrize("gps_from_s", [30, 99])
def test_leafspy_without_gps_gives_the_car_s_own_speed(tmp_path, gps_from_s):
    log = read(tmp_path, leafspy(lambda t: 54 * (t >= gps_from_s), lambda t: t >= gps_from_s))
    assert facts(log) == (60, 54, 0.9)


def test_a_speed_of_0_throughout_is_not_read_in_silence(tmp_path):
    log = read(tmp_path, leafspy(lambda t: 0, lambda t: False, own="Odo(km)"))
    assert "0 throughout" in log.warnings[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("charging", [range(-100, 0), range(61, 161)])
def test_charging_is_no_part_of_a_drive_s_energy(tmp_path, sign, charging):
    def row(t):
        return f"{t + 100},0,{-50 * sign}" if t in charging else f"{t + 100},54,{12 * sign}"

    log = read(tmp_path, table("time (s),kmh,Battery power (kW)", row, sorted([*charging, *range(61)])))
    assert log.consumption.energy_kwh == pytest.approx(0.2)
    assert "was charged" in log.warnings[0]


def test_braking_and_a_hybrid_s_own_charging_still_count(tmp_path):
    def row(t):
        return f"{t},54,{12 if t < 50 else -6}" if t <= 60 else f"{t},0,-6"

    braking = read(tmp_path, table("time (s),kmh,Battery power (kW)", row, range(63)))
    header = "time (s),kmh,Battery power (kW),Fuel rate (l/h)"
    hybrid = read(tmp_path, table(header, lambda t: f"{row(t)},3", range(100)))
    assert (braking.warnings, hybrid.warnings) == ([], [])


@pytest.mark.parametrize(
    ("speed", "old_s", "back_m", "every_s"),
    [(None, 30, 900, 1), (0, 30, 900, 5), (-3.6, 30, 0, 1), (None, 5, 500, 5)],
)
def test_a_position_from_before_the_first_fix_is_left_out(tmp_path, speed, old_s, back_m, every_s):
    def row(t):
        cells = f"{t},{lat_at(-back_m / 15 if t < old_s else t)},{LON}"
        return cells if speed is None else f"{cells},{speed if t < old_s else 54}"

    header = "time (s),lat,lon" + ",kmh" * (speed is not None)
    log = read(tmp_path, table(header, row, range(0, 121, every_s)))
    assert log.max_speed_kmh == pytest.approx(54, abs=0.5)
    assert next(each.lat for each in log.samples if each.lat) == pytest.approx(float(lat_at(old_s)), abs=1e-6)
    assert "before the first fix" in log.warnings[0]


@pytest.mark.parametrize(
    "driven_s", [lambda t: max(0, t - 30), lambda t: t * (t >= 30)], ids=["parked", "held"]
)
def test_a_true_first_fix_is_kept(tmp_path, driven_s):
    log = read(tmp_path, table("time (s),lat,lon", lambda t: f"{t},{lat_at(driven_s(t))},{LON}"))
    assert log.samples[0].lat == pytest.approx(float(lat_at(0)), abs=1e-6)
    assert not any("before the first fix" in warning for warning in log.warnings)


@pytest.mark.parametrize("status", ["Status,A,V", "GPS Fix,3,0", "note,x,x"])
@pytest.mark.parametrize(
    ("time_of", "nonsense"),
    [
        (lambda t: UNIX_S + t, lambda t: -2_000_000_000),
        (lambda t: UNIX_S + t, lambda t: t),
        (lambda t: f"{moment(t + 36_000):%H:%M:%S}", lambda t: "00:00:00"),
        (lambda t: f"{moment(t):%Y-%m-%d %H:%M:%S}", lambda t: f"2080-01-06 00:00:{t:02}"),
    ],
)
def test_void_rows_and_their_times_do_not_break_a_drive(tmp_path, status, time_of, nonsense):
    name, good, void = status.split(",")

    def row(t):
        is_void = t in (2, 3, 4, 20, 21)
        place = lat_at(t - 1 if is_void and name == "note" else 0 if is_void else t)
        return f"{nonsense(t) if is_void else time_of(t)},{void if is_void else good},{place},{LON}"

    assert facts(read(tmp_path, table(f"time,{name},lat,lon", row))) == (60, 54, 0.9)


def test_a_stray_time_long_before_a_drive_makes_no_standstill_of_its_start(tmp_path):
    text = table("time,kmh", lambda t: f"{UNIX_S + t if t else 1},{54 * (t > 100)}", range(162))
    assert read(tmp_path, text).duration_s == 160


@pytest.mark.parametrize(
    "rounded",
    [lambda t: "1.62426E+12", lambda t: f"1.6242{6 + t // 100}E+12", lambda t: UNIX_S + t // 200 * 1000],
)
def test_a_clock_that_a_spreadsheet_rounded_is_refused_and_another_is_offered(tmp_path, rounded):
    text = table(
        "time,kmh,runtime", lambda t: f"{rounded(t)},{53 + t % 3},0:{t // 60:02}:{t % 60:02}", range(301)
    )
    with pytest.raises(InputError, match=r"spreadsheet rounds.*--time-column runtime"):
        read(tmp_path, text)
    assert facts(read(tmp_path, text, time_column="runtime")) == (300, 55, 4.5)


@pytest.mark.parametrize("fuel", ["Engine fuel rate (l/h)", "Calculated fuel rate (l/h)"])
@pytest.mark.parametrize(("least_kpa", "co2_g_per_l"), [(100, 2670), (30, 2350)])
def test_the_engine_tells_the_fuel_of_a_fuel_rate_too(tmp_path, fuel, least_kpa, co2_g_per_l):
    text = table(f"time (s),kmh,{fuel},Manifold pressure (kPa)", lambda t: f"{t},54,6,{least_kpa + t}")
    log = read(tmp_path, text)
    assert log.consumption.co2_kg == pytest.approx(co2_g_per_l / 10_000)
    assert any("--fuel-type petrol" in warning for warning in log.warnings) == (least_kpa == 100)
    assert read(tmp_path, text, fuel_type="petrol").consumption.co2_kg == pytest.approx(0.235)


@pytest.mark.parametrize(
    ("names", "step", "is_offered"),
    [("Economy (MPG),CO2 (lbs)", 1, False), ("economy,total_co2", 20, False), ("north,east", 1, True)],
)
def test_only_columns_that_move_like_the_car_are_offered_as_its_position(tmp_path, names, step, is_offered):
    log = read(tmp_path, table(f"time (s),kmh,{names}", lambda t: f"{t},54,{lat_at(step * t)},12.34567"))
    assert any("--lat-column" in warning for warning in log.warnings) == is_offered

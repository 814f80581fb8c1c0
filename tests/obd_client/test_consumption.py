from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obd_client.consumption import Consumption, ConsumptionMeter, consumption_of, fuel_from_air_lph
from obd_client.sample import Sample


def steady(times, speed_kmh=60.0, **consumption):
    return [Sample(float(t_s), obd_speed_kmh=speed_kmh, **consumption) for t_s in times]


def test_an_hour_at_a_steady_rate_gives_litres_co2_and_figures_per_km():
    totals = consumption_of(steady(range(0, 3601, 5), fuel_rate_lph=3.0, consumption_source="fuel_rate"))
    assert (totals.fuel_l, totals.co2_kg, totals.covered_km) == pytest.approx((3.0, 7.05, 60.0))
    assert (totals.fuel_l_per_100km, totals.co2_g_per_km) == pytest.approx((5.0, 117.5))
    assert totals.energy_kwh is None and not totals.is_estimate
    assert totals.source_text == "measured fuel rate, taken to be petrol"


def test_a_rate_that_rises_steadily_is_summed_exactly_from_few_readings():
    """From 0 to 36 L/h and to 100 km/h in 100 s: half a litre. Rectangles would be a fifth off."""
    totals = consumption_of(Sample(t_s, t_s, fuel_rate_lph=0.36 * t_s) for t_s in range(0, 101, 20))
    assert (totals.fuel_l, totals.covered_km) == pytest.approx((0.5, 50 / 36))


@given(st.permutations(range(0, 101, 10)))
def test_the_order_of_arrival_changes_nothing(times_s):
    meter = ConsumptionMeter()
    for t_s in times_s:
        meter.add(Sample(t_s, t_s, fuel_rate_lph=0.36 * t_s))
    *_, last = meter.rows()
    assert (meter.totals().fuel_l, meter.totals().covered_s) == pytest.approx((0.5, 100))
    assert last == pytest.approx((100, 1175, 50 / 36, 100, (100 / 3.6) ** 2 / 2))


def test_a_false_obd_speed_of_zero_gives_way_to_gps_but_a_receivers_noise_does_not():
    driving = [Sample(t_s, 0 if t_s > 200 else 60, 60, fuel_rate_lph=4.2) for t_s in range(300)]
    assert consumption_of(driving).fuel_l_per_100km == pytest.approx(7)
    assert consumption_of(Sample(t_s, 0, 4, fuel_rate_lph=1) for t_s in range(300)).covered_km == 0


def test_diesel_has_its_own_co2_and_an_estimate_is_named_as_one():
    rate = {"fuel_rate_lph": 36.0, "fuel_type": "diesel", "consumption_source": "app_estimate"}
    totals = consumption_of(steady(range(101), **rate))
    assert totals.co2_kg == pytest.approx(2.67)
    assert totals.is_estimate and totals.source_text == "the app's estimate"


def test_braking_gives_energy_back():
    totals = consumption_of(
        steady(range(101), battery_power_kw=36.0) + steady(range(200, 251), battery_power_kw=-36.0)
    )
    assert (totals.energy_kwh, totals.energy_wh_per_km) == pytest.approx((0.5, 200.0))
    assert totals.fuel_l is None and totals.co2_kg is None


@pytest.mark.parametrize("rate", [None, 0.0])
def test_no_readings_or_only_zeros_give_no_figure(rate):
    samples = steady(range(100), fuel_rate_lph=rate, consumption_source="fuel_rate")
    assert consumption_of(samples) == Consumption()


def test_a_gap_or_a_time_without_speed_does_not_bend_the_figure_per_km():
    with_gap = steady([*range(61), *range(300, 361)], fuel_rate_lph=6.0)
    no_speed = [Sample(float(t_s), fuel_rate_lph=60.0) for t_s in range(500, 561)]
    totals = consumption_of(with_gap + no_speed)
    assert (totals.fuel_l, totals.covered_km, totals.fuel_l_per_100km) == pytest.approx((1.2, 2.0, 10.0))


def test_a_standing_car_has_litres_but_nothing_per_km():
    totals = consumption_of(steady(range(61), speed_kmh=0.0, fuel_rate_lph=0.6))
    assert totals.fuel_l == pytest.approx(0.01) and totals.co2_g_per_km is None


def test_a_live_stream_with_separate_readings_and_repeats_gives_the_totals_of_the_log():
    meter = ConsumptionMeter()
    for t_s in range(61):
        fuel = Sample(t_s + 0.2, fuel_rate_lph=6.0)
        gps = Sample(t_s + 0.1, gps_speed_kmh=30.0)
        for sample in (Sample(t_s, obd_speed_kmh=60.0), gps, fuel, fuel, replace(fuel, t_s=0.2)):
            meter.add(sample)
    assert (meter.totals().fuel_l, meter.totals().covered_km) == pytest.approx((0.1, 1.0))


@pytest.mark.parametrize(
    ("fuel_type", "measured", "commanded", "rate_lph"),
    [
        ("petrol", None, None, 4.832),
        (None, None, 0.8, 6.040),
        ("petrol", 1.25, 0.8, 3.866),
        ("petrol", 0.0, 0.0, 4.832),
        ("petrol", None, 1.99997, 0.0),
        ("diesel", 1.5, None, 2.924),
        ("diesel", None, 1.5, None),
        ("diesel", 1.99997, None, None),
    ],
)
def test_fuel_from_air_flow(fuel_type, measured, commanded, rate_lph):
    assert fuel_from_air_lph(14.7, fuel_type, measured, commanded) == pytest.approx(rate_lph, abs=0.001)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_server.advice.costs import CostCatalogue
from hil_server.settings import Scenario
from obd_client.cost import BUILT_IN_MODELS, REFERENCE_RATE, AverageSpeedModel, ElectricModel
from tests.hil_server.advice.reference_fleets import REFERENCE_FLEETS


def catalogue_of(models, **keys):
    return CostCatalogue(
        Scenario(fleet={"vehicles": sum(models.values()), "models": models}, cars=[], **keys)
    )


@pytest.mark.parametrize(("models", "optimum_kmh", "cost"), REFERENCE_FLEETS)
def test_optimum_and_its_cost(models, optimum_kmh, cost):
    fleet = catalogue_of(models).whole_fleet()
    found_kmh = fleet.optimum_kmh(20, 100)
    assert found_kmh == pytest.approx(optimum_kmh, abs=0.001)
    assert fleet.cost(np.full(sum(models.values()), found_kmh)).sum() == pytest.approx(cost, abs=0.01)


def test_an_optimum_outside_the_bounds_is_the_nearer_bound():
    fleet = catalogue_of({"R014": 1}).whole_fleet()
    assert (fleet.optimum_kmh(20, 50), fleet.optimum_kmh(80, 100)) == (50, 80)


def test_all_seven_coefficients_count():
    model = AverageSpeedModel(a=1, b=2, c=3, d=4, e=5, f=6, g=7, k=2).cost_model()
    assert model.cost(10) == pytest.approx(2 * 7654321 / 10)


@given(st.sampled_from(list(BUILT_IN_MODELS)), st.floats(5, 200))
def test_derivatives_match_differences_and_arrays_match_the_cars_own_terms(name, speed_kmh):
    model, h = BUILT_IN_MODELS[name].cost_model(), 1e-4
    for curve, derivative in ((model.cost, model.slope), (model.slope, model.curvature)):
        difference = (curve(speed_kmh + h) - curve(speed_kmh - h)) / (2 * h)
        assert derivative(speed_kmh) == pytest.approx(difference, rel=1e-5, abs=1e-7)
    curves = catalogue_of({name: 1}).whole_fleet()
    for algorithm in ("paper", "newton"):
        on_board = model.terms(algorithm, speed_kmh)
        assert curves.terms(algorithm, np.array([speed_kmh]))[0] == pytest.approx(on_board, abs=1e-9)


def test_the_default_ev_is_near_a_roadsters_reported_figures():
    fleet = catalogue_of({"EV": 1}).whole_fleet()
    assert fleet.optimum_kmh(10, 100) == pytest.approx(32, abs=4)
    assert fleet.cost(np.array([105.0]))[0] == pytest.approx(174, rel=0.05)


def test_passengers_cost_the_same_at_any_speed_and_heating_costs_most_when_slow():
    plain, full, heated = (
        ElectricModel(**k).cost_model() for k in ({}, {"passengers": 5}, {"ancillary_kw": 2.56})
    )
    rolling_wh_per_km = 4 * 80 * 9.81 * 0.011 / 3.6 / 0.85
    assert [full.cost(v) - plain.cost(v) for v in (20, 90)] == pytest.approx([rolling_wh_per_km] * 2)
    assert [heated.cost(v) - plain.cost(v) for v in (20, 100)] == pytest.approx([100, 20])


def test_an_electric_cars_rate_is_physics():
    """1,000 kg at 80 %: 100 kJ to reach 14.14 m/s, 98.1 kJ to climb 10 m, and half of it back by braking."""
    lossless = {"rolling_resistance": 0, "drag_area_m2": 1e-9, "ancillary_kw": 1e-9, "drivetrain_idle_kw": 0}
    car = ElectricModel(mass_kg=920, drivetrain_efficiency=0.8, recovery=0.5, **lossless).cost_model().rate
    speeds_mps = (np.arange(100) + 0.5) * 0.1414
    assert sum(car.per_s(speed, 1.414) for speed in speeds_mps) * 0.1 == pytest.approx(34.7, abs=0.05)
    assert sum(car.per_s(speed, -1.414) for speed in speeds_mps) * 0.1 == pytest.approx(-17.35, abs=0.05)
    assert car.per_s(10, 0, grade=0.05) * 20 == pytest.approx(34.06, abs=0.01)


def test_a_curve_without_acceleration_terms_takes_the_reference_cars_rate():
    own = AverageSpeedModel(a=3600, b=100, speeding_up=0.3).cost_model().rate
    assert [own.per_s(0, 0), own.per_s(10, 0), own.per_s(10, 1), own.per_s(10, -2)] == pytest.approx(
        [1, 2, 5, 0]
    )
    assert AverageSpeedModel(a=3600, b=100).cost_model().rate is REFERENCE_RATE


def test_standing_costs_the_papers_constant_term():
    assert catalogue_of({"R014": 1}).whole_fleet().per_s(np.zeros(1)) * 3600 == pytest.approx([2532.4])


@given(st.floats(0, 60), st.floats(-8, 4), st.floats(-0.2, 0.2))
def test_rates_for_many_cars_match_each_cars_own_in_the_fleets_unit(speed_mps, accel_mps2, grade):
    mine = {"a": 2000, "b": 20, "d": 0.006, "e": 1e-6, "speeding_up": 0.4, "hard_acceleration": 0.1}
    catalogue = CostCatalogue(Scenario(fleet={"grid_g_per_kwh": 400}, cost_models={"mine": mine}))
    models = np.array([catalogue.names.index(name) for name in ("R014", "EV", "mine")])
    each = [catalogue.models[number].rate.per_s(speed_mps, accel_mps2, grade) for number in models]
    grid = catalogue.rates.select(models[:, None]).per_s(np.full(2, speed_mps), accel_mps2, grade)
    assert grid[:, 1] == pytest.approx(np.multiply(each, (1, 0.4, 1)), abs=1e-9)


def test_a_mixed_fleet_counts_energy_as_co2():
    scenario = Scenario(fleet={"vehicles": 2, "models": {"R014": 1, "EV": 1}, "grid_g_per_kwh": 400}, cars=[])
    catalogue = CostCatalogue(scenario)
    # Table I's R014 at 50 km/h, and 400 g/kWh of the 910 W, 142 N of rolling and 83 N of drag of the EV.
    expected = [114.6, 0.4 * 91.8]
    assert catalogue.unit == "g/km"
    assert catalogue.whole_fleet().cost(np.full(2, 50.0)) == pytest.approx(expected, abs=0.05)


@given(st.integers(2, 500), st.lists(st.floats(0.01, 100), min_size=4, max_size=4))
def test_shares_are_met_with_the_real_cars_counted(vehicles, shares):
    models = dict(zip(("R007", "R014", "R021", "R040"), shares, strict=True))
    catalogue = CostCatalogue(Scenario(fleet={"vehicles": vehicles, "models": models}))
    counts = np.bincount([*catalogue.virtual_models(), *catalogue.real_models()], minlength=4)
    assert counts.sum() == vehicles
    assert np.abs(counts - np.array(shares) / sum(shares) * vehicles).max() < 2

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil_server.advice.advisors.built_in import built_in_advisor
from hil_server.advice.advisors.traffic import Traffic
from hil_server.advice.costs import CostCatalogue
from hil_server.settings import Scenario
from obd_client.cost import BUILT_IN_MODELS
from tests.hil_server.advice.reference_fleets import REFERENCE_FLEETS

PETROL = ("R007", "R014", "R021", "R040")


class Fleet:
    """Cars in a queue, 40 m apart."""

    def __init__(self, models, start_kmh, **advice):
        self.size = sum(models.values())
        scenario = Scenario(fleet={"vehicles": self.size, "models": models}, cars=[], advice=advice)
        self.curves, self.advisor = CostCatalogue(scenario).whole_fleet(), built_in_advisor(scenario)
        self.bounds_kmh = scenario.advice.min_kmh, scenario.advice.max_kmh
        self.own_kmh = np.broadcast_to(start_kmh, self.size).astype(float)
        self.present, self.real = np.ones(self.size, bool), np.zeros(self.size, bool)
        self.advice_kmh = np.full(self.size, np.nan)

    def after(self, rounds):
        numbers, nobody = np.arange(self.size), np.zeros(self.size, bool)
        for _ in range(rounds):
            places = 40.0 * numbers, 0.0 * numbers
            motion = self.own_kmh, self.present - 1, self.advice_kmh
            roster = Traffic(
                0,
                *self.bounds_kmh,
                "g/km",
                numbers,
                self.real.copy(),
                nobody,
                *places,
                *motion,
                self.curves,
                (),
            )
            self.advice_kmh = self.advisor.advise(roster)
        return self.advice_kmh


@pytest.mark.parametrize("eta", [0.05, "equal"])
def test_a_round_is_algorithm_1_line_by_line(eta):
    names, speeds = ["R007", "R014", "R021", "R040"], [40.0, 90.0, 55.0, 70.0]
    fleet = Fleet(dict.fromkeys(names, 1), speeds, algorithm="paper", eta=eta, mu=0.3, radio_range_m=45)
    total = sum(BUILT_IN_MODELS[name].cost_model().slope(s) for name, s in zip(names, speeds, strict=True))
    expected = []
    for i, own in enumerate(speeds):
        heard = [speeds[j] for j in (i - 1, i + 1) if 0 <= j < 4]
        weight = 1 / (len(heard) + 1) if eta == "equal" else eta
        expected.append(own + weight * sum(other - own for other in heard) - 0.3 * total)
    assert fleet.after(1) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
@pytest.mark.parametrize(("models", "optimum_kmh", "_"), REFERENCE_FLEETS)
def test_both_reach_the_reference_optima_with_unset_gains(algorithm, models, optimum_kmh, _):
    starts_kmh = np.random.default_rng(1).uniform(20, 100, sum(models.values()))
    assert Fleet(models, starts_kmh, algorithm=algorithm).after(250) == pytest.approx(optimum_kmh, abs=0.01)


def test_the_papers_gains_converge_slowly():
    fleet = Fleet({"R014": 15, "R040": 15}, 50, algorithm="paper", eta=0.001, mu=0.01, radio_range_m=5000)
    assert abs(fleet.after(300).mean() - 72.048) > 0.1
    assert fleet.after(900) == pytest.approx(72.048, abs=0.01)


@settings(max_examples=40)
@given(st.lists(st.integers(0, 25_000), min_size=4, max_size=4).filter(sum), st.floats(5, 250))
def test_newton_takes_at_most_ten_rounds(counts, start_kmh):
    models = {name: count for name, count in zip(PETROL, counts, strict=True) if count}
    fleet = Fleet(models, start_kmh, min_kmh=5, max_kmh=250)
    assert np.abs(fleet.after(10) - fleet.curves.optimum_kmh(5, 250)).max() < 0.1


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
def test_a_hundred_thousand_cars_settle(algorithm):
    fleet = Fleet({"R014": 50_000, "R040": 50_000}, 5, algorithm=algorithm, min_kmh=5, radio_range_m=1e7)
    assert np.abs(fleet.after(10 if algorithm == "newton" else 40) - 72.048).max() < 0.1


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
def test_bounds_hold(algorithm):
    assert Fleet({"R014": 5}, 30, algorithm=algorithm, max_kmh=50).after(50).tolist() == [50] * 5


@pytest.mark.parametrize("algorithm", ["newton", "paper"])
def test_a_real_car_that_joins_at_walking_pace_does_not_drag_the_fleet(algorithm):
    fleet = Fleet({"R014": 5}, [70, 70, 70, 70, 3], algorithm=algorithm, min_kmh=5)
    fleet.present[4], fleet.real[4] = False, True
    assert np.isnan(fleet.after(50)[4])
    fleet.present[4] = True
    assert fleet.after(1) == pytest.approx(70.487, abs=0.01)

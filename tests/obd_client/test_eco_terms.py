import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from obd_client.cost import REFERENCE_RATE, ElectricModel, RateModel
from obd_client.eco_terms import MOTIONS, basis_at, weights_of

BASIS = np.array([basis_at(*motion) for motion in MOTIONS])
BASIS -= BASIS.mean(axis=0)


def costs_per_m(rate):
    costs = np.array([rate.per_s(*motion) / motion[0] for motion in MOTIONS])
    return costs - costs.mean()


@settings(max_examples=40)
@given(
    st.floats(0, 3), st.floats(0, 0.2), st.floats(0.05, 3), st.floats(0, 0.5), st.floats(0, 1), st.booleans()
)
def test_the_cars_own_solver_fits_as_well_as_scipys(idle, rolling, mass, hard, recovery, cuts_off):
    rate = RateModel(idle, (rolling, 0, 1e-4), mass, hard, recovery, idle * cuts_off)
    weights, costs = weights_of(rate), costs_per_m(rate)
    assert min(weights) >= 0
    assert np.linalg.norm(BASIS @ weights - costs) == pytest.approx(nnls(BASIS, costs)[1], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("rate", [REFERENCE_RATE, ElectricModel().cost_model().rate])
def test_eight_weights_describe_a_petrol_and_an_electric_car(rate):
    costs = costs_per_m(rate)
    assert np.var(BASIS @ weights_of(rate) - costs) < 0.02 * np.var(costs)

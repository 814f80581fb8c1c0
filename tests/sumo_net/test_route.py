import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from sumo_net.polyline import resample, simplify
from sumo_net.route import Route
from tests.sumo_net.made_up import figure_of_eight, hairpins

corners = st.lists(
    st.tuples(st.integers(-300, 300), st.integers(-300, 300)), min_size=3, max_size=8, unique=True
)
routes = st.builds(
    lambda points, closed: Route(np.array(points, dtype=float), closed), corners, st.booleans()
)
shares = st.floats(0, 1)
quick = settings(max_examples=50)


@quick
@given(routes, shares)
def test_a_point_of_the_route_matches_the_route(route, share):
    x, y, _ = route.pose(share * route.length_m)
    nearest = route.matches(x, y, 1.0)[0]
    assert nearest.off_m < 1e-5
    assert route.pose(nearest.along_m)[:2] == pytest.approx((x, y), abs=1e-5)
    assert route.points_at(np.array([share * route.length_m]))[0] == pytest.approx((x, y), abs=1e-5)


@quick
@given(routes, st.floats(-400, 400), st.floats(-400, 400))
def test_the_first_match_is_the_nearest_point(route, x, y):
    nearest_m = np.hypot(*(route.points_at(np.arange(0, route.length_m, 0.1)) - (x, y)).T).min()
    assert route.matches(x, y, 2000)[0].off_m == pytest.approx(nearest_m, abs=0.11)


@quick
@given(routes, shares, shares)
def test_going_ahead_arrives(route, first, second):
    from_m, to_m = first * route.length_m, second * route.length_m
    ahead_m = route.ahead_m(from_m, to_m)
    assert route.pose(from_m + ahead_m)[:2] == pytest.approx(route.pose(to_m)[:2], abs=1e-5)
    assert abs(ahead_m) <= route.length_m / (2 if route.closed else 1) + 1e-6


def test_a_crossing_and_a_hairpin_are_two_passes():
    assert len(Route(figure_of_eight(), closed=True).matches(0, 0, 10)) == 2
    square = Route(np.array([[50.0, 0], [100, 0], [100, 100], [0, 100], [0, 0]]), closed=True)
    for x, along_m in ((47, 397), (50, 0), (53, 3)):  # The start line is no break between two passes.
        assert [match.along_m for match in square.matches(x, 2, 20)] == [pytest.approx(along_m)]
    near, far = Route(hairpins(), closed=True).matches(100, -10, 30)
    assert (near.off_m, near.heading_deg, far.off_m, far.heading_deg) == pytest.approx((2, 90, 22, 270))


@quick
@given(routes)
def test_a_simplified_line_stays_on_the_original(route):
    line_m = resample(route.points_m, 3.0)
    simple_m = simplify(line_m, 0.05)
    assert cKDTree(resample(simple_m, 0.1)).query(line_m)[0].max() < 0.2
    assert (simple_m[[0, -1]] == line_m[[0, -1]]).all()

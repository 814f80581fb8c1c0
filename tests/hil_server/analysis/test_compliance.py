import math

import pytest

from hil_server.analysis.real_cars.compliance import Compliance
from tests.hil_server.analysis.made_up import car_series

NONE = math.nan


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        pytest.param([(5, NONE, 50), (4, 70, 50), (9, 70, 68)], (1, 1, 4), id="a number appears"),
        pytest.param([(9, 70, 70), (1, 66, 70), (6, 50, 70), (9, 50, 52)], (1, 1, 6), id="it eases down"),
        pytest.param([(9, 70, 70), (40, 50, 70), (9, 50, 50)], (1, 0, None), id="it is ignored"),
        pytest.param([(9, 70, 70), (5, 70, 60), (9, 70, 70)], (0, 0, None), id="the driver drifts"),
        pytest.param([(5, NONE, 54), (1, 60, 54), (9, 60, 57)], (0, 0, None), id="it is nearly met"),
        pytest.param([(9, 70, 70), (5, 40, 70), (9, 70, 67)], (0, 0, None), id="it comes back to the car"),
        pytest.param([(9, 70, 70), (5, 40, 70), (9, NONE, 40)], (0, 0, None), id="it is withdrawn"),
        pytest.param(
            [(2, 70, 50), (9, 70, 70), (8, 50, 70), (9, 50, 50), (40, 70, 50)], (3, 2, 8), id="median"
        ),
    ],
)
def test_the_time_to_respond(stretches, expected):
    """A stretch is seconds, the number shown, and the speed."""
    advice_kmh, speed_kmh = zip(*(row for seconds, *row in stretches for _ in range(seconds)), strict=True)
    found = Compliance.of(car_series(len(speed_kmh), advice_kmh=advice_kmh, speed_kmh=speed_kmh), step_s=1)
    assert (found.new_numbers, found.answered, found.response_s) == expected


def test_the_shares_count_only_the_time_with_a_number():
    advice_kmh, speed_kmh = [NONE] * 9 + [50] * 10, [0] * 9 + [40] * 2 + [55] * 7 + [65]
    found = Compliance.of(car_series(19, advice_kmh=advice_kmh, speed_kmh=speed_kmh), step_s=1)
    assert (found.advised_s, found.slower_pct, found.within_pct, found.faster_pct) == (10, 20, 70, 10)
    assert (found.mean_difference_kmh, found.mean_deviation_kmh) == (3, 7)

from itertools import product
from typing import get_args

import pytest

from hil_server.advice.permission import NOTICES, Absence, Circumstances, reason_in_session, reason_on_link
from hil_server.core.car_frame import CarFrame

SOUND = Circumstances(
    fresh=True, doubt=None, absence=None, advice_on=True, advisor_failed=False, advised=True
)


def test_only_one_set_of_circumstances_allows_a_number_and_every_other_has_a_notice():
    either = (True, False)
    doubts, absences = (None, "age", "speed_unit", "two_phones", "place"), (None, *get_args(Absence))
    reasons = {
        car: reason_in_session(Circumstances(*car))
        for car in product(either, doubts, absences, *[either] * 5)
    }
    assert [car for car, reason in reasons.items() if reason is None] == [SOUND]
    assert set(reasons.values()) - {None} == set(NOTICES) - {
        "over",
        "waiting",
        "simulation_stopped",
        "red_flag",
    }


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"doubt": "age", "fresh": False}, "age_in_doubt"),
        ({"fresh": False, "absence": "off_route", "advised": False}, "no_samples"),
        ({"absence": "beside_road", "doubt": "place", "advised": False}, "beside_road"),
        ({"advice_on": False, "advised": False}, "advice_off"),
        ({"advisor_failed": True, "advised": False}, "advisor_failed"),
    ],
)
def test_the_cause_is_named_and_not_what_follows_from_it(changes, reason):
    assert reason_in_session(SOUND._replace(**changes)) == reason


def test_only_a_running_session_with_a_current_frame_may_advise():
    car = CarFrame("car1", advice_kmh=50)
    assert [reason_on_link(phase, car) for phase in ("starting", "waiting", "running", "failed", "over")] == [
        "waiting",
        "waiting",
        None,
        "simulation_stopped",
        "over",
    ]
    assert reason_on_link("running", None) == "simulation_stopped"
    assert reason_on_link("running", CarFrame("car1", withheld="wrong_way")) == "wrong_way"

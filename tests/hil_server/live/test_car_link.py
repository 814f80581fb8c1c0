"""What a car's screens are sent, and what the dashboard is told of them."""

from dataclasses import fields, replace
from typing import Literal, get_args

import pytest
from pydantic import BaseModel

from hil_server.advice.permission import NOTICES
from hil_server.core.car_frame import CarFrame, Guidance
from hil_server.live.car_link import CarLink
from hil_server.live.outbox import Outbox
from hil_server.live.state import Phase
from obd_client.messages import Ahead, Ping

ADVISED = CarFrame(
    "car",
    status="live",
    speed_kmh=50,
    advice_kmh=30,
    next_kmh=45,
    ttl_s=1.7,
    cue="lift",
    held_by="real_car",
    limited_by="bend",
    gap_m=40,
    gap_warning=True,
    leader_real=True,
    hazard="stopped",
    hazard_m=40,
    hazard_car="other",
    sign="bend_left",
    sign_m=80,
    sign_kmh=35,
    signal="red",
    signal_m=100,
    ahead=Ahead(),
)


class ReleasedDisplay(BaseModel):
    """What the first released clients refuse a display by. They show a number only while advising."""

    v: Literal[1]
    state: Literal["waiting", "advice_off", "advising", "off_route", "lost", "over"]
    limited_by: Literal["limit", "bend"] | None
    advice_kmh: float | None


def as_released(display):
    return ReleasedDisplay.model_validate_json(display.model_dump_json())


def test_all_that_the_core_decided_reaches_the_screen():
    display = CarLink("car").display("running", ADVISED, 0)
    names = [field.name for field in fields(Guidance) if field.name != "consensus_kmh"]
    assert [name for name in names if getattr(display, name) != getattr(ADVISED, name)] == []
    assert as_released(display).advice_kmh == 30


@pytest.mark.parametrize("phase", get_args(Phase))
def test_under_a_red_flag_no_client_has_a_number_even_before_the_core_knows(phase):
    display = CarLink("car").display(phase, ADVISED, 0, red_flag=True)
    assert (display.red_flag, display.cue, display.sign, display.signal) == (True, None, None, None)
    assert (as_released(display).state, as_released(display).advice_kmh) == ("advice_off", None)


@pytest.mark.parametrize("reason", NOTICES)
def test_a_hazard_is_told_whatever_withholds_the_number(reason):
    display = CarLink("car").display("running", replace(ADVISED, withheld=reason), 0)
    assert (display.hazard, display.cue, as_released(display).advice_kmh) == ("stopped", None, None)


def test_only_a_recent_word_from_a_screen_confirms_the_flag():
    link = CarLink("car")
    for stream, answer in enumerate((True, False, None)):
        outbox = Outbox()
        outbox.stream = str(stream)
        link.attach("phone", outbox)
        link.heard(outbox, Ping(sent_s=0, red_flag=answer), 100)
    assert [screen.red_flag for screen in link.screens(102)] == [True, False, None]
    assert [screen.red_flag for screen in link.screens(104)] == [False, False, None]

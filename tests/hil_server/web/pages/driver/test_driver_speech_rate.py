"""How much the page says to a simulated driver who follows the number. With -s, it prints the figures."""

from itertools import pairwise

import pytest

from hil_server.core.session import Session
from hil_server.demo.closed_loop import driven
from hil_server.demo.driver import Driver
from hil_server.demo.simulated_car import SimulatedCar
from hil_server.demo.town import town_setup
from hil_server.live.car_link import CarLink
from hil_server.scenario.loading import load_setup
from tests.commands import hil
from tests.hil_server.web.pages.driver.speech import shown_and_said

MINUTES = 5
CHANGES = {"duration_s": 60 * MINUTES, "step_s": 0.25, "advice": {"start_s": 0}}
DRIVES = {"bends": "situations/bends.csv", "tianma": "logs/racechrono_tianma.csv"}


def displays_on(setup):
    car, link = SimulatedCar(setup, Driver()), CarLink("car")
    with Session(setup) as session:
        return [
            link.display("running", frame.cars[0], 0).model_dump(exclude={"ahead"})
            for frame, _ in driven(session, setup.scenario, car)
        ]


@pytest.mark.long
@pytest.mark.parametrize("road", [*DRIVES, "town"])
def test_the_page_speaks_less_than_ten_times_a_minute(engine, module_pages, shared, tmp_path, road):
    if road in DRIVES:
        hil("circuit", shared / DRIVES[road], "-o", tmp_path)
        setup = load_setup(tmp_path / "scenario.toml", {}, CHANGES)
    else:
        setup = town_setup({}, CHANGES | {"display": {"proving_ground": True}})
    guides, spoken = shown_and_said(module_pages(engine, ""), displays_on(setup))
    changes = sum(a["number"] != b["number"] for a, b in pairwise(guides))
    print(f"\n{road}: {len(spoken) / MINUTES} sentences and {changes / MINUTES} changes a minute")
    assert sum(guide["number"] is not None for guide in guides) > 0.8 * len(guides)
    assert 1 < len(spoken) / MINUTES < 10

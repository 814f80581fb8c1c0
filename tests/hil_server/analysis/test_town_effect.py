"""The effect among cars that make trips, against plain SUMO's own trip files."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from hil_server.analysis.effect.comparison import compare
from hil_server.analysis.effect.tally import Window, cast, tally
from hil_server.replay.script import Script, feed
from hil_server.scenario.loading import Setup
from sumo_net.road import load_map
from tests.sumo_net.made_up_town import arrivals_in_plain_sumo, write_scenario

SEEDS, DURATION_S = (1, 2, 3), 240
WAYS = {"A1B1": "B1C1", "C1B1": "B1A1", "B0B1": "B1B2", "B2B1": "B1B0"}  # All through the signal.


def crossing(folder, period_s, end_s=9999, **attributes):
    kind = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    flows = "".join(
        f'<flow id="{start}" type="car" end="{end_s}" period="{period_s}" from="{start}" to="{goal}"/>'
        for start, goal in WAYS.items()
    )
    return write_scenario(folder, {"cars.rou.xml": f'<routes><vType id="car" {kind}/>{flows}</routes>'})


def effect_of(configuration, advisor, drains=True, roles=("advised", "control"), **keys):
    town = load_map(configuration.with_name("grid.net.xml"), traffic=configuration)
    keys = {"step_s": 1, "cars": [], "advice": {"start_s": 0, "min_kmh": 5}, **keys}
    setups = [Setup.checked(keys | {"seed": seed}, town, "test") for seed in SEEDS]
    window = replace(Window.planned(setups[0], 0, DURATION_S), drains=drains)

    def outcome(setup, role):
        script = cast(Script(setup, list, DURATION_S, advisor=advisor), role)
        with script.session() as session:
            return tally(session, script.setup, (frame for frame, _ in feed(script, session)), window)

    return compare(SEEDS, window, *([outcome(setup, role) for setup in setups] for role in roles))


def saying(speed_kmh):
    class Saying:
        def advise(self, traffic):
            return speed_kmh

    return Saying


def until_empty(configuration, seed):
    """Seconds and grams of all trips, in plain SUMO."""
    arrivals_in_plain_sumo(configuration, configuration.parent, 1, seed, "--device.emissions.probability=1")
    trips = ElementTree.parse(configuration.with_name("trips.xml")).findall("tripinfo")
    seconds = sum(float(trip.get("duration")) + float(trip.get("departDelay")) for trip in trips)
    return np.array([seconds, sum(float(trip.find("emissions").get("CO2_abs")) for trip in trips)])


@pytest.mark.long
def test_a_busy_crossings_effect_is_that_of_plain_sumo_run_until_empty(tmp_path):
    """There the slow cars have 25 km/h as their own top speed, and the demand ends with the run."""
    slow = crossing(tmp_path / "slow", 6, DURATION_S + 1, maxSpeed=25 / 3.6)
    free = crossing(tmp_path / "free", 6, DURATION_S + 1)
    time_pct, co2_pct = np.mean([100 * (until_empty(slow, s) / until_empty(free, s) - 1) for s in SEEDS], 0)
    effect = effect_of(crossing(tmp_path / "ours", 6), saying(25))
    assert time_pct > 15
    assert effect.traffic_changes["travel_time"].pct == pytest.approx(time_pct, abs=5)
    assert effect.changes["sumo_model"].pct == pytest.approx(co2_pct, abs=3)


class Gate:
    def advise(self, traffic):
        """Cars crawl in, so their queue stands beyond the map and those inside find the road empty."""
        from_centre_m = np.hypot(traffic.x_m - 150, traffic.y_m - 150)
        return np.where(np.isin(traffic.edge, list(WAYS)) & (from_centre_m > 125), 5.0, np.nan)


@pytest.mark.parametrize("drains", [pytest.param(True, marks=pytest.mark.long), False])
def test_a_queue_beyond_the_map_is_no_saving(tmp_path, drains):
    effect = effect_of(crossing(tmp_path, 4), Gate, drains)
    assert effect.traffic_changes["throughput"].interval_pct[1] < 0
    assert effect.traffic_changes["travel_time"].interval_pct[0] > 0
    assert effect.traffic_differences["waiting_to_enter"].interval_pct[0] > 0
    assert "Both models show a higher cost" in effect.verdict
    assert "Arrivals changed by -" in effect.verdict


@pytest.mark.long
def test_what_comes_from_stopping_speeders_is_named(tmp_path):
    roles = ("advised", "control", "limits")
    effect = effect_of(crossing(tmp_path / "fast", 20, speedFactor=1.4), saying(200), roles=roles)
    assert effect.is_clear
    assert effect.limits_alone["fitted_model"].pct == pytest.approx(effect.changes["fitted_model"].pct, abs=3)
    assert "not shown to save more than that" in effect.verdict
    lawful = effect_of(crossing(tmp_path / "lawful", 20, speedDev=0), saying(200), roles=roles)
    assert lawful.limits_alone["fitted_model"].pct == lawful.changes["fitted_model"].pct == 0

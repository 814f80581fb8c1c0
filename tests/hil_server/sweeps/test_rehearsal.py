import numpy as np
import pytest
import tomli_w

from hil_server import api
from hil_server.analysis.real_cars.study import balanced_change
from hil_server.experiments.eco import block
from hil_server.sweeps.rehearsal import TripLog, laps_to_show, scatter_of, trip_changes_pct
from sumo_net.files.folder import map_files

SCENARIO = {"step_s": 1, "fleet": {"vehicles": 2}}


@pytest.mark.parametrize(("saving_pct", "scatter_pct"), [(8, 5), (3, 4)])
def test_the_laps_to_book_show_the_saving_in_four_of_five_made_up_studies(saving_pct, scatter_pct):
    def share_shown(laps):
        on, off = np.random.default_rng(1).normal(100, scatter_pct, (2, 2000, laps // 2))
        changes = [balanced_change(each, np.arange(laps // 2) % 2 == 0) for each in on - off - saving_pct]
        return np.mean([change.is_clear and change.pct < 0 for change in changes])

    laps = laps_to_show(saving_pct, scatter_pct)
    assert share_shown(laps - 4) - 0.02 < 0.8 <= share_shown(laps) + 0.02  # Twice the sampling error.
    assert laps_to_show(-saving_pct, scatter_pct) is laps_to_show(0.01, scatter_pct) is None


def test_a_slower_driver_is_compared_over_the_same_laps():
    """The first half of each lap costs all, so another stretch of road would show a change."""

    def log(speed_mps):
        along_m = speed_mps * np.arange(301.0)
        cost = along_m // 1000 * 500 + np.minimum(along_m % 1000, 500)
        return TripLog(list(range(301)), along_m.tolist(), cost.tolist())

    assert trip_changes_pct(log(10), log(12.5), 20, 1000) == pytest.approx((0, 25))


@pytest.mark.long
def test_a_rehearsal_takes_its_scatter_from_a_recording_of_plain_laps(tmp_path):
    files, road = map_files(block(200, 100, 50).data)
    for name, text in (files | {"scenario.toml": tomli_w.dumps({"road": road})}).items():
        (tmp_path / name).write_text(text)
    scenario, driver = tmp_path / "scenario.toml", api.Driver(free_speed_kmh=45)

    def trial(seconds, wander_kmh):
        changes = SCENARIO | {"duration_s": seconds, "advice": {"start_s": "manual"}}
        return api.simulate(
            scenario, driver=api.Driver(wander_kmh=wander_kmh, free_speed_kmh=25), changes=changes
        )

    steady, restless, short = trial(550, 0), trial(550, 5), trial(100, 0)
    assert scatter_of(steady.path).pct < 1 < scatter_of(restless.path).pct
    with pytest.raises(api.InputError, match="too few for a scatter"):
        scatter_of(short.path)
    changes = SCENARIO | {"duration_s": 150}
    [row] = api.sweep(
        scenario, "eco", seeds=1, changes=changes, driver=driver, scatter=restless.path, jobs=1
    ).effects.itertuples()
    assert row.scatter_source.endswith("laps of run.sqlite")
    assert max(row.driver_fuel_pct, row.study_fuel_pct) < -3
    assert 8 <= row.laps_to_book <= 40
